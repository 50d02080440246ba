package sieve

import (
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// mostFolded bounds the values from which a constant is worked out, as [expr.Node.Values] counts
// them. Otherwise each of many rules could make, and keep, its own copy of a long local.
const mostFolded = 32

// folded returns the constant that an operand such as 2 * 60 or [lower("A"), "b"] comes to, or else the operand.
func (f *Finder) folded(n *expr.Node) *expr.Node {
	if n.Value != nil || n.Op != expr.OpCall && n.Op != expr.OpList || n.Type.Kind == expr.KindRaw || n.Type.HoldsObject() {
		return n
	}
	// Taking an item copies nothing, however long the collection.
	takesAnItem := n.IsCall(operators.Index) || n.IsCall("lookup")
	var args []*expr.Node
	var values []ref.Val
	size := 0
	for _, arg := range n.Args {
		arg = f.folded(arg)
		size += 1 + arg.Values()
		if arg.Value == nil || size > mostFolded && !takesAnItem {
			return n
		}
		args, values = append(args, arg), append(values, arg.Value)
	}
	if n.Op == expr.OpList {
		return expr.List(n.Span, args...)
	}
	value := f.applier.Apply(n.Op, n.Name, values...)
	if value == nil || !expr.Equal(value, value, &expr.Meter{Left: 2 * mostFolded}) {
		return n // It is unknown, or too long to make a node of each of its items.
	}
	constant, err := expr.FromValue(value, n.Type, n.Span)
	if err != nil {
		return n
	}
	return constant
}
