package solver

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
)

// This file picks, of the values that will do, those that a person would write.

// usualTime is a Monday morning. It is fixed, so that answers repeat.
var usualTime = time.Date(2027, 1, 4, 10, 0, 0, 0, time.UTC)

// usualValue is that of a scalar of which nothing is demanded.
func usualValue(n *node) ref.Val {
	switch n.kind() {
	case expr.KindNumber:
		return types.Double(0)
	case expr.KindBool:
		return types.False
	case expr.KindTimestamp:
		return types.Timestamp{Time: usualTime}
	case expr.KindDate:
		return types.String(usualTime.Format(time.DateOnly))
	case expr.KindDuration:
		return types.Duration{Duration: time.Hour}
	}
	return types.String(hintFor(n))
}

var hints = map[string]string{
	"subject.id": "someone", "subject.organisation": "elsewhere", "resource.id": "r1", "context.justification": "a reason",
}

// hintFor is a string for a node that may be anything.
func hintFor(n *node) string {
	switch {
	case n.form == formula.Variable:
		return cmp.Or(hints[n.name], "nobody")
	case n.form == formula.Field:
		return n.name + "-1"
	case n.isCall(formula.Keys):
		return "key"
	case n.form == formula.Item, n.form == formula.Entry:
		return hintFor(n.args[0])
	}
	return "other"
}

// isFarFetched holds for a bound that only marks where some function stops being known.
func isFarFetched(limit ref.Val, kind expr.Kind) bool {
	switch v := limit.(type) {
	case types.Double:
		return math.Abs(float64(v)) > 1e14
	case types.Timestamp:
		return v.Year() < 1800 || v.Year() > 2250
	case types.String:
		return kind == expr.KindDate && (v < "1800" || v > "2250")
	}
	return false
}

// grains are the steps to which a value is rounded, the plainest first.
var grains = []struct {
	number float64
	time   time.Duration
}{{1, time.Hour}, {0.5, time.Minute}, {0.125, time.Second}}

// roundedUp returns the least value at or above v that is a multiple of a grain.
func roundedUp(v ref.Val, grain int) ref.Val {
	switch v := v.(type) {
	case types.Double:
		return types.Double(math.Ceil(float64(v)/grains[grain].number)*grains[grain].number + 0)
	case types.Timestamp:
		return types.Timestamp{Time: v.Time.Add(grains[grain].time - 1).Truncate(grains[grain].time)}
	case types.Duration:
		rounded := v.Truncate(grains[grain].time)
		if rounded < v.Duration {
			rounded += grains[grain].time
		}
		return types.Duration{Duration: max(rounded, v.Duration)} // The sum may have overflowed.
	}
	return v
}

// shifted returns a value some plain steps away: ones, hours or days. It may return nil.
func shifted(v ref.Val, steps int) ref.Val {
	switch v := v.(type) {
	case types.Double:
		return v + types.Double(steps)
	case types.Timestamp:
		return types.Timestamp{Time: v.Time.Add(time.Duration(steps) * time.Hour)}
	case types.Duration:
		return types.Duration{Duration: v.Duration + time.Duration(steps)*time.Hour}
	}
	return addToDate(v, 0, steps)
}

// makePlain returns a solution in which a node is near its usual value, or else near a bound, and round.
func (o *orderedProblem) makePlain(n *node, floors, fallback map[*node]ref.Val) map[*node]ref.Val {
	from := func(start ref.Val) map[*node]ref.Val {
		raised := maps.Clone(floors)
		if formula.Compare(start, raised[n]) > 0 {
			raised[n] = start
		}
		return o.solve(raised, o.edges)
	}
	for _, start := range o.starts(n) {
		found := from(start)
		if found == nil {
			continue
		}
		for grain := range grains {
			// Rounding may land on a value that is ruled out, and so go on to one that is not round.
			for rounded, tries := found, 0; rounded != nil && tries < 8; tries++ {
				if formula.Compare(roundedUp(rounded[n], grain), rounded[n]) == 0 {
					return rounded
				}
				rounded = from(roundedUp(rounded[n], grain))
			}
		}
		return found
	}
	return fallback
}

// starts returns the usual value, and then values a little below the bounds under that, the highest first.
func (o *orderedProblem) starts(n *node) []ref.Val {
	usual := usualValue(n)
	anchors := []ref.Val{usual}
	for _, other := range o.open {
		if other.kind() != n.kind() {
			continue
		}
		if o.fixed[other] != nil {
			anchors = append(anchors, o.fixed[other])
		}
		for _, c := range o.own[other] {
			for _, arg := range c.test.args {
				if arg.isConstant() && c.test.isCall(formula.Less) && testedAgainstConstants(c.test) == other {
					anchors = append(anchors, arg.value)
				}
			}
		}
	}
	starts := []ref.Val{usual}
	for _, anchor := range anchors {
		for _, steps := range []int{-1, -24, -24 * 8} {
			if start := shifted(anchor, steps); start != nil && formula.Compare(start, usual) < 0 {
				starts = append(starts, start)
			}
		}
	}
	slices.SortFunc(starts, func(a, b ref.Val) int { return formula.Compare(b, a) })
	const mostStarts = 40
	return starts[:min(len(starts), mostStarts)]
}
