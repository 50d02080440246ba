package pdp

import (
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/expr"
	"github.com/wardpolicy/ward/internal/model"
)

// rule is a compiled rule with its keys laid out for testing.
type rule struct {
	*model.Rule
	tests []keyTest
}

type keyTest struct {
	slot int
	// only is the key's value if it has just one; otherwise several holds them.
	only    ref.Val
	several traits.Container
}

func newRule(r *model.Rule) rule {
	out := rule{Rule: r}
	for _, key := range r.Keys {
		out.tests = append(out.tests, newKeyTest(key))
	}
	return out
}

func newKeyTest(key model.Key) keyTest {
	if len(key.Values.Args) == 1 {
		return keyTest{slot: key.Variable.Slot, only: key.Values.Args[0].Value}
	}
	return keyTest{slot: key.Variable.Slot, several: key.Values.Value.(traits.Container)}
}

func (k *keyTest) accepts(value ref.Val) bool {
	if k.only != nil {
		return k.only == value
	}
	return k.several.Contains(value) == types.True
}

// refutes reports whether the key makes its rule's match false. An absent value
// does not: the match may then be unknown, and a deny would apply.
func (e *evaluation) refutes(k *keyTest) bool {
	if k.slot == model.SlotRoles {
		return !slices.ContainsFunc(e.roles, func(role *model.Role) bool { return k.accepts(e.policy.roleNames[role.Index]) })
	}
	value := e.frame.Values[k.slot]
	return value != nil && !k.accepts(value)
}

// applies is for a rule about the request's resource type, or about any.
func (e *evaluation) applies(r *rule) bool {
	for i := range r.tests {
		if e.refutes(&r.tests[i]) {
			return false
		}
	}
	match := expr.True
	if r.Condition != nil {
		match = r.Condition.Test(e.frame)
	}
	return r.AppliesIf(match)
}
