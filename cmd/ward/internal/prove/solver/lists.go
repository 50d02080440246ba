package solver

import (
	"math"
	"slices"
	"strconv"

	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
)

// A list has just the items that the model needs: one for each "some item" that no other serves.
// "Every item" is then said of each of them. Only where its length or a position is read does a
// list get a bound, and its items their places.

// search is "some item of a list passes a test".
type search struct {
	formula *formula.Formula
	outer   *binding
	list    *node
	// options are the items that may serve. Once it has any, one does.
	options []option
	// bounded has the lengths of the closures that it has been related to.
	bounded map[int]bool
}

func newSearch(f *formula.Formula, outer *binding, list *node) *search {
	return &search{formula: f, outer: outer, list: list, bounded: map[int]bool{}}
}

// element is a node that is an item of a list where exists is true.
type element struct {
	item   *node
	exists literal
}

type option struct {
	element
	serves literal
}

// closure says that a list has at most so many items.
type closure struct {
	length int
	holds  literal
}

// longestClosure is the most items that a list gets one by one. A longer one repeats its last.
const longestClosure = 16

// items is what a model knows of a list.
type items struct {
	// searches are literals of gates with a search.
	searches []literal
	live     []element
	// isCounted is set if its length or a position is read, and closure if it then has a bound.
	isCounted bool
	closure   *closure
	// served has the searches that are true and have their item.
	served map[*gate]bool
}

func (m *model) itemsOf(list *node) *items {
	if m.lists[list] == nil {
		m.lists[list], m.listOrder = &items{served: map[*gate]bool{}}, append(m.listOrder, list)
	}
	return m.lists[list]
}

func (s *Solver) lengthOf(list *node) *node { return s.call(formula.Length, expr.Number, list) }

func (s *Solver) position(list *node, i int) element {
	return element{s.entry(list, s.number(i)), s.less(s.number(i), s.lengthOf(list))}
}

func (s *Solver) body(of *search, item *node) literal {
	return s.encode(of.formula.Parts[0], &binding{of.formula.Term, item, of.outer})
}

func (m *model) enliven(list *items, e element) {
	if !slices.ContainsFunc(list.live, func(have element) bool { return have.item == e.item }) {
		list.live = append(list.live, e)
		m.mark(e.exists)
		m.touch(e.item)
	}
}

// imply adds a clause unless the model meets it, and then has the model rest on its conclusion.
func (m *model) imply(conclusion literal, premises ...literal) {
	if !m.isTrue(conclusion) {
		clause := []literal{conclusion}
		for _, premise := range premises {
			clause = append(clause, premise.not())
		}
		m.require(clause...)
	}
	m.mark(conclusion)
}

// fillList may be called again, once more has been marked.
func (m *model) fillList(n *node) {
	list := m.lists[n]
	if list.isCounted {
		m.placeItems(n, list)
	}
	if n.isCall(formula.Keys) {
		m.relateKeys(n, list)
	}
	for i := 0; i < len(list.searches); i++ {
		if l := list.searches[i]; l.holds && !list.served[l.gate] {
			list.served[l.gate] = true
			m.serve(l, list)
		}
	}
	for _, l := range list.searches {
		for _, e := range list.live {
			if !l.holds {
				m.imply(m.body(l.search, e.item).not(), l, e.exists)
			}
		}
	}
	if list.isCounted && len(list.live) > 0 {
		m.imply(m.position(n, 0).exists, list.live[0].exists)
	}
}

// placeItems finds the list's tightest bound, and makes live the positions that exist.
func (m *model) placeItems(n *node, list *items) {
	positions := []int{0}
	for i := range n.closures {
		if m.markAsItIs(n.closures[i].holds) {
			if list.closure == nil {
				clear(list.served) // Each search must now be served from within the bound.
			}
			list.closure = &n.closures[i]
			for position := range list.closure.length {
				positions = append(positions, position)
			}
			break
		}
	}
	for _, part := range m.parts[n] {
		positions = append(positions, int(min(part.args[1].value.(types.Double), math.MaxInt32)))
	}
	for _, i := range positions {
		if e := m.position(n, i); m.markAsItIs(e.exists) {
			m.enliven(list, e)
		}
	}
}

