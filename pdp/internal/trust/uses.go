package trust

import (
	"slices"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// attributeUses is what one revision of the policy does with subject attributes, by their names.
type attributeUses struct {
	revision string
	// ofOwnPeople and ofVisitors are those that a rule can turn on for such a subject.
	ofOwnPeople, ofVisitors map[string]bool
	// inDirectory are those that the directory gives someone.
	inDirectory map[string]bool
	// tellsSitesApart is set if a rule compares the subject's organisation with the site.
	tellsSitesApart bool
}

// usesOf reads all the rules, but only once for each revision.
func (r *Registry) usesOf(policy *model.Policy) *attributeUses {
	if known := r.uses.Load(); known != nil && known.revision == policy.Revision {
		return known
	}
	uses := &attributeUses{revision: policy.Revision, inDirectory: map[string]bool{}}
	if len(policy.Subject.List) > 0 {
		uses.ofOwnPeople, uses.tellsSitesApart = attributesRead(policy, true)
		uses.ofVisitors, _ = attributesRead(policy, false)
	}
	for _, attribute := range policy.Subject.List {
		for _, user := range policy.Users {
			if user.Attributes[attribute.Slot] != nil {
				uses.inDirectory[attribute.Field] = true
				break
			}
		}
	}
	r.uses.Store(uses)
	return uses
}

// attributesRead returns the subject attributes that are left in the rules once it is known whether
// the subject is of this site. In "onsite || subject.member", member matters only for a visitor.
func attributesRead(policy *model.Policy, onsite bool) (names map[string]bool, tellsSitesApart bool) {
	f := folder{onsite: onsite, shared: map[*expr.Node]folded{}}
	names = map[string]bool{}
	for _, rule := range policy.Rules {
		terms := make([]*expr.Node, len(rule.Terms))
		for i, term := range rule.Terms {
			terms[i] = term.Holds()
		}
		for _, name := range f.chain(terms, false).reads {
			names[name] = true
		}
	}
	return names, f.compared
}

// folded is a condition that is either settled, with a value, or still reads some subject attributes.
type folded struct {
	settled, value bool
	reads          []string
}

// folder folds "subject.organisation == site.id" through and, or and not.
type folder struct {
	onsite, compared bool
	shared           map[*expr.Node]folded
}

func (f *folder) fold(n *expr.Node) folded {
	if known, ok := f.shared[n]; ok {
		return known
	}
	var result folded
	switch {
	case n.Op == expr.OpAnd || n.Op == expr.OpOr:
		result = f.chain(n.Args, n.Op == expr.OpOr)
	case n.IsCall(operators.LogicalNot):
		result = f.fold(n.Args[0])
		result.value = !result.value
	case comparesSites(n):
		f.compared = true
		result = folded{settled: true, value: f.onsite == n.IsCall(operators.Equals)}
	default:
		for part := range n.All() {
			if v := part.Variable; v != nil && v.Root == "subject" && v.Slot >= model.BuiltinSlots {
				result.reads = append(result.reads, v.Field)
			}
		}
	}
	if n.IsShared() {
		f.shared[n] = result
	}
	return result
}

// chain folds an and, which one false term decides, or an or, which one true term does.
func (f *folder) chain(terms []*expr.Node, decisive bool) folded {
	result := folded{settled: true, value: !decisive}
	for _, term := range terms {
		part := f.fold(term)
		if part.settled && part.value == decisive {
			return part
		}
		result.settled, result.reads = result.settled && part.settled, append(result.reads, part.reads...)
	}
	slices.Sort(result.reads)
	result.reads = slices.Compact(result.reads)
	return result
}

func comparesSites(n *expr.Node) bool {
	reads := func(slot int) bool {
		return slices.ContainsFunc(n.Args, func(arg *expr.Node) bool { return arg.Op == expr.OpRead && arg.Variable.Slot == slot })
	}
	return (n.IsCall(operators.Equals) || n.IsCall(operators.NotEquals)) && reads(model.SlotOrganisation) && reads(model.SlotSite)
}
