package reach

import (
	"cmp"
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// This file puts what the request gives into the conditions that are left.

// A loop is written out only if it is short enough to read, and only so many are for one request.
const (
	longestUnrolled = 20
	mostUnrolled    = 2000
)

// unroll writes anytrue or alltrue over one of the request's lists as a chain, with a term for
// each item. It returns nil for anything else.
func (p *partial) unroll(n *expr.Node) *expr.Node {
	if !n.IsQuantifier() {
		return nil
	}
	list, variable, body := n.Args[0], n.Args[1], n.Args[2]
	value, _ := p.given(list)
	items, known := value.(traits.Lister)
	if !known || expr.Length(items) > min(longestUnrolled, mostUnrolled-p.unrolled) {
		return nil
	}
	terms := make([]*expr.Node, expr.Length(items))
	p.unrolled += len(terms)
	for i := range terms {
		item := expr.Call(operators.Index, variable.Type, n.Span, list, expr.Const(types.Int(i), expr.Raw, n.Span))
		terms[i] = body.Substituted(func(name *expr.Node) *expr.Node {
			if name.Name == variable.Name {
				return item
			}
			return name
		})
	}
	if n.Name == operators.All {
		return expr.And(n.Span, terms...)
	}
	return expr.Or(n.Span, terms...)
}

func (p *partial) comparesAbsent(n *expr.Node) bool {
	return (n.IsCall(operators.Equals) || n.IsCall(operators.NotEquals) || n.IsCall(operators.In)) && slices.ContainsFunc(n.Args, func(arg *expr.Node) bool {
		value, known := p.given(arg)
		return known && value == nil
	})
}

// given returns the request's value for an attribute or for a part of one, or nil if that is
// absent. It is not known for the subject's, nor for any other kind of expression.
func (p *partial) given(n *expr.Node) (value ref.Val, known bool) {
	if field := n.Selected(); field != nil {
		object, known := p.given(n.Args[0])
		if record, present := object.(*expr.Record); present {
			value, _ = record.Find(types.String(field.Name))
		}
		return value, known
	}
	if n.IsCall(operators.Index) {
		list, _ := p.given(n.Args[0])
		items, isList := list.(traits.Lister)
		position, isConstant := n.Args[1].Value.(types.Int)
		if isList && isConstant && position >= 0 && int(position) < expr.Length(items) {
			return items.Get(position), true
		}
	}
	if n.Op != expr.OpRead || p.isOpen(n.Variable) {
		return nil, false
	}
	if slot := &p.frame.Values[n.Variable.Slot]; slot.Present() {
		value = slot.Boxed()
	}
	return value, true
}

// filledIn has the request's values in place of their names. It is for reading, not for running.
func (p *partial) filledIn(n *expr.Node) *expr.Node {
	if value, known := p.given(n); known {
		name := n.CEL()
		constant, made := p.constants[name]
		if !made && value != nil {
			constant, _ = expr.FromValue(value, n.Type, n.Span)
			p.constants[name] = constant
		}
		return cmp.Or(constant, n) // What is absent, or is no constant, keeps its name.
	}
	if n.Value != nil || len(n.Args) == 0 {
		return n
	}
	filled := *n
	filled.Args = make([]*expr.Node, len(n.Args))
	for i, arg := range n.Args {
		filled.Args[i] = p.filledIn(arg)
	}
	return &filled
}
