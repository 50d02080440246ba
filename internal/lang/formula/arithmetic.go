package formula

import (
	"math"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Every number is finite: the compiler puts finite() around all that could overflow, in raw CEL too.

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
			checked = append(checked, b.only(c.when, b.perhaps(b.apply(eval.FuncFinite, c.term.Type, c.term)))...)
		}
	}
	return checked
}
