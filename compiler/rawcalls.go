package compiler

import (
	"slices"
	"strings"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
)

var (
	loopMacros    = []string{operators.All, operators.Exists, operators.ExistsOne, operators.Map, operators.Filter}
	rawArithmetic = []string{operators.Add, operators.Subtract, operators.Multiply, operators.Divide}
)

func (r *rawTranslator) call(call ast.CallExpr, at diag.Span) *expr.Node {
	name, parts := call.FunctionName(), call.Args()
	switch {
	case call.IsMemberFunction() && slices.Contains(loopMacros, name):
		return r.loop(call, at)
	case call.IsMemberFunction():
		if args, ok := translateAll(slices.Concat([]ast.Expr{call.Target()}, parts), r.convert); ok && r.checkZone(name, args) {
			return expr.Method(name, expr.Raw, at, args...)
		}
		return nil
	case name == operators.Has:
		return r.has(parts, at)
	case name == operators.Index && r.isRoot(parts[0].AsIdent()):
		if field, isText := parts[1].AsLiteral().(types.String); isText {
			return r.rootField(parts[0].AsIdent(), text.NFC(string(field)), at)
		}
	}
	args, ok := translateAll(parts, r.convert)
	if isOperator := strings.ContainsAny(name[:1], "_@!-"); !ok || isOperator && !r.count(max(len(args)-1, 1), at) {
		return nil
	}
	return r.apply(name, args, at)
}

func (r *rawTranslator) apply(name string, args []*expr.Node, at diag.Span) *expr.Node {
	switch name {
	case operators.LogicalAnd:
		return expr.And(at, args...)
	case operators.LogicalOr:
		return expr.Or(at, args...)
	case operators.Index:
		return r.index(args[0], args[1], at)
	case operators.In:
		if args[1].Type.Kind == expr.KindList && !r.comparable(at, args...) {
			return nil
		}
		args[1] = asNumbers(args[1], args[0].Type)
		if !r.checkMembers(expr.ListOf(args[0].Type), args[1]) || args[1].Type.Kind == expr.KindList && !r.checkMembers(args[1].Type.Item, args[0]) {
			return nil
		}
	case operators.Equals, operators.NotEquals:
		// Only a value of raw CEL's own can be null; for Ward's, null means absent.
		if left, right := args[0].Type, args[1].Type; (left == expr.Null) != (right == expr.Null) && left.Kind != expr.KindRaw && right.Kind != expr.KindRaw {
			return r.nullTest(name, args[0], args[1], at)
		}
		if !r.comparable(at, args...) || !r.checkMembers(args[0].Type, args[1]) || !r.checkMembers(args[1].Type, args[0]) {
			return nil
		}
		fallthrough
	case operators.Less, operators.LessEquals, operators.Greater, operators.GreaterEquals,
		operators.Add, operators.Subtract, operators.Multiply, operators.Divide:
		args[0], args[1] = asNumbers(args[0], args[1].Type), asNumbers(args[1], args[0].Type)
		if slices.Contains(rawArithmetic, name) && args[0].Type == expr.Number && args[1].Type == expr.Number {
			return calculate(name, args[0], args[1], at)
		}
		if timed := onTimes(name, args[0], args[1], at); timed != nil {
			return timed
		}
	case "within":
		if len(args) == 3 && args[0].Type.Kind == expr.KindHierarchy && !r.checkWithin(args) {
			return nil
		}
	case "timestamp", "duration", "date", "cidrcontains", "hour", "minute", "weekday":
		// CEL itself has neither dates nor days in a duration, so those become constants here.
		checked, ok := r.checkLiteral(name, args, at)
		if !ok || checked != nil && len(args) == 1 && name != "timestamp" {
			return checked
		}
	}
	return expr.Call(name, expr.Raw, at, args...)
}

// checkZone refuses a constant zone that a timestamp's method could not take.
func (r *rawTranslator) checkZone(method string, args []*expr.Node) bool {
	last := args[len(args)-1]
	zone, _ := r.folded(last).Text()
	err := eval.CheckZonedMethod(method, zone)
	if err != nil {
		r.errorf(last.Span, "%v", err)
	}
	return err == nil
}

// asNumbers lets 18 stand for 18.0 beside one of Ward's numbers.
func asNumbers(n *expr.Node, beside *expr.Type) *expr.Node {
	if beside.Kind != expr.KindNumber {
		return n
	}
	if whole, ok := n.Value.(types.Int); ok {
		return expr.Const(types.Double(whole), expr.Number, n.Span)
	}
	if n.Op != expr.OpList || n.Value != nil {
		return n
	}
	items := make([]*expr.Node, len(n.Args))
	for i, item := range n.Args {
		items[i] = asNumbers(item, beside)
	}
	return expr.List(n.Span, items...)
}

func (r *rawTranslator) has(args []ast.Expr, at diag.Span) *expr.Node {
	if len(args) != 1 || args[0].Kind() != ast.SelectKind {
		r.errorf(at, "CEL: has() takes one field, as in has(resource.age)")
		return nil
	}
	if field := r.convert(args[0]); field != nil {
		return expr.And(at, presence(field, at)...)
	}
	return nil
}

func (r *rawTranslator) loop(call ast.CallExpr, at diag.Span) *expr.Node {
	macro, parts := call.FunctionName(), call.Args()
	if len(parts) != 2 && (len(parts) != 3 || macro != operators.Map) || parts[0].Kind() != ast.IdentKind {
		r.errorf(at, "CEL: %s takes a name and an expression, as in list.%[1]s(x, …)", macro)
		return nil
	}
	collection := r.convert(call.Target())
	if collection == nil {
		return nil
	}
	item := itemType(collection)
	if collection.Type.Kind == expr.KindMap {
		item = expr.String
	}
	variable := r.loopVariable(parts[0].AsIdent(), item, at)
	r.bindings = append(r.bindings, binding{parts[0].AsIdent(), variable, variable.Name})
	bodies, ok := translateAll(parts[1:], r.convert)
	r.bindings = r.bindings[:len(r.bindings)-1]
	if !ok {
		return nil
	}
	if len(bodies) == 2 {
		collection = expr.Loop(operators.Filter, expr.Raw, at, collection, variable, bodies[0])
	}
	return expr.Loop(macro, expr.Raw, at, collection, variable, bodies[len(bodies)-1])
}
