package formula

import (
	"fmt"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// opaque is the value of an expression that the evaluator cannot take apart.
func (r *Request) opaque(n *expr.Node, in *scope) value {
	isFixed := r.stepsLeft >= 0 && r.load(n, r.policy.part(n))
	for _, name := range r.policy.part(n).names {
		v, bound := in.find(name)
		given, _ := v.fixed()
		isFixed = isFixed && (given != nil || !bound)
	}
	if isFixed {
		const stepsToCompile = 100
		r.stepsLeft -= stepsToCompile
		program := compileAlone(n, func(name *expr.Node) *expr.Node {
			if v, bound := in.find(name.Name); bound {
				return expr.Const(v[0].term.Value, name.Type, name.Span)
			}
			return name
		})
		if program != nil {
			result, _ := program.Eval(r.frame)
			return known(result)
		}
	}
	return r.perhaps(r.opaqueTerm(n, in))
}

// opaqueTerm stands for an expression together with the values that it reads.
func (r *Request) opaqueTerm(n *expr.Node, in *scope) *Term {
	draft := Term{Form: Opaque, Type: n.Type, Source: n, bound: &bindings{map[int]value{}, in}}
	key := []string{n.CEL()}
	add := func(v value) {
		cases := make([]string, len(v))
		for i, c := range v {
			t := r.interned(c.term)
			cases[i] = fmt.Sprint(c.when.ID, t.ID, r.typeDigest(c.declared))
			draft.Items = union(union(draft.Items, c.when.Items), t.Items)
			if t.Form != Constant {
				draft.Args = append(draft.Args, t)
			}
		}
		key = append(key, hashOf(cases...))
	}
	read := r.policy.inputsOf(n)
	for _, v := range read.variables {
		draft.bound.slots[v.Slot] = r.read(v)
		add(draft.bound.slots[v.Slot])
	}
	for _, name := range read.names {
		v, _ := in.find(name)
		add(v)
	}
	return r.term(draft, hashOf(key...))
}
