package reach

import (
	"iter"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// Override is a local rule, with the global rules of the opposite effect that it overlaps.
type Override struct {
	Site  string
	Local *model.Rule
	// Overlaps are in id order.
	Overlaps []Overlap
}

// Overlap is a global rule whose selectors and validity meet a local one's.
type Overlap struct {
	Global *model.Rule
	// Shared are the requests that both select.
	Shared Scope
	// Conditional is set if either has a condition, which decides whether both apply.
	Conditional bool
	// Namesake is set if they meet only in a directory's id that comes from elsewhere.
	Namesake bool
	// Meeting is set by [ProvedOverrides].
	Meeting prove.Meeting
}

// opposed are global rules of one effect.
type opposed struct {
	rules       []*model.Rule
	conditional []bool
	index       *scopeIndex
}

func globalRules(policy *model.Policy, kind model.Kind, lists listSets) (o opposed) {
	var scopes []Scope
	for _, rule := range policy.Rules {
		if !rule.Local && rule.Kind == kind {
			s, conditional := scopeOf(rule, lists)
			scopes, o.rules, o.conditional = append(scopes, s), append(o.rules, rule), append(o.conditional, conditional)
		}
	}
	o.index = newScopeIndex(scopes)
	return o
}

// Overrides yields the local rules that overlap any, in id order.
func Overrides(policy *model.Policy) iter.Seq[Override] {
	return func(yield func(Override) bool) {
		lists, people := listSets{}, peopleAt(policy)
		against := map[model.Kind]opposed{model.Permit: globalRules(policy, model.Deny, lists), model.Deny: globalRules(policy, model.Permit, lists)}
		for _, rule := range policy.Rules {
			if !rule.Local || rule.Kind == model.Obligation {
				continue
			}
			if found := against[rule.Kind].overlaps(rule, lists, people); len(found) > 0 && !yield(Override{policy.Site, rule, found}) {
				return
			}
		}
	}
}

func (o opposed) overlaps(local *model.Rule, lists listSets, people *population) (found []Overlap) {
	own, conditional := scopeOf(local, lists)
	for i, shared := range o.index.meeting(own) {
		shared = declaredPart(people.policy, shared)
		if shared.isEmpty() {
			continue
		}
		_, someone := people.Unlisted(shared)
		someone = someone || people.HasUser(shared)
		if someone || people.HasNamesake(shared) {
			found = append(found, Overlap{Global: o.rules[i], Shared: people.Simplest(shared), Conditional: conditional || o.conditional[i], Namesake: !someone})
		}
	}
	slices.SortFunc(found, func(a, b Overlap) int { return strings.Compare(a.Global.ID, b.Global.ID) })
	return found
}

// declaredPart leaves out the types that have none of a scope's operations, and the operations
// that none of its types has. A rule about several types may name an operation of any.
func declaredPart(policy *model.Policy, s Scope) Scope {
	if !s.Types.Finite || !s.Operations.Finite {
		return s
	}
	has := func(resourceType, operation string) bool {
		return policy.Resources[resourceType].Operations[operation] != nil
	}
	s.Types = s.Types.Where(func(resourceType string) bool {
		return slices.ContainsFunc(s.Operations.Listed, func(operation string) bool { return has(resourceType, operation) })
	})
	s.Operations = s.Operations.Where(func(operation string) bool {
		return slices.ContainsFunc(s.Types.Listed, func(resourceType string) bool { return has(resourceType, operation) })
	})
	return s
}
