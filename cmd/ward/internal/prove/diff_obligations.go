package prove

import (
	"context"
	"fmt"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/spec/access"
)

// side is an action under one of the two policies.
type side struct {
	openRequest
	formula.Decision
}

// findObligations looks for each obligation that a request may have on one side, with none like it on the other.
func (d *differ) findObligations(ctx context.Context, on action, before, after side) {
	var q inquiry
	var allowed []*formula.Formula
	sides := []side{after, before}
	for i, own := range sides {
		others := map[string][]formula.Match{}
		for _, o := range sides[1-i].Obligations {
			others[o.Rule.Obligation.Action] = append(others[o.Rule.Obligation.Action], o)
		}
		for _, o := range own.Obligations {
			key := fmt.Sprint(i, o.Rule.ID)
			alone := d.withoutLike(o, own, others[o.Rule.Obligation.Action], sides[1-i])
			if alone == formula.False || d.reported[key] || d.isFull(change.Obligations) {
				continue
			}
			if allowed == nil {
				// Each side may need a grant of its own.
				first, second := before.decide(2*grantsUnless(d.NoGrants)), after.decide(2*grantsUnless(d.NoGrants))
				q, allowed = newInquiry(d.Builder, on, first, second), []*formula.Formula{first.Allowed, second.Allowed}
			}
			f := Finding{Change: change.Obligations}
			var result solver.Outcome
			f.Example, result = q.find(ctx, d.changes(&f), append(slices.Clip(allowed), alone)...)
			if f.Example == nil {
				d.doubts[f.Change] = withTerms(d.doubts[f.Change], result.Terms)
				continue
			}
			for i, extra := range [][]access.Obligation{change.Beyond(f.After, f.Before), change.Beyond(f.Before, f.After)} {
				for _, o := range extra {
					d.reported[fmt.Sprint(i, o.Rule)] = true
				}
			}
			d.add(f)
		}
	}
}

// withoutLike is true where an obligation applies, and none of the others does with the same parameters.
func (d *differ) withoutLike(o formula.Match, own side, others []formula.Match, other side) *formula.Formula {
	like := func(m formula.Match) *formula.Formula { return own.SameParameters(o.Rule, other.Request, m.Rule) }
	if slices.ContainsFunc(others, func(m formula.Match) bool { return m.Applies == o.Applies && like(m) == formula.True }) {
		return formula.False
	}
	parts := []*formula.Formula{o.Applies}
	for _, m := range others {
		parts = append(parts, d.And(m.Applies, like(m)).Not())
	}
	return d.And(parts...)
}
