package formula

import (
	"slices"

	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/spec/access"
)

// Match is a rule, and where it applies.
type Match struct {
	Rule    *model.Rule
	Applies *Formula
}

// Decision is the engine's, for every request that the open parts could make.
type Decision struct {
	Valid *Formula
	// Rules are the permits and denies that may apply, in the order in which they are tried.
	// The first that applies decides.
	Rules []Match
	// Obligations are those that may apply, in id order.
	Obligations []Match
	// Lent is true where some grant would allow the request if no rule applied.
	Lent    *Formula
	Allowed *Formula
}

// Applies is true where a rule counts and matches: a permit if its match is true, and any other
// unless that is false.
func (r *Request) Applies(rule *model.Rule) *Formula {
	if rule.Kind != model.Permit {
		return r.Matches(rule, false)
	}
	if r.lending && !rule.Delegable {
		return False
	}
	matches := r.Matches(rule, true)
	if matches == False {
		return False
	}
	return r.And(r.counts(rule.Set), matches)
}

// counts is true where the request lets the permits of a policy set count.
func (r *Request) counts(set string) *Formula {
	if named, isGiven := r.policySet.Text(); isGiven {
		return truth(named == "" || named == set)
	}
	return r.Or(r.equal(r.policySet, textTerm("")), r.equal(r.policySet, textTerm(set)))
}

// Matches is true where a rule's selectors and conditions are true, or, unless surely is set, not false.
func (r *Request) Matches(rule *model.Rule, surely bool) *Formula {
	parts := make([]*Formula, 0, 8)
	for _, selector := range rule.Selectors {
		parts = append(parts, r.selects(selector.Key))
		if parts[len(parts)-1] == False {
			return False
		}
	}
	for _, term := range rule.Terms {
		parts = append(parts, r.Is(term.Node, term.Unless != surely).Is(surely))
		if parts[len(parts)-1] == False {
			return False
		}
	}
	return r.And(parts...)
}

// selects is never unknown, since every request has what selectors test.
func (r *Request) selects(key model.Key) *Formula {
	if key.Variable.Slot == model.SlotRoles {
		return r.holdsAny(key.Values)
	}
	selected := r.read(key.Variable)
	if r.atAnySite && key.Variable.Slot == model.SlotResourceType {
		selected = always(textTerm(r.resource.Type))
	}
	if given, _ := selected.fixed(); given != nil && len(key.Values.Args) == 1 {
		return truth(expr.Equal(given, key.Values.Args[0].Value, nil))
	}
	return r.where(selected, func(c choice) *Formula {
		if len(key.Values.Args) == 1 {
			return r.equal(c.term, constant(key.Values.Args[0].Value))
		}
		return r.inList(c.term, key.Values.Value.(traits.Lister))
	})
}

// holdsAny is true if the subject has a role of a constant list, which many rules may share.
func (r *Request) holdsAny(roles *expr.Node) *Formula {
	isLong := len(roles.Args) > shortChain
	key := heldList{r.subject, roles.Value}
	if isLong && r.heldLists[key] != nil {
		return r.heldLists[key]
	}
	alternatives := make([]*Formula, len(roles.Args))
	for i, item := range roles.Args {
		role, _ := item.Text()
		alternatives[i] = r.subject.holds(role)
	}
	held := r.Or(alternatives...)
	if isLong {
		r.heldLists[key] = held
	}
	return held
}

type heldList struct {
	by    *person
	roles ref.Val
}

// Decide takes the rules that may apply, in any order, and what [Request.Lent] or [Request.LentBy] gave.
func (r *Request) Decide(rules []*model.Rule, lent *Formula) Decision {
	d := Decision{Valid: r.Valid, Lent: lent, Rules: make([]Match, 0, len(rules))}
	for _, rule := range rules {
		switch applies := r.Applies(rule); {
		case applies == False:
		case rule.Kind == model.Obligation:
			d.Obligations = append(d.Obligations, Match{rule, applies})
		default:
			d.Rules = append(d.Rules, Match{rule, applies})
		}
	}
	inOrder := func(a, b Match) int { return model.ByStepAndID(a.Rule, b.Rule) }
	slices.SortFunc(d.Obligations, inOrder)
	slices.SortFunc(d.Rules, inOrder)
	d.Allowed = r.And(r.Permits(d.Rules, lent), d.Valid)
	return d
}

// Permits is true where a valid request is allowed, by some of a decision's rules or by a grant.
func (b *Builder) Permits(rules []Match, lent *Formula) *Formula {
	allowed, inStep := lent, make([]*Formula, 0, len(rules))
	for _, step := range slices.Backward(model.Steps) {
		inStep = inStep[:0]
		for _, m := range rules {
			if m.Rule.Reason() == step {
				inStep = append(inStep, m.Applies)
			}
		}
		if applies := b.Or(inStep...); step == access.ReasonLocalPermit || step == access.ReasonGlobalPermit {
			allowed = b.Or(applies, allowed)
		} else {
			allowed = b.And(allowed, applies.Not())
		}
	}
	return allowed
}

// NoneOf is true where none of some rules applies.
func (b *Builder) NoneOf(rules []Match) *Formula {
	parts := make([]*Formula, len(rules))
	for i, m := range rules {
		parts[i] = m.Applies.Not()
	}
	return b.And(parts...)
}

// NoPolicySet is true where a request with an open context names none.
func (b *Builder) NoPolicySet() *Formula {
	return b.equal(b.variable(PolicySet, expr.String), textTerm(""))
}
