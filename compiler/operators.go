package compiler

import (
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

func (t *translator) unary(e *syntax.Expr) *expr.Node {
	if !t.count(1, e.Span) {
		return nil
	}
	if e.Text == "!" {
		if operand := t.condition(e.Args[0], "the operand of !"); operand != nil {
			return expr.Not(operand, e.Span)
		}
		return nil
	}
	operand := t.translate(e.Args[0])
	if operand == nil {
		return nil
	}
	if operand.Type.Kind == expr.KindDuration {
		return expr.Call(operators.Subtract, expr.Duration, e.Span, expr.Const(types.Duration{}, expr.Duration, e.Span), operand)
	}
	if !t.expect(operand, expr.KindNumber, e.Span, "the operand of -") {
		return nil
	}
	if n, isConstant := operand.Value.(types.Double); isConstant {
		return expr.Const(0-n, expr.Number, e.Span)
	}
	return expr.Call(operators.Negate, expr.Number, e.Span, operand)
}

// operands flattens a chain of one operator.
func operands(into []*syntax.Expr, e *syntax.Expr, operator string) []*syntax.Expr {
	if e.Kind != syntax.Binary || e.Text != operator {
		return append(into, e)
	}
	return operands(operands(into, e.Args[0], operator), e.Args[1], operator)
}

func (t *translator) binary(e *syntax.Expr) *expr.Node {
	if e.Text == "&&" || e.Text == "||" {
		return t.logical(e)
	}
	if !t.count(1, e.Span) {
		return nil
	}
	sides, ok := translateAll(e.Args, t.translate)
	if !ok {
		return nil
	}
	name, _ := operators.Find(e.Text)
	switch e.Text {
	case "==", "!=":
		return t.equality(name, sides[0], sides[1], e.Span)
	case "<", "<=", ">", ">=":
		common := t.unify(sides[0], sides[1], e.Span, "cannot compare %s with %s")
		if common == nil {
			return nil
		}
		if !common.Is(expr.KindNumber) && !common.Is(expr.KindTimestamp) && !common.Is(expr.KindDuration) && !common.Is(expr.KindDate) {
			t.errorf(e.Span, "%s orders numbers, timestamps, dates and durations, not %s", e.Text, article(common))
			return nil
		}
		return compare(name, sides[0], sides[1], e.Span)
	}
	return t.arithmetic(e, name, sides[0], sides[1])
}

func (t *translator) logical(e *syntax.Expr) *expr.Node {
	parts := operands(nil, e, e.Text)
	if !t.count(len(parts)-1, e.Span) {
		return nil
	}
	terms := make([]*expr.Node, len(parts))
	for i, part := range parts {
		terms[i] = t.condition(part, "each side of "+e.Text)
	}
	switch {
	case slices.Contains(terms, nil):
		return nil
	case e.Text == "&&":
		return expr.And(e.Span, terms...)
	}
	return expr.Or(e.Span, terms...)
}

func (t *translator) equality(operator string, left, right *expr.Node, at diag.Span) *expr.Node {
	if left.Type == expr.Null || right.Type == expr.Null {
		return t.nullTest(operator, left, right, at)
	}
	if !t.comparable(at, left, right) || t.unify(left, right, at, "cannot compare %s with %s") == nil || !t.checkMembers(left.Type, right) || !t.checkMembers(right.Type, left) {
		return nil
	}
	return compare(operator, left, right, at)
}

// comparable refuses objects, and collections of them.
func (t *translator) comparable(at diag.Span, operands ...*expr.Node) bool {
	if slices.ContainsFunc(operands, func(n *expr.Node) bool { return n.Type.HoldsObject() }) {
		t.errorf(at, "objects are not compared whole").Hint = "compare their fields, as in anytrue([for x in list : x.id == subject.id])"
		return false
	}
	return true
}

// unify reports two types that do not go together. The format takes both.
func (t *translator) unify(a, b *expr.Node, at diag.Span, format string) *expr.Type {
	common := expr.Unify(a.Type, b.Type)
	if common != nil {
		return common
	}
	d := t.errorf(at, format, article(a.Type), article(b.Type))
	if _, isText := a.Text(); isText || b.Type.Kind == expr.KindList {
		a, b = b, a
	}
	switch _, isText := b.Text(); {
	case a.Type.Kind == expr.KindList && expr.Unify(a.Type.Item, b.Type) != nil:
		d.Hint = "to look in a list, write contains(list, item)"
	case isText && (a.Type.Kind == expr.KindNumber || a.Type.Kind == expr.KindBool):
		d.Hint = "write the " + a.Type.String() + " without quotes"
	case a.Type == expr.Date && b.Type == expr.Timestamp, a.Type == expr.Timestamp && b.Type == expr.Date:
		d.Hint = `date(t, "Zone") gives the day of a timestamp`
	case isText && b.Type != expr.Date && (a.Type.Kind == expr.KindTimestamp || a.Type.Kind == expr.KindDuration || a.Type == expr.Date):
		d.Hint = "write " + a.Type.String() + "(" + b.CEL() + ")"
	}
	return nil
}

func (t *translator) conditional(e *syntax.Expr) *expr.Node {
	if !t.count(1, e.Span) {
		return nil
	}
	test := t.condition(e.Args[0], "the test of ?:")
	branches, ok := translateAll(e.Args[1:], t.translate)
	if !ok {
		return nil
	}
	common := t.unify(branches[0], branches[1], e.Span, "the branches of ?: must have one type, but are %s and %s")
	if common == nil || test == nil {
		return nil
	}
	return expr.Call(operators.Conditional, common, e.Span, test, branches[0], branches[1])
}
