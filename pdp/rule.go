package pdp

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/sieve"
)

// rule holds what a decision reads of a compiled rule, in one cache line.
type rule struct {
	tests  []keyTest
	rest   *eval.Program
	step   uint8
	permit bool
	// terms is where rest's run starts in Policy.termNumbers, or 0 if it has none.
	terms int32
	id    string
	*model.Rule
}

type keyForm uint8

const (
	oneText   keyForm = iota
	oneNumber         // or one bool
	oneRole
	anyRole
	anyValue
	// sieved is a sieve of the rule's rest. It only files the rule, and is never tested.
	sieved
)

type keyTest struct {
	slot        int32
	form        keyForm
	mayBeAbsent bool
	text        string
	// number is also a bool's 0 or 1, and a role's bit.
	number  float64
	several *choices
}

// choices are a key's values, if it has more than one.
type choices struct {
	values *expr.Node
	has    func(*eval.Value) bool
	roles  []int32
	// mask is the same roles, if they are many.
	mask roleSet
	// For a sieve, slots are those of its lookups, and size is the number of its texts and ranges.
	sieve *sieve.Sieve
	slots []int
	size  int
	// number tells the policy's lists apart. sharers counts the keys that have this one, and filings its places in the index.
	number           uint32
	sharers, filings int
}

func (k *keyTest) size() int {
	switch k.form {
	case anyRole:
		return len(k.several.roles)
	case anyValue:
		return len(k.several.values.Args)
	case sieved:
		return k.several.size
	}
	return 1
}

// keyTests makes a keyTest of each key. Rules that share a list of values also share its choices.
type keyTests struct {
	policy *Policy
	shared map[sharedList]*choices
}

type sharedList struct {
	first   **expr.Node
	ofRoles bool
}

func (m keyTests) of(key model.Key) keyTest {
	k := keyTest{slot: int32(key.Variable.Slot), mayBeAbsent: key.Variable.MayBeAbsent}
	items, ofRoles := key.Values.Args, k.slot == model.SlotRoles
	var only eval.Value
	if len(items) == 1 {
		only.SetBoxed(items[0].Value)
	}
	switch {
	case len(items) == 0:
		k.form, k.several = anyValue, &choices{values: key.Values, has: func(*eval.Value) bool { return false }}
	case ofRoles && len(items) == 1 && m.policy.roles.get(only.Text()) != nil:
		k.form, k.number = oneRole, float64(m.policy.roles.get(only.Text()).bit)
	case ofRoles:
		k.form, k.several = anyRole, m.choices(key, ofRoles)
	case len(items) > 1:
		k.form, k.several = anyValue, m.choices(key, ofRoles)
	case key.Variable.Type.IsText():
		k.form, k.text = oneText, only.Text()
	default:
		k.form, k.number = oneNumber, only.Number()
	}
	return k
}

func (m keyTests) choices(key model.Key, ofRoles bool) *choices {
	list := sharedList{&key.Values.Args[0], ofRoles}
	if c := m.shared[list]; c != nil && len(c.values.Args) == len(key.Values.Args) {
		c.sharers++
		return c
	}
	c := &choices{values: key.Values, number: uint32(len(m.shared)), sharers: 1}
	m.shared[list] = c
	if !ofRoles {
		c.has = eval.Among(key.Values.Value, key.Variable.Type.Kind)
		return c
	}
	for _, item := range key.Values.Args {
		if name, _ := item.Text(); m.policy.roles.get(name) != nil {
			c.roles = append(c.roles, m.policy.roles.get(name).bit)
		}
	}
	if len(c.roles) > expr.ShortList {
		c.mask = m.policy.newRoleSet()
		for _, bit := range c.roles {
			c.mask.add(bit)
		}
	}
	return c
}

// test is unknown if the value is absent, so that a deny then still applies.
func (e *evaluation) test(k *keyTest) eval.Truth {
	var passes bool
	switch value := &e.frame.Values[k.slot]; {
	case !value.Present():
		return eval.Unknown
	case k.form == oneText:
		passes = value.Text() == k.text
	case k.form == oneNumber:
		passes = value.Number() == k.number
	case k.form == oneRole:
		passes = e.roles.has(int32(k.number))
	case k.form == anyRole && k.several.mask != nil:
		passes = e.roles.meets(k.several.mask)
	case k.form == anyRole:
		passes = slices.ContainsFunc(k.several.roles, e.roles.has)
	default:
		passes = k.several.has(value)
	}
	if passes {
		return eval.True
	}
	return eval.False
}

// applies reports whether a rule matches. It must be about the request's resource type, or about any.
func (e *evaluation) applies(r *rule) bool {
	for i := range r.tests {
		if !r.passedBy(e.test(&r.tests[i])) {
			return false
		}
	}
	return r.rest == nil || r.passedBy(e.testRest(r))
}

// passedBy is the rule that missing data never opens a door: each part of a
// permit's match must be true, while a deny's or an obligation's must only not be false.
func (r *rule) passedBy(part eval.Truth) bool {
	return part == eval.True || part == eval.Unknown && !r.permit
}
