package compiler

import (
	"math"
	"slices"
	"time"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// CEL's timestamps end with the year 9999, and its durations at 292 years. Records use such
// far dates for "never" and "always", so a comparison of times is rearranged until none of
// its parts can overflow.

// timeTerms are the parts of a sum of timestamps and durations.
type timeTerms struct {
	added, subtracted []*expr.Node
	shifts            []shift
}

// shift is a duration in a sum.
type shift struct {
	by       *expr.Node
	negative bool
}

func (s *timeTerms) gather(n *expr.Node, negative bool) {
	switch {
	case n.IsCall(operators.Add), n.IsCall(operators.Subtract):
		s.gather(n.Args[0], negative)
		s.gather(n.Args[1], negative != n.IsCall(operators.Subtract))
	case n.Type.Kind == expr.KindDuration:
		s.shifts = append(s.shifts, shift{n, negative})
	case negative:
		s.subtracted = append(s.subtracted, n)
	default:
		s.added = append(s.added, n)
	}
}

// compare builds left OPERATOR right.
func compare(operator string, left, right *expr.Node, at diag.Span) *expr.Node {
	written := expr.Call(operator, expr.Bool, at, left, right)
	safe := rearranged(operator, left, right, at)
	if safe == nil {
		return written
	}
	safe.Written = written.HCL(300)
	return safe
}

// rearranged returns nil for a comparison that is best left as it is.
func rearranged(operator string, left, right *expr.Node, at diag.Span) *expr.Node {
	test := func(left, right *expr.Node) *expr.Node { return expr.Call(operator, expr.Bool, at, left, right) }
	var sum timeTerms
	if left.Type.Kind == expr.KindTimestamp || left.Type.Kind == expr.KindDuration {
		sum.gather(left, false)
		sum.gather(right, true)
	}
	if len(sum.added) != 1 || len(sum.subtracted) != 1 || len(sum.shifts) == 0 || !sum.isPlain() {
		return nil
	}
	// The comparison is now a - b + shifts OPERATOR 0.
	a, b := sum.added[0], sum.subtracted[0]
	switch {
	case a == left && isNearOurTime(b), b == right && isNearOurTime(a):
		return nil
	case isNearOurTime(b):
		return test(a, sum.shifted(b, true, at))
	case isNearOurTime(a):
		return test(sum.shifted(a, false, at), b)
	}
	// Two times that lie further apart than any duration are ordered alike with the shifts or without.
	gap := sum.shifted(nil, true, at)
	far := test(a, b)
	if gap.Value == nil {
		// An unknown duration must leave the comparison unknown.
		far = test(a, expr.Call(operators.Conditional, expr.Timestamp, at, expr.Call(operators.Equals, expr.Bool, at, gap, gap), b, b))
	}
	return expr.Call(operators.Conditional, expr.Bool, at, areFarApart(a, b, at), far, test(expr.Call(operators.Subtract, expr.Duration, at, a, b), gap))
}

// isPlain holds if every part has a type of Ward's, and the shifts surely add up to one duration.
func (s *timeTerms) isPlain() bool {
	total := 0.0
	for _, shift := range s.shifts {
		length, isConstant := shift.by.Value.(types.Duration)
		if !isConstant && len(s.shifts) > 1 {
			return false
		}
		total += math.Abs(float64(length.Duration))
	}
	return total < math.MaxInt64 && s.added[0].Type.Kind == expr.KindTimestamp && s.subtracted[0].Type.Kind == expr.KindTimestamp
}

// isNearOurTime holds for a timestamp that no duration can take out of range.
func isNearOurTime(n *expr.Node) bool {
	if instant, ok := n.Value.(types.Timestamp); ok {
		return instant.Year() > 300 && instant.Year() < 9700
	}
	return n.Op == expr.OpRead && n.Variable.Slot == model.SlotNow
}

// shifted adds the shifts to a timestamp, or takes them from it. With nil it gives their sum.
func (s *timeTerms) shifted(n *expr.Node, reversed bool, at diag.Span) *expr.Node {
	for _, shift := range s.shifts {
		subtract := shift.negative != reversed
		if n == nil && !subtract {
			n = shift.by
			continue
		}
		if n == nil {
			n = expr.Const(types.Duration{}, expr.Duration, at)
		}
		operator := operators.Add
		if subtract {
			operator = operators.Subtract
		}
		n = expr.Call(operator, n.Type, at, n, shift.by)
	}
	return n
}

func areFarApart(a, b *expr.Node, at diag.Span) *expr.Node {
	longest := expr.Const(types.Double(math.MaxInt64/int64(time.Second)+1), expr.Number, at)
	seconds := func(t *expr.Node) *expr.Node {
		return expr.Call("double", expr.Number, at, expr.Call("int", expr.Raw, at, t))
	}
	after := func(a, b *expr.Node) *expr.Node {
		return expr.Call(operators.Greater, expr.Bool, at, expr.Call(operators.Subtract, expr.Number, at, seconds(a), seconds(b)), longest)
	}
	return expr.Or(at, after(a, b), after(b, a))
}

// onTimes gives raw CEL's sums and comparisons of Ward's times their HCL meaning. It returns
// nil for any other operands.
func onTimes(operator string, left, right *expr.Node, at diag.Span) *expr.Node {
	symbol, _ := operators.FindReverse(operator)
	if result := timeSums[timeSum{left.Type.Kind, symbol, right.Type.Kind}]; result != nil {
		return expr.Call(operator, result, at, left, right)
	}
	if slices.Contains(rawArithmetic, operator) || left.Type != right.Type || left.Type != expr.Timestamp && left.Type != expr.Duration {
		return nil
	}
	return compare(operator, left, right, at)
}
