package pdp

import (
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/expr"
	"github.com/wardpolicy/ward/internal/model"
)

// rule holds what a decision reads of a compiled rule, close together.
type rule struct {
	*model.Rule
	id     string
	tests  []keyTest
	rest   *expr.Program
	step   uint8
	permit bool
}

type keyTest struct {
	slot int
	// only is the key's value if it has just one; otherwise several holds them.
	only    ref.Val
	several traits.Container
}

func newRule(r *model.Rule) rule {
	out := rule{Rule: r, id: r.ID, rest: r.Rest, step: uint8(step(r)), permit: r.Kind == model.Permit}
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

// test is unknown if the value is absent, so that a deny then still applies.
func (e *evaluation) test(k *keyTest) expr.Truth {
	var passes bool
	if k.slot == model.SlotRoles {
		passes = slices.ContainsFunc(e.roles, func(role *model.Role) bool { return k.accepts(e.policy.roleNames[role.Index]) })
	} else if value := e.frame.Values[k.slot]; value != nil {
		passes = k.accepts(value)
	} else {
		return expr.Unknown
	}
	if passes {
		return expr.True
	}
	return expr.False
}

// applies is for a rule about the request's resource type, or about any.
func (e *evaluation) applies(r *rule) bool {
	for i := range r.tests {
		if !r.passedBy(e.test(&r.tests[i])) {
			return false
		}
	}
	return r.rest == nil || r.passedBy(r.rest.Test(e.frame))
}

// passedBy is the rule that missing data never opens a door: each part of a
// permit's match must be true, while a deny's or an obligation's must only not be false.
func (r *rule) passedBy(part expr.Truth) bool {
	return part == expr.True || part == expr.Unknown && !r.permit
}
