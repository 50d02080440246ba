package compiler

import (
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// nullTest is x == null or x != null.
func (t *translator) nullTest(operator string, value, null *expr.Node, at diag.Span) *expr.Node {
	if null.Type != expr.Null {
		value = null
	}
	if !canTestPresence(value) {
		t.errorf(at, "only an attribute, a field, a map's key or a list's item can be compared with null").Hint =
			"test the attribute that this is computed from"
		return nil
	}
	tests := presence(value, at)
	if len(tests) == 0 && value.Op != expr.OpIdent {
		t.problems.Warnf(at, "this value is never absent, so the test is always %v", operator == operators.NotEquals)
	}
	if operator == operators.Equals {
		return expr.Not(expr.And(at, tests...), at)
	}
	return expr.And(at, tests...)
}

func canTestPresence(n *expr.Node) bool {
	if n.IsCall(operators.Conditional) {
		return canTestPresence(n.Args[1]) && canTestPresence(n.Args[2])
	}
	if field := n.Selected(); field != nil {
		return field.MayBeAbsent || canTestPresence(n.Args[0])
	}
	return n.Value != nil || n.Op == expr.OpRead || n.Op == expr.OpIdent || n.IsCall(operators.Index) && n.Args[0].Type.Item != nil
}

// presence returns the tests that all hold if n is present. An absent map has no
// keys, but a key that is unknown leaves the test unknown.
func presence(n *expr.Node, at diag.Span) []*expr.Node {
	call := func(name string, result *expr.Type, args ...*expr.Node) *expr.Node {
		return expr.Call(name, result, at, args...)
	}
	switch {
	case n.Type == expr.Null:
		return []*expr.Node{expr.Const(types.False, expr.Bool, at)}
	case n.Op == expr.OpRead && n.Variable.MayBeAbsent:
		return []*expr.Node{expr.Has(n.Variable, at)}
	case n.IsCall(operators.Conditional):
		first, second := expr.And(at, presence(n.Args[1], at)...), expr.And(at, presence(n.Args[2], at)...)
		return []*expr.Node{call(operators.Conditional, expr.Bool, n.Args[0], first, second)}
	case n.Selected() != nil && !n.Selected().MayBeAbsent:
		return presence(n.Args[0], at)
	case !n.IsCall(operators.Index):
		return nil
	}
	collection, key := n.Args[0], n.Args[1]
	enclosing := presence(collection, at)
	if key.Value == nil && len(enclosing) > 0 {
		// With &&, an absent collection would hide a key that is unknown.
		empty := expr.Map(at)
		if collection.Type.Kind == expr.KindList {
			empty = expr.List(at)
		}
		collection, enclosing = call(operators.Conditional, collection.Type, expr.And(at, enclosing...), collection, empty), nil
	}
	var test *expr.Node
	switch position, isConstant := key.Value.(types.Int); {
	case collection.Type.Kind != expr.KindList:
		test = call(operators.In, expr.Bool, key, collection)
	case isConstant && position >= 0:
		test = call(operators.Greater, expr.Bool, call("size", expr.Raw, collection), key)
	default:
		test = call(operators.In, expr.Bool, call("double", expr.Number, key), call(eval.FuncKeys, expr.ListOf(expr.Number), collection))
	}
	return append(enclosing, test)
}
