package solver

import (
	"math/big"
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
)

// model is the part of sat's model that makes the goals true, on its way to a request. Any other
// test may come out as it likes.
type model struct {
	*Solver
	marked map[*gate]bool
	// tests are all that it rests on, and constraints those of them that only values can settle.
	tests, constraints []constraint
	// touched are the nodes that those read, in the order in which they were met.
	touched   []*node
	isTouched map[*node]bool
	// parts has the touched fields and entries of each node.
	parts map[*node][]*node
	lists map[*node]*items
	// listOrder has the keys of lists, in the order in which they were met.
	listOrder []*node
	values    map[*node]ref.Val
	// endless has a clause for each search that gets no new item. It says that an old one serves, which may be wrong.
	endless [][]literal
	// incomplete is set once a clause has been added that sat must see first.
	incomplete bool
}

// constraint is a test with the value that it must have.
type constraint struct {
	test  *node
	holds bool
}

func (s *Solver) justify(goals []literal) *model {
	m := &model{
		Solver: s, marked: map[*gate]bool{}, isTouched: map[*node]bool{}, parts: map[*node][]*node{},
		lists: map[*node]*items{}, values: map[*node]ref.Val{},
	}
	for _, goal := range goals {
		m.mark(goal)
	}
	for _, l := range s.watched {
		m.markAsItIs(l)
	}
	for before := -1; before != len(m.marked)+len(m.touched) && s.steps >= 0; {
		before = len(m.marked) + len(m.touched)
		for i := 0; i < len(m.listOrder); i++ {
			m.fillList(m.listOrder[i])
		}
	}
	m.incomplete = m.incomplete || s.steps < 0
	return m
}

// mark has the model rest on a literal, which must be true in it or else new.
func (m *model) mark(l literal) {
	if !m.isTrue(l) {
		m.incomplete = true
		return
	}
	if m.marked[l.gate] {
		return
	}
	m.steps--
	m.marked[l.gate] = true
	switch {
	case l.op == formula.Holds:
		m.markTest(constraint{l.test, l.holds})
	case l.op == formula.Some:
		m.touch(l.search.list)
		list := m.itemsOf(l.search.list)
		list.searches = append(list.searches, l)
	case l.holds:
		for _, part := range l.parts {
			m.mark(part)
		}
	default:
		m.mark(m.plainestFalse(l.parts).not())
	}
}

// markAsItIs marks a literal or its negation, and reports whether it is true.
func (m *model) markAsItIs(l literal) bool {
	holds := m.isTrue(l)
	m.mark(l.is(holds))
	return holds
}

// plainestFalse picks, of the parts that are false, one that adds least to the model.
func (m *model) plainestFalse(parts []literal) (best literal) {
	m.steps -= len(parts) / 8
	cost := func(l literal) int {
		switch {
		case m.marked[l.gate]:
			return 0
		case l.op != formula.Holds:
			return 2
		case readsComputed(l.test):
			return 3
		}
		return 1
	}
	for _, part := range parts {
		if m.isTrue(part.not()) && (best.gate == nil || cost(part) < cost(best)) {
			best = part
		}
	}
	return best
}

func (m *model) markTest(c constraint) {
	m.tests = append(m.tests, c)
	if isConstraint(c.test) {
		m.constraints = append(m.constraints, c)
	}
	m.values[c.test] = types.Bool(c.holds)
	m.touch(c.test)
}

func (m *model) touch(n *node) {
	if m.isTouched[n] || n.isConstant() {
		return
	}
	m.isTouched[n] = true
	for _, arg := range n.args {
		m.touch(arg)
	}
	m.touched = append(m.touched, n)
	isPart := n.form == formula.Field || n.form == formula.Entry
	if isPart {
		m.parts[n.args[0]] = append(m.parts[n.args[0]], n)
	}
	switch {
	case n.isCall(formula.Length) && n.args[0].kind() == expr.KindList, isPart && n.args[0].kind() == expr.KindList:
		m.touch(m.lengthOf(n.args[0]))
		m.itemsOf(n.args[0]).isCounted = true
	case n.isCall(formula.Keys):
		m.itemsOf(n)
	case n.isCall(formula.Sum), n.isCall(formula.Difference):
		m.orderShifts(n)
	}
	for _, f := range n.facts {
		if m.markAsItIs(f.arguments) {
			m.mark(f.result)
			break
		}
	}
}

// holds reports whether the model rests on a literal.
func (m *model) holds(test literal) bool { return m.marked[test.gate] && m.isTrue(test) }

// testOf returns what the model says of a test on a node, if it says anything.
func (m *model) testOf(name string, n *node) (holds, isSaid bool) {
	value := m.values[m.call(name, expr.Bool, n)]
	return value == types.True, value != nil
}

// orderShifts relates a node plus a constant to that node, and to the same plus other constants.
func (m *model) orderShifts(n *node) {
	base, by := shiftOf(n)
	if base == nil {
		return
	}
	relate := func(other *node, order int) {
		low, high := n, other
		if order > 0 {
			low, high = other, n
		}
		// Floats round, so that a larger shift may give the same sum.
		lemmas := []literal{m.less(high, low).not()}
		if order == 0 {
			lemmas = append(lemmas, m.less(low, high).not())
		} else if n.kind() == expr.KindTimestamp || other == base && isMovedBy(base, by) {
			lemmas = append(lemmas, m.less(low, high))
		}
		for _, lemma := range lemmas {
			if !m.isTrue(lemma) {
				m.require(lemma)
			}
			m.mark(lemma)
		}
	}
	relate(base, by.Sign())
	for _, other := range slices.Clone(m.touched) {
		if otherBase, otherBy := shiftOf(other); other != n && otherBase == base {
			relate(other, by.Cmp(otherBy))
		}
	}
}

// isMovedBy reports whether adding a constant to a number surely changes it. Below 2^53, floats lie at most 1 apart.
func isMovedBy(number *node, by *big.Float) bool {
	return (number.isGiven() || isWhole(number)) && new(big.Float).Abs(by).Cmp(big.NewFloat(1)) >= 0
}

// shiftOf takes apart a number or a timestamp that is another plus a constant.
func shiftOf(n *node) (base *node, by *big.Float) {
	if !n.isCall(formula.Sum) && !n.isCall(formula.Difference) || n.kind() == expr.KindDuration {
		return nil, nil
	}
	base, shift := n.args[0], n.args[1]
	if n.isCall(formula.Sum) && base.isConstant() {
		base, shift = shift, base
	}
	switch amount := shift.value.(type) {
	case types.Double:
		by = big.NewFloat(float64(amount))
	case types.Duration:
		by = new(big.Float).SetInt64(int64(amount.Duration))
	default:
		return nil, nil
	}
	if n.isCall(formula.Difference) {
		by.Neg(by)
	}
	return base, by
}