// serve finds the item for a search that is true.
func (m *model) serve(l literal, list *items) {
	s := l.search
	offer := func(e element) literal {
		s.options = append(s.options, option{e, m.and(e.exists, m.body(s, e.item))})
		return s.options[len(s.options)-1].serves
	}
	if c := list.closure; c != nil && !s.bounded[c.length] {
		s.bounded[c.length] = true
		clause := []literal{l.not(), c.holds.not()}
		for i := range c.length {
			clause = append(clause, offer(m.position(s.list, i)))
		}
		m.require(clause...)
		m.incomplete = true
		return
	}
	isLive := func(o option) bool {
		return slices.ContainsFunc(list.live, func(e element) bool { return e.item == o.item })
	}
	for _, onlyLive := range []bool{true, false} {
		for _, o := range s.options {
			isPlaced := o.item.form == formula.Entry
			if m.isTrue(o.serves) && (isLive(o) || !onlyLive) && (list.closure == nil || isPlaced) {
				m.mark(o.serves)
				m.enliven(list, o.element)
				return
			}
		}
	}
	// An item that is there already is tried first, so that lists that search each other stay finite.
	const mostReused = 8
	clause := []literal{l.not()}
	for _, e := range list.live[:min(len(list.live), mostReused)] {
		clause = append(clause, offer(e))
	}
	m.incomplete = true
	item := node{form: formula.Item, of: s.formula.Term.Type, args: []*node{s.list}, term: s.formula.Term}
	for _, variable := range s.formula.Items {
		item.generation = max(item.generation, s.outer.find(variable).generation+1)
	}
	if item.generation > mostGenerations {
		m.endless = append(m.endless, clause)
		return
	}
	fresh := element{m.intern(item, strconv.Itoa(len(m.nodes))), m.newGate(&gate{op: formula.And})}
	m.prefer(fresh.exists.not())
	m.require(append(clause, offer(fresh))...)
}

// mostGenerations ends a search such as that for a list in which each item has a greater one.
const mostGenerations = 5

// endSearches has this question go on as if the items that there are must do.
func (q *question) endSearches(clauses [][]literal) {
	for _, clause := range clauses {
		q.assume(clause, clause[0].search.formula.Node().HCL(longestTerm))
	}
}

// relateKeys makes a map's keys those of its entries.
func (m *model) relateKeys(n *node, list *items) {
	whole := n.args[0]
	for _, part := range slices.Clone(m.parts[whole]) {
		if part.path == nil && m.holds(m.present(part)) {
			m.enliven(list, element{part.args[1], m.present(part)})
		}
	}
	for i, e := range slices.Clone(list.live) {
		m.imply(m.present(m.entry(whole, e.item).path), e.exists)
		isPlaced := func(e element) bool { return e.item.form == formula.Entry && e.item.args[0] == n }
		for _, other := range list.live[:i] {
			if isPlaced(e) && isPlaced(other) {
				m.imply(m.equal(e.item, other.item).not(), e.exists, other.exists)
			}
		}
		if c := list.closure; c != nil && !isPlaced(e) {
			m.placeKey(n, e, c)
		}
	}
}

// placeKey says that a key is at one of the positions within a bound.
func (m *model) placeKey(keys *node, key element, c *closure) {
	var places []literal
	for i := range c.length {
		at := m.position(keys, i)
		if same := m.equal(key.item, at.item); m.isTrue(at.exists) && m.isTrue(same) {
			m.mark(same)
			return
		}
	}
	for i := range c.length {
		at := m.position(keys, i)
		places = append(places, m.and(at.exists, m.equal(key.item, at.item)))
	}
	m.require(append(places, key.exists.not(), c.holds.not())...)
	m.incomplete = true
}
