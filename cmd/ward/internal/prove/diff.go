package prove

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Finding is one way in which a change of policy changes decisions.
type Finding struct {
	Change change.Kind
	// Result is [Found], with an example and its two decisions, or [Undecided], with terms.
	Result        Result
	Example       *Example
	Before, After access.Decision
	Terms         []string
}

// DiffOptions are those of [Diff].
type DiffOptions struct {
	NoGrants bool
	// Limit bounds the findings of each kind, unless it is 0.
	Limit int
}

// Diff returns a finding for each pair of rules between which some request changes, and for each
// obligation that one gains or loses, the gravest kind first. A kind with no finding is proved not
// to occur. Cut has the kinds that have more than the limit.
func Diff(ctx context.Context, before, after *pdp.Policy, options DiffOptions) (findings []Finding, cut []change.Kind) {
	builder := formula.NewBuilder()
	d := &differ{
		Builder: builder, DiffOptions: options, before: newReading(builder, before), after: newReading(builder, after),
		found: map[change.Kind][]Finding{}, doubts: map[change.Kind][]string{}, reported: map[string]bool{}, asked: map[string]bool{},
	}
	for _, on := range actionsOf(before.Compiled(), after.Compiled()) {
		d.compare(ctx, on)
	}
	for _, kind := range change.Kinds {
		found := d.found[kind]
		if d.isFull(kind) {
			found, cut = found[:options.Limit], append(cut, kind)
		}
		findings = append(findings, found...)
		if ctx.Err() != nil {
			d.doubts[kind] = []string{ctx.Err().Error()}
		}
		if len(d.doubts[kind]) > 0 {
			findings = append(findings, Finding{Change: kind, Result: Undecided, Terms: d.doubts[kind]})
		}
	}
	return findings, cut
}

type differ struct {
	*formula.Builder
	DiffOptions
	before, after *reading
	found         map[change.Kind][]Finding
	doubts        map[change.Kind][]string
	// reported has the faults and the obligations that have a finding, and asked the actions' formulas.
	reported, asked map[string]bool
}

func (d *differ) isFull(kind change.Kind) bool { return d.Limit > 0 && len(d.found[kind]) > d.Limit }

func (d *differ) compare(ctx context.Context, on action) {
	old, current := d.before.open(ctx, on), d.after.open(ctx, on)
	before, after := old.decide(grantsUnless(d.NoGrants)), current.decide(grantsUnless(d.NoGrants))
	if key := fmt.Sprint(fingerprint(before), fingerprint(after)); before.Allowed != after.Allowed && !d.asked[key] {
		d.asked[key] = true
		q := newInquiry(d.Builder, on, before, after)
		d.findPairs(ctx, q, change.NewlyAllowed, before, after)
		d.findPairs(ctx, q, change.NewlyDenied, before, after)
	}
	if old.Request != nil && current.Request != nil {
		d.findObligations(ctx, on, side{old, before}, side{current, after})
	}
}

// fingerprint is equal for decisions that are the same rule for rule, as those of types that inherit one another often are.
func fingerprint(d formula.Decision) string {
	key := fmt.Appendln(nil, d.Valid.ID, d.Lent.ID)
	for _, m := range d.Rules {
		key = strconv.AppendInt(append(append(key, m.Rule.ID...), 0), int64(m.Applies.ID), 36)
	}
	return string(key)
}

// changes returns a test of whether an example changes in a given way, and fills in a finding's decisions if it does.
func (d *differ) changes(f *Finding) func(*Example) bool {
	return func(e *Example) bool {
		before, beforeOK := e.decide(d.before.engine)
		after, afterOK := e.decide(d.after.engine)
		if !beforeOK || !afterOK || change.Between(before, after) != f.Change {
			return false
		}
		f.Before, f.After = before, after
		return true
	}
}

// add shrinks a finding's example, as far as it keeps its two decisions.
func (d *differ) add(f Finding) {
	trial := Finding{Change: f.Change}
	same := func(a, b access.Decision) bool {
		sameRule := func(x, y access.Obligation) bool { return x.Rule == y.Rule }
		return outcomeOf(a) == outcomeOf(b) && a.Error == b.Error && (f.Change != change.Obligations || slices.EqualFunc(a.Obligations, b.Obligations, sameRule))
	}
	f.Example.shrink(func() bool {
		return d.changes(&trial)(f.Example) && same(f.Before, trial.Before) && same(f.After, trial.After)
	})
	d.changes(&f)(f.Example)
	f.Result = Found
	d.found[f.Change] = append(d.found[f.Change], f)
}

// outcome is what decided a request. All grants count as one.
type outcome struct {
	reason access.Reason
	rule   string
}

func outcomeOf(d access.Decision) outcome {
	if d.Reason == access.ReasonDelegated {
		return outcome{reason: d.Reason}
	}
	return outcome{d.Reason, d.Rule}
}

// decidedBy is true where a decision has an outcome.
func (d *differ) decidedBy(decision formula.Decision, o outcome) *formula.Formula {
	if o.reason == access.ReasonInvalidRequest {
		return decision.Valid.Not()
	}
	last := decision.Lent.Is(o.reason == access.ReasonDelegated)
	until := len(decision.Rules)
	if o.rule != "" {
		until = slices.IndexFunc(decision.Rules, func(m formula.Match) bool { return m.Rule.ID == o.rule })
		if until < 0 {
			return formula.False
		}
		last = decision.Rules[until].Applies
	}
	return d.And(decision.Valid, last, d.NoneOf(decision.Rules[:until]))
}

// findPairs asks again and again, each time leaving out the pairs of outcomes that it has.
func (d *differ) findPairs(ctx context.Context, q inquiry, kind change.Kind, before, after formula.Decision) {
	opens := kind == change.NewlyAllowed
	goals := []*formula.Formula{before.Allowed.Is(!opens), after.Allowed.Is(opens)}
	// A request that is now refused for a fault is one finding, whichever rule allowed it.
	isFault := func(f Finding) bool {
		return f.After.Reason == access.ReasonInvalidRequest && after.Valid != formula.False
	}
	isPair := func(f Finding) *formula.Formula {
		return d.And(d.decidedBy(before, outcomeOf(f.Before)), d.decidedBy(after, outcomeOf(f.After)))
	}
	for _, f := range d.found[kind] {
		if !isFault(f) {
			goals = append(goals, isPair(f).Not())
		}
	}
	for !d.isFull(kind) {
		f := Finding{Change: kind}
		var result solver.Outcome
		f.Example, result = q.find(ctx, d.changes(&f), goals...)
		if f.Example == nil {
			d.doubts[kind] = withTerms(d.doubts[kind], result.Terms)
			return
		}
		leftOut := isPair(f).Not()
		if isFault(f) {
			leftOut = d.And(slices.DeleteFunc(slices.Clone(after.Valid.Conjuncts()), func(part *formula.Formula) bool { return !q.WasFalse(part) })...)
		}
		if slices.Contains(goals, leftOut) {
			// The engine has borne out a change, but not the one that was sought.
			d.doubts[kind] = withTerms(d.doubts[kind], append(result.Terms, "whether other pairs of rules change too"))
			return
		}
		goals = append(goals, leftOut)
		if !isFault(f) || !d.reported[f.After.Error] {
			d.reported[f.After.Error] = true
			d.add(f)
		}
	}
}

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
