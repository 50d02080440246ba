package formula

import (
	"math"
	"slices"
	"strconv"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

func (r *Request) valueOf(n *expr.Node, in *scope) value {
	switch _, isText := n.Value.(types.String); {
	case isText: // It is most likely to be compared with something open, and so to be interned anyway.
		return always(r.term(Term{Form: Constant, Type: expr.String, Value: n.Value}, r.digest(n.Value)))
	case n.Value != nil:
		return known(n.Value)
	case n.Op == expr.OpRead:
		return r.read(n.Variable)
	case n.Local != "":
		in = nil
	}
	if v, done := r.values[question{node: n, in: in}]; done {
		return v
	}
	if !r.step() {
		return nil
	}
	v := r.compute(n, in)
	if r.stepsLeft >= 0 {
		r.values[question{node: n, in: in}] = v
	}
	return v
}

func (r *Request) compute(n *expr.Node, in *scope) value {
	if result, ok := r.folded(n); ok {
		return known(result)
	}
	switch {
	case n.Op == expr.OpIdent:
		if v, bound := in.find(n.Name); bound {
			return v
		}
	case isTest(n):
		return append(r.only(r.is(n, in, true), known(types.True)), r.only(r.is(n, in, false), known(types.False))...)
	case n.IsCall(operators.Conditional):
		var both value
		for i, taken := range []bool{true, false} {
			if when := r.is(n.Args[0], in, taken); when != False {
				both = append(both, r.only(when, r.valueOf(n.Args[1+i], in))...)
			}
		}
		return r.merged(both)
	case n.IsCall("dyn"):
		return r.valueOf(n.Args[0], in)
	case n.IsCall(eval.FuncFinite) && isArithmetic(n.Args[0]):
		return r.combine(r.arguments(n.Args[0], in), func(args []choice) value { return r.finite(r.call(n.Args[0], args)) })
	case n.Name == "size" && len(n.Args) == 1 && r.isMadeList(n.Args[0]):
		if count, ok := r.count(n, in); ok {
			return count
		}
	case n.Op == expr.OpCall || n.Op == expr.OpMethod:
		return r.combine(r.arguments(n, in), func(args []choice) value { return r.call(n, args) })
	}
	return r.opaque(n, in)
}

func (r *Request) arguments(n *expr.Node, in *scope) []value {
	args := make([]value, len(n.Args))
	for i, arg := range n.Args {
		args[i] = r.valueOf(arg, in)
	}
	return args
}

// perhaps is the value of a term that may be unknown, for reasons that are not looked into.
func (b *Builder) perhaps(t *Term) value { return value{{b.test(Known, t), t, t.Type}} }

// call applies a node's function to one case of each argument.
func (r *Request) call(n *expr.Node, args []choice) value {
	terms, values := make([]*Term, len(args)), make([]ref.Val, len(args))
	for i, arg := range args {
		terms[i], values[i] = arg.term, arg.term.Value
	}
	if !slices.Contains(values, nil) {
		return known(r.applier().Apply(n.Op, n.Name, values...))
	}
	switch {
	case n.IsCall(operators.Index):
		if v, ok := r.index(args[0], args[1]); ok {
			return v
		}
	case n.IsCall("lookup") && args[0].term.Kind() == expr.KindMap:
		if v, ok := r.index(args[0], args[1]); ok {
			fallback := value{{r.isKnown(v).Not(), args[2].term, args[2].declared}}
			return append(slices.Clip(v), fallback...)
		}
	default:
		if v, ok := r.typedCall(n.Name, terms); ok {
			return v
		}
	}
	for i, arg := range args {
		terms[i] = r.asDeclared(arg)
	}
	return r.perhaps(r.term(Term{Form: Call, Name: n.Name, Type: n.Type, Args: terms, Source: n}, strconv.Itoa(int(n.Op))))
}

// asDeclared is for a term that is read whole, since two policies may give its objects different fields.
func (b *Builder) asDeclared(c choice) *Term {
	if c.term.Form == Constant || !c.declared.HoldsObject() {
		return c.term
	}
	return b.term(Term{Form: Opaque, Type: c.declared, Args: []*Term{c.term}, Source: c.term.Node()}, b.typeDigest(c.declared))
}

// index reads a field, a map's entry or a list's item. It fails on what it cannot reason about.
func (r *Request) index(collection, key choice) (_ value, ok bool) {
	whole, of := collection.term, collection.declared
	if whole.Form == Constant {
		return r.indexConstant(whole.Value, key.term)
	}
	switch name, isName := key.term.Text(); {
	case of.Object != nil && isName:
		field := of.Object.Field(name)
		if field == nil || field.Name != name {
			return nil, true
		}
		return r.orDefault(r.field(whole, name, field.Type), field.Type, field.Optional, field.Default), true
	case of.Kind == expr.KindMap && key.term.Kind() == expr.KindString && (whole.IsGiven() || isScalar(of.Item.Kind)):
		return r.orDefault(r.entry(whole, key.term, of.Item), of.Item, true, nil), true
	case of.Kind == expr.KindList && key.term.Form == Constant:
		position, isNumber := asKind(key.term.Value, expr.KindNumber).(types.Double)
		if !isNumber || position < 0 || float64(position) != math.Trunc(float64(position)) {
			return nil, isNumber
		}
		exists := r.less(constant(position), r.length(whole))
		return value{{exists, r.entry(whole, constant(position), of.Item), of.Item}}, true
	}
	return nil, false
}

// indexConstant has a case for each key or position.
func (r *Request) indexConstant(collection ref.Val, key *Term) (v value, ok bool) {
	add := func(at, found ref.Val) {
		if r.step() {
			v = append(v, r.only(r.equal(key, constant(at)), known(found))...)
		}
	}
	switch c := collection.(type) {
	case *expr.SortedMap:
		if name, isKnown := key.Text(); isKnown {
			return known(c.Entries[name]), true
		}
		for name := range expr.Items(c) {
			add(name, c.Get(name))
		}
		return v, key.Kind() == expr.KindString || key.Kind() == expr.KindDate
	case traits.Lister:
		for i := range expr.Length(c) {
			add(types.Double(i), c.Get(types.Int(i)))
		}
		return v, key.Kind() == expr.KindNumber
	}
	return nil, false
}
