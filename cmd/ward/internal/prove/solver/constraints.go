package solver

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
)

// verdict says whether constraints can be met.
type verdict uint8

const (
	possible verdict = iota
	unsure
	impossible
)

type solution struct {
	verdict verdict
	values  map[*node]ref.Val
}

func isComparison(test *node) bool {
	return test.isCall(formula.Equal) || test.isCall(formula.Less) || test.isCall(formula.Among)
}

// compares runs a comparison. Among ignores the second value.
func compares(test *node, a, b ref.Val) bool {
	switch test.name {
	case formula.Equal:
		return formula.Compare(a, b) == 0
	case formula.Less:
		return formula.Compare(a, b) < 0
	}
	_, found := slices.BinarySearchFunc(test.term.Choices, a, formula.Compare)
	return found
}

// testedAgainstConstants returns the one open node of a test that the solver reasons about, or nil.
func testedAgainstConstants(test *node) *node {
	if test.form != formula.Call {
		return nil
	}
	switch test.name {
	case formula.Among, formula.IsAddress:
		return test.args[0]
	case formula.InNetwork:
		return test.args[1]
	case formula.Equal, formula.Less, formula.StartsWith, formula.EndsWith, formula.Contains, formula.Matches:
		const longestTakenApart = 100
		if test.args[1].isConstant() {
			return test.args[0]
		}
		if test.args[0].isConstant() && (isComparison(test) || len(test.args[0].text()) <= longestTakenApart) {
			return test.args[1]
		}
	}
	return nil
}

// isConstraint holds for a test that is met by choosing values.
func isConstraint(test *node) bool { return isComparison(test) || testedAgainstConstants(test) != nil }

// passes runs a test against constants on a value of its open node.
func (s *Solver) passes(test *node, value ref.Val) bool {
	switch {
	case !isComparison(test):
		return s.finder.Passes(string(value.(types.String)), s.wordTest(constraint{test, true}))
	case test.args[0].isConstant():
		return compares(test, test.args[0].value, value)
	}
	return compares(test, value, test.args[len(test.args)-1].value)
}

// measured returns the string or the timestamp of which a node is the length, the hour, the
// minute or the weekday, or nil. A test of such a node against constants is a test of that too.
func measured(n *node) *node {
	isClock := n.isCall(formula.Hour) || n.isCall(formula.Minute) || n.isCall(formula.Weekday)
	if isClock || n.isCall(formula.Length) && n.args[0].kind() == expr.KindString {
		return n.args[0]
	}
	return nil
}

// partition joins nodes into groups.
type partition map[*node]*node

func (p partition) find(n *node) *node {
	for p[n] != nil {
		p[n] = cmp.Or(p[p[n]], p[n])
		n = p[n]
	}
	return n
}

// join keeps the older node as the group's name.
func (p partition) join(a, b *node) {
	a, b = p.find(a), p.find(b)
	if a.id > b.id {
		a, b = b, a
	}
	if a != b {
		p[b] = a
	}
}

// connected splits constraints into groups that share no node. If deeply is set, a computed node
// also counts as sharing with its arguments.
func connected(constraints []constraint, deeply bool) (groups [][]constraint) {
	p, seen := partition{}, map[*node]bool{}
	var link func(n *node)
	link = func(n *node) {
		seen[n] = true
		for _, arg := range n.args {
			if arg.isConstant() {
				continue
			}
			p.join(n, arg)
			if !seen[arg] && (measured(arg) != nil || deeply && isComputed(arg)) {
				link(arg)
			}
		}
	}
	for _, c := range constraints {
		link(c.test)
	}
	places := map[*node]int{}
	for _, c := range constraints {
		place, known := places[p.find(c.test)]
		if !known {
			place, groups = len(groups), append(groups, nil)
			places[p.find(c.test)] = place
		}
		groups[place] = append(groups[place], c)
	}
	return groups
}

// problem is constraints, sorted by what they are on.
type problem struct {
	// open are the nodes, oldest first.
	open []*node
	// own has each node's constraints against constants, and those of the nodes that measure it.
	own map[*node][]constraint
	// between are the comparisons of two open nodes.
	between []constraint
}

func equalNodes(p *problem) partition {
	equal := partition{}
	for _, c := range p.between {
		if c.test.isCall(formula.Equal) && c.holds {
			equal.join(c.test.args[0], c.test.args[1])
		}
	}
	return equal
}

// split returns the problem on strings, and that on numbers, dates and times.
func split(constraints []constraint) (texts, ordered *problem) {
	texts, ordered = &problem{own: map[*node][]constraint{}}, &problem{own: map[*node][]constraint{}}
	add := func(n *node, own ...constraint) *problem {
		p := ordered
		if n.kind() == expr.KindString {
			p = texts
		}
		if _, known := p.own[n]; !known {
			p.open = append(p.open, n)
		}
		p.own[n] = append(p.own[n], own...)
		return p
	}
	for _, c := range constraints {
		subject := testedAgainstConstants(c.test)
		if subject == nil {
			add(c.test.args[0])
			p := add(c.test.args[1])
			p.between = append(p.between, c)
			continue
		}
		add(subject, c)
		if base := measured(subject); base != nil {
			add(base, c)
		}
	}
	for _, p := range []*problem{texts, ordered} {
		slices.SortFunc(p.open, func(a, b *node) int { return a.id - b.id })
	}
	return texts, ordered
}

func (s *Solver) isImpossible(constraints []constraint) bool {
	return slices.ContainsFunc(connected(constraints, false), func(group []constraint) bool {
		return s.solveGroup(group, false).verdict == impossible
	})
}

// satisfy finds plain values for a group of constraints.
func (s *Solver) satisfy(group []constraint) solution {
	var key []byte
	for _, c := range group {
		key = strconv.AppendBool(binary.AppendUvarint(key, uint64(c.test.id)), c.holds)
	}
	found, known := s.solved[string(key)]
	if !known {
		found = s.solveGroup(group, true)
	}
	if s.steps >= 0 {
		s.solved[string(key)] = found
	}
	return found
}

func (s *Solver) solveGroup(group []constraint, plainly bool) solution {
	s.steps -= len(group)
	texts, ordered := split(group)
	found := solution{values: map[*node]ref.Val{}}
	found.verdict = s.solveOrdered(ordered, plainly, found.values)
	if found.verdict != impossible {
		found.verdict = max(found.verdict, s.solveTexts(texts, found.values))
	}
	return found
}

// edge says that one node is at most another, or below it.
type edge struct {
	low, high *node
	strict    bool
}

// edgesOf returns the order that comparisons demand, and the pairs that must differ.
func edgesOf(comparisons []constraint) (edges, unequal []edge) {
	for _, c := range comparisons {
		switch a, b := c.test.args[0], c.test.args[1]; {
		case c.test.isCall(formula.Less) && c.holds:
			edges = append(edges, edge{a, b, true})
		case c.test.isCall(formula.Less):
			edges = append(edges, edge{b, a, false})
		case c.holds:
			edges = append(edges, edge{a, b, false}, edge{b, a, false})
		default:
			unequal = append(unequal, edge{a, b, true})
		}
	}
	return edges, unequal
}

// hasStrictCycle reports whether the edges put some node below itself.
func (s *Solver) hasStrictCycle(edges []edge) bool {
	heights := map[*node]int{}
	for range len(edges) + 1 {
		s.steps -= len(edges)
		changed := false
		for _, e := range edges {
			least := heights[e.low]
			if e.strict {
				least++
			}
			if heights[e.high] < least {
				heights[e.high], changed = least, true
			}
		}
		if !changed || s.steps < 0 {
			return false
		}
	}
	return true
}
