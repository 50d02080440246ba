package formula

import (
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// value is what an expression gives, case by case. At most one case holds of a request. Where
// none does, the expression is unknown. Defaults, ?: and the directory all come down to cases.
type value []choice

type choice struct {
	when *Formula
	term *Term
	// declared is the type under which this policy reads an open term.
	declared *expr.Type
}

func always(t *Term) value { return value{{True, t, t.Type}} }

// known returns a constant as a value. Nil is unknown.
func known(v ref.Val) value {
	if v == nil {
		return nil
	}
	return always(constant(v))
}

// fixed returns the constant that a value is for every request, or nil if it is unknown for
// every one. It fails if the value depends on what is open.
func (v value) fixed() (_ ref.Val, ok bool) {
	if len(v) == 0 {
		return nil, true
	}
	if len(v) > 1 || v[0].when != True || v[0].term.Form != Constant {
		return nil, false
	}
	return v[0].term.Value, true
}

// only narrows a value to the requests of which a formula is true.
func (b *Builder) only(when *Formula, v value) (narrowed value) {
	if when == True {
		return v
	}
	for _, c := range v {
		c.when = b.And(when, c.when)
		if c.when != False {
			narrowed = append(narrowed, c)
		}
	}
	return narrowed
}

// merged joins the cases that have the same term.
func (b *Builder) merged(v value) value {
	if len(v) < 2 {
		return v
	}
	type key struct {
		term     *Term
		declared *expr.Type
	}
	var distinct value
	guards := map[key][]*Formula{}
	for _, c := range v {
		c.term = b.interned(c.term)
		k := key{c.term, c.declared}
		if guards[k] == nil {
			distinct = append(distinct, c)
		}
		guards[k] = append(guards[k], c.when)
	}
	for i, c := range distinct {
		distinct[i].when = b.Or(guards[key{c.term, c.declared}]...)
	}
	return distinct
}

// isKnown is true where a value is not unknown.
func (b *Builder) isKnown(v value) *Formula {
	return b.where(v, func(choice) *Formula { return True })
}

// where is true if the case that holds passes a test.
func (b *Builder) where(v value, test func(choice) *Formula) *Formula {
	alternatives := make([]*Formula, len(v))
	for i, c := range v {
		alternatives[i] = b.And(c.when, test(c))
	}
	return b.Or(alternatives...)
}

// combine applies a function to each combination of its arguments' cases. It must not keep its argument.
func (r *Request) combine(args []value, apply func([]choice) value) (result value) {
	picked := make([]choice, len(args))
	var pick func(i int, when *Formula)
	pick = func(i int, when *Formula) {
		if i == len(args) {
			result = append(result, r.only(when, apply(picked))...)
			return
		}
		for _, c := range args[i] {
			if !r.step() {
				return
			}
			if both := r.And(when, c.when); both != False {
				picked[i] = c
				pick(i+1, both)
			}
		}
	}
	pick(0, True)
	return r.merged(result)
}

// relate is true if both values are known and pass a test.
func (r *Request) relate(left, right value, test func(a, b choice) *Formula) *Formula {
	var alternatives []*Formula
	for _, a := range left {
		for _, b := range right {
			if !r.step() {
				return False
			}
			both := r.And(a.when, b.when)
			if both == False {
				continue
			}
			// A directory's attribute can have thousands of cases, of which few pass.
			if passes := test(a, b); passes != False {
				alternatives = append(alternatives, r.And(both, passes))
			}
		}
	}
	return r.Or(alternatives...)
}

// orDefault is the value of an attribute or a field, whose term has the declared type. A required
// one counts as present, since a request without it is invalid.
func (b *Builder) orDefault(t *Term, declared *expr.Type, optional bool, fallback ref.Val) value {
	if !optional {
		return value{{True, t, declared}}
	}
	present := b.test(Present, t)
	return append(value{{present, t, declared}}, b.only(present.Not(), known(fallback))...)
}
