package compiler

import (
	"math"
	"slices"
	"strings"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"golang.org/x/text/unicode/norm"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

type timeSum struct {
	left     expr.Kind
	operator string
	right    expr.Kind
}

var timeSums = map[timeSum]*expr.Type{
	{expr.KindTimestamp, "+", expr.KindDuration}:  expr.Timestamp,
	{expr.KindDuration, "+", expr.KindTimestamp}:  expr.Timestamp,
	{expr.KindTimestamp, "-", expr.KindDuration}:  expr.Timestamp,
	{expr.KindTimestamp, "-", expr.KindTimestamp}: expr.Duration,
	{expr.KindDuration, "+", expr.KindDuration}:   expr.Duration,
	{expr.KindDuration, "-", expr.KindDuration}:   expr.Duration,
}

func (t *translator) arithmetic(e *syntax.Expr, operator string, left, right *expr.Node) *expr.Node {
	if e.Text == "%" {
		t.errorf(e.Span, "the operator %% is not supported").Hint = `raw CEL has it for whole numbers: cel("int(x) % 2 == 0")`
		return nil
	}
	if result := timeSums[timeSum{left.Type.Kind, e.Text, right.Type.Kind}]; result != nil {
		return expr.Call(operator, result, e.Span, left, right)
	}
	if !left.Type.Is(expr.KindNumber) || !right.Type.Is(expr.KindNumber) {
		d := t.errorf(e.Span, "%s cannot be applied to %s and %s", e.Text, article(left.Type), article(right.Type))
		if left.Type == expr.Date {
			d.Hint = "days(from, to) and years(from, to) count between dates"
		}
		if left.Type.Kind == expr.KindTimestamp {
			d.Hint = `a length of time is written duration("90m")`
		} else if left.Type.Kind == expr.KindString && e.Text == "+" {
			d.Hint = `to join strings, write "${a}${b}"`
		}
		return nil
	}
	return calculate(operator, left, right, e.Span)
}

func calculate(operator string, left, right *expr.Node, at diag.Span) *expr.Node {
	n := expr.Call(operator, expr.Number, at, left, right)
	if bound := magnitude(n, 8); math.IsInf(bound, 0) || math.IsNaN(bound) {
		// CEL goes on with an infinity; Ward's result is unknown.
		return expr.Call(eval.FuncFinite, expr.Number, at, n)
	}
	return n
}

// magnitude returns an upper bound on a number's absolute value, looking only depth operators
// deep. It lets arithmetic that cannot overflow be printed without finite().
func magnitude(n *expr.Node, depth int) float64 {
	if constant, ok := n.Value.(types.Double); ok {
		return math.Abs(float64(constant))
	}
	if n.Op == expr.OpRead || n.Selected() != nil || slices.ContainsFunc([]string{"hour", "minute", "days", "years"}, n.IsCall) || n.IsCall("double") && n.Args[0].IsCall("size") {
		return syntax.NumberLimit
	}
	if n.Op == expr.OpCall && depth > 0 {
		switch n.Name {
		case operators.Add, operators.Subtract:
			return magnitude(n.Args[0], depth-1) + magnitude(n.Args[1], depth-1)
		case operators.Multiply:
			return magnitude(n.Args[0], depth-1) * magnitude(n.Args[1], depth-1)
		case operators.Divide:
			if divisor, ok := n.Args[1].Value.(types.Double); ok {
				return magnitude(n.Args[0], depth-1) / math.Abs(float64(divisor))
			}
			return math.Inf(1)
		}
	}
	return math.MaxFloat64
}

// template joins strings. Joining can break NFC, where a part starts with a
// combining mark, so the result is normalised unless no part can.
func (t *translator) template(e *syntax.Expr) *expr.Node {
	if !t.count(len(e.Args)-1, e.Span) {
		return nil
	}
	var joined *expr.Node
	var constant strings.Builder
	ok, allConstant, staysNFC := true, true, true
	for i, arg := range e.Args {
		part := t.typed(arg, expr.KindString, `a value in "${…}"`)
		ok = ok && part != nil
		if !ok {
			continue
		}
		s, isText := part.Text()
		allConstant = allConstant && isText && constant.Len()+len(s) <= maxConstantBytes
		if allConstant {
			constant.WriteString(s)
		}
		if joined == nil {
			joined = part
		} else {
			joined = expr.Call(operators.Add, expr.String, e.Span, joined, part)
		}
		staysNFC = staysNFC && (i == 0 || isText && (s == "" || norm.NFC.PropertiesString(s).BoundaryBefore()))
	}
	switch {
	case !ok:
		return nil
	case allConstant:
		return expr.Text(text.NFC(constant.String()), e.Span)
	case staysNFC:
		return joined
	}
	return expr.Call(eval.FuncNFC, expr.String, e.Span, joined)
}
