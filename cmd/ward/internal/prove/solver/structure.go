package solver

import (
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
)

// checkStructure adds what the values show to be missing about lists, maps and objects.
func (m *model) checkStructure() {
	for _, list := range m.listOrder {
		if items := m.lists[list]; items.isCounted && items.closure == nil {
			m.bound(list)
		}
	}
	for _, n := range slices.Clone(m.touched) {
		if n.kind() == expr.KindMap {
			m.joinEntries(n)
		}
	}
	for _, c := range slices.Clone(m.tests) {
		if c.test.isCall(formula.OnlyFields) && c.holds {
			m.keepToFields(c.test)
		}
	}
}

// bound has sat try a list with no more items than its length says.
func (m *model) bound(list *node) {
	length := m.valueOf(m.lengthOf(list)).(types.Double)
	if length <= longestClosure {
		m.addClosure(list, int(length))
		m.incomplete = true
	}
}

func (s *Solver) addClosure(list *node, length int) {
	at, exists := slices.BinarySearchFunc(list.closures, length, func(c closure, length int) int { return c.length - length })
	if !exists {
		list.closures = slices.Insert(list.closures, at, closure{length, s.less(s.number(length), s.lengthOf(list)).not()})
	}
}

// joinEntries makes the entries of a map agree if their keys have come out equal.
func (m *model) joinEntries(whole *node) {
	parts := slices.Clone(m.parts[whole])
	for i, a := range parts {
		for _, b := range parts[:i] {
			if a.args[1] != b.args[1] && m.valueOf(a.args[1]) == m.valueOf(b.args[1]) {
				m.join(m.equal(a.args[1], b.args[1]), a, b)
			}
		}
	}
}

// join says that two nodes are alike where a literal is true, in all that the model reads of them.
func (m *model) join(when literal, a, b *node) {
	agree := func(x, y literal) {
		if m.marked[x.gate] && m.marked[y.gate] && m.isTrue(x) != m.isTrue(y) {
			m.require(when.not(), x.not(), y)
			m.require(when.not(), x, y.not())
			m.needs(when)
		}
	}
	switch {
	case a.kind() != b.kind():
		return
	case a.path == nil && a.kind() == expr.KindRaw:
		agree(m.present(a), m.present(b))
		return
	case a.kind() == expr.KindBool:
		agree(m.atom(a), m.atom(b))
	case a.isScalar() && m.values[a] != nil && m.values[b] != nil && formula.Compare(m.values[a], m.values[b]) != 0:
		m.require(when.not(), m.equal(a, b))
		m.needs(when, m.equal(a, b))
	}
	agree(m.wellFormed(a), m.wellFormed(b))
	for _, x := range m.parts[a] {
		for _, y := range m.parts[b] {
			if x.form == formula.Field && y.form == formula.Field && x.name == y.name {
				m.join(when, x, y)
			}
		}
	}
}

// needs has every later model rest on some literals, whichever way they are.
func (m *model) needs(literals ...literal) {
	for _, l := range literals {
		if !slices.Contains(m.watched, l) {
			m.watched = append(m.watched, l)
		}
	}
	m.incomplete = true
}

// keepToFields takes a test that an object has only some fields, which the model makes true.
func (m *model) keepToFields(only *node) {
	object, own := only.args[0], literal{only.gate, true}
	isListed := func(test *node, name string) bool {
		return slices.Contains(test.term.Choices, ref.Val(types.String(name)))
	}
	for _, part := range m.parts[object] {
		if part.path == nil && !isListed(only, part.name) && m.holds(m.present(part)) {
			m.require(own.not(), m.present(part).not())
			m.incomplete = true
		}
	}
	for _, c := range slices.Clone(m.tests) {
		if c.holds || !c.test.isCall(formula.OnlyFields) || c.test.args[0] != object {
			continue
		}
		// What breaks the other test must be a field that this one lists.
		var breakers []literal
		for _, name := range only.term.Choices {
			if name := string(name.(types.String)); !isListed(c.test, name) {
				breakers = append(breakers, m.present(m.path(formula.Field, name, object)))
			}
		}
		if !slices.ContainsFunc(breakers, m.holds) {
			m.require(append(slices.Clip(breakers), own.not(), literal{c.test.gate, true})...)
			m.needs(breakers...)
		}
	}
}
