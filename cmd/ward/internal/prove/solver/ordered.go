package solver

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Numbers, dates and times are discrete: a float has a next one. So the least values that meet
// all bounds are found by raising each node only as far as it must go, and that is exact.

func (s *Solver) solveOrdered(p *problem, plainly bool, values map[*node]ref.Val) verdict {
	shareClocks(p)
	edges, unequal := edgesOf(p.between)
	o := &orderedProblem{s, p, edges, unequal, map[*node]ref.Val{}}
	floors := map[*node]ref.Val{}
	for _, n := range p.open {
		floors[n], _ = extremes(n)
	}
	least := o.solve(floors, o.edges)
	if least == nil && s.steps < 0 {
		return unsure
	}
	if least == nil {
		return impossible
	}
	if plainly {
		// Each is tried from the floors, since least has already settled which of two unequal nodes is the lower.
		for _, n := range p.open {
			least = o.makePlain(n, floors, least)
			floors[n], o.fixed[n] = least[n], least[n]
		}
	}
	maps.Copy(values, least)
	return possible
}

type orderedProblem struct {
	*Solver
	*problem
	edges, unequal []edge
	// fixed are the values that may not rise any more.
	fixed map[*node]ref.Val
}

// solve returns values at or above the floors that meet every constraint, or nil.
func (o *orderedProblem) solve(floors map[*node]ref.Val, edges []edge) map[*node]ref.Val {
	values := maps.Clone(floors)
	if o.hasStrictCycle(edges) || !o.raise(values, edges) {
		return nil
	}
	for _, pair := range o.unequal {
		if formula.Compare(values[pair.low], values[pair.high]) != 0 {
			continue
		}
		if found := o.solve(values, append(slices.Clip(edges), pair)); found != nil || o.steps < 0 {
			return found
		}
		return o.solve(values, append(slices.Clip(edges), edge{pair.high, pair.low, true}))
	}
	return values
}

// raise makes the values the least that meet all but the inequalities, and reports whether there are any.
func (o *orderedProblem) raise(values map[*node]ref.Val, edges []edge) bool {
	lift := func(n *node, floor ref.Val) bool {
		values[n] = o.least(n, floor)
		return values[n] != nil && (o.fixed[n] == nil || formula.Compare(values[n], o.fixed[n]) == 0)
	}
	for _, n := range o.open {
		if !lift(n, values[n]) {
			return false
		}
	}
	for changed := true; changed; {
		changed = false
		for _, e := range edges {
			o.steps--
			floor := values[e.low]
			if order := formula.Compare(floor, values[e.high]); order < 0 || order == 0 && !e.strict {
				continue
			}
			if e.strict {
				floor = next(floor)
			}
			changed = true
			if !lift(e.high, floor) {
				return false
			}
		}
	}
	return true
}

// least returns a node's least value, from a floor, that meets its own constraints, or nil.
func (o *orderedProblem) least(n *node, v ref.Val) ref.Val {
	var clock []constraint
	for _, c := range o.own[n] {
		if testedAgainstConstants(c.test) != n {
			clock = append(clock, c)
		}
	}
	_, most := extremes(n)
	for v != nil && formula.Compare(v, most) <= 0 && o.steps >= 0 {
		before := v
		if number, isNumber := v.(types.Double); isNumber && isWhole(n) {
			v = types.Double(math.Ceil(float64(number)) + 0)
		}
		for _, c := range o.own[n] {
			o.steps--
			if v != nil && testedAgainstConstants(c.test) == n && o.passes(c.test, v) != c.holds {
				v = advance(c, v)
			}
		}
		if v != nil && len(clock) > 0 && formula.Compare(v, before) == 0 {
			v = o.nextOnClock(v.(types.Timestamp).Time, clock)
		}
		if v != nil && formula.Compare(v, before) == 0 {
			return v
		}
	}
	return nil
}

// advance returns the next value that might meet a constraint that v does not, or nil.
func advance(c constraint, v ref.Val) ref.Val {
	first, last := c.test.args[0], c.test.args[len(c.test.args)-1]
	switch {
	case c.test.isCall(formula.Less) && last.isConstant() && !c.holds:
		return last.value
	case c.test.isCall(formula.Less) && first.isConstant() && c.holds:
		return next(first.value)
	case c.test.isCall(formula.Less):
		return nil
	case !c.holds:
		return next(v)
	}
	choices := []ref.Val{last.value}
	if c.test.isCall(formula.Among) {
		choices = c.test.term.Choices
	}
	if at, _ := slices.BinarySearchFunc(choices, v, formula.Compare); at < len(choices) {
		return choices[at]
	}
	return nil
}

// next returns the value just above, or nil.
func next(v ref.Val) ref.Val {
	switch v := v.(type) {
	case types.Double:
		return types.Double(math.Nextafter(float64(v), math.Inf(1)))
	case types.Timestamp:
		return types.Timestamp{Time: v.Time.Add(1)}
	case types.Duration:
		if v.Duration == math.MaxInt64 {
			return nil
		}
		return types.Duration{Duration: v.Duration + 1}
	}
	return addToDate(v, 0, 1)
}

// addToDate returns nil outside the years 1 to 9999.
func addToDate(date ref.Val, years, days int) ref.Val {
	day, _ := text.ParseDate(string(date.(types.String)))
	day = day.AddDate(years, 0, days)
	if !text.InTimeRange(day) {
		return nil
	}
	return types.String(day.Format(time.DateOnly))
}

func isWhole(n *node) bool { return (&formula.Term{Form: n.form, Name: n.name}).IsWhole() }

// extremes bound what a node can be. Where a computed one is unknown, it may be anything.
func extremes(n *node) (least, most ref.Val) {
	least, most = formula.Extremes(n.kind())
	switch {
	case n.isCall(formula.Hour):
		return types.Double(0), types.Double(23)
	case n.isCall(formula.Minute):
		return types.Double(0), types.Double(59)
	case n.isCall(formula.Length), n.isCall(formula.Years):
		return types.Double(0), most
	case n.isGiven() || isWhole(n):
	case n.kind() == expr.KindNumber:
		return types.Double(math.Inf(-1)), types.Double(math.MaxFloat64)
	case n.kind() == expr.KindTimestamp:
		// This leaves room for the order among shifts to hold where they overflow.
		return types.Timestamp{Time: time.Date(-20000, 1, 1, 0, 0, 0, 0, time.UTC)}, types.Timestamp{Time: time.Date(30000, 1, 1, 0, 0, 0, 0, time.UTC)}
	}
	return least, most
}
