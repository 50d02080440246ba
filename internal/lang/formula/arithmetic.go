package formula

import (
	"math"
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// A term of the kind number is always finite. Raw CEL goes on with infinities and NaN, of which the
// laws of order do not hold, so a term that may be one has the kind raw.

var arithmetic = map[string]string{operators.Add: Sum, operators.Subtract: Difference, operators.Multiply: Product, operators.Divide: Quotient}

func isArithmetic(n *expr.Node) bool { return n.Op == expr.OpCall && arithmetic[n.Name] != "" }

// finite makes a result unknown if it is infinite or not a number.
func (b *Builder) finite(v value) (checked value) {
	for _, c := range v {
		switch n, isNumber := c.term.Value.(types.Double); {
		case isNumber && (math.IsInf(float64(n), 0) || math.IsNaN(float64(n))):
		case c.term.Form == Constant || c.term.slope != nil:
			checked = append(checked, c)
		case c.term.Kind() == expr.KindNumber:
			checked = append(checked, b.only(b.test(Known, c.term), value{c})...)
		default:
			checked = append(checked, b.only(c.when, b.perhaps(b.apply(eval.FuncFinite, expr.Number, c.term)))...)
		}
	}
	return checked
}

// resultType is the type of the term for an expression that is not looked into.
func resultType(n *expr.Node) *expr.Type {
	alwaysFinite := []string{eval.FuncFinite, operators.Index, "lookup", "hour", "minute", "days", "years"}
	if n.Type.Kind == expr.KindNumber && !slices.Contains(alwaysFinite, n.Name) {
		return expr.Raw
	}
	return n.Type
}

// mayOverflow reports whether a node is arithmetic on numbers whose result may not be finite.
func mayOverflow(n *expr.Node, args []*Term) bool {
	if !isArithmetic(n) || args[0].Kind() != expr.KindNumber || args[1].Kind() != expr.KindNumber {
		return false
	}
	const deepest = 10
	return !(resultBound(arithmetic[n.Name], args, deepest) <= math.MaxFloat64)
}

// resultBound is at least the magnitude of a sum, a difference, a product or a quotient.
func resultBound(name string, args []*Term, depth int) float64 {
	left, right := magnitude(args[0], depth), magnitude(args[1], depth)
	switch {
	case name == Product:
		return left * right
	case name == Quotient && args[1].Form == Constant && right > 0:
		return left / right
	case name == Quotient:
		return math.Inf(1)
	}
	return left + right
}

// magnitude is at least the absolute value of a number. It looks only depth calls deep.
func magnitude(t *Term, depth int) float64 {
	switch {
	case t.Form == Constant:
		return math.Abs(float64(t.Value.(types.Double)))
	case t.IsGiven() || t.IsWhole():
		return syntax.NumberLimit
	case depth > 0 && t.Form == Call && arithmetic[celNames[t.Name]] != "":
		return min(resultBound(t.Name, t.Args, depth-1), math.MaxFloat64)
	}
	return math.MaxFloat64
}
