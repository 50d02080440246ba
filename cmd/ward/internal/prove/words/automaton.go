package words

import (
	"slices"
	"sort"
	"strings"
	"unicode/utf8"
)

// state is a state of a deterministic automaton over runes, which is built as it is explored.
type state struct {
	id       int // distinct within its automaton
	accepts  bool
	distance int // a guess at how many more runes it takes to accept
	edges    []edge
	expand   func() []edge // nil once edges is set
}

// edge is taken by the runes from its own up to the next edge's. The first edge is from 0.
type edge struct {
	from rune
	to   *state
}

// The states in which the rest of the string no longer matters. All automata share them.
var always, never = settled(-1, true), settled(-2, false)

func settled(id int, accepts bool) *state {
	s := &state{id: id, accepts: accepts}
	s.edges = []edge{{0, s}}
	return s
}

func (s *state) outgoing() []edge {
	if s.expand != nil {
		s.edges, s.expand = s.expand(), nil
	}
	return s.edges
}

func (s *state) after(r rune) *state {
	edges := s.outgoing()
	return edges[sort.Search(len(edges), func(i int) bool { return edges[i].from > r })-1].to
}

// edgesAt makes the edges of a state whose successor changes only at the runes in cuts.
func edgesAt(cuts []rune, successor func(rune) *state) []edge {
	var edges []edge
	for _, from := range sortedCuts(cuts) {
		to := successor(from)
		if len(edges) == 0 || edges[len(edges)-1].to != to {
			edges = append(edges, edge{from, to})
		}
	}
	return edges
}

func sortedCuts(cuts []rune) []rune {
	cuts = slices.DeleteFunc(append(cuts, 0), func(r rune) bool { return r > utf8.MaxRune })
	slices.Sort(cuts)
	return slices.Compact(cuts)
}

// below accepts the strings that are less than bound. UTF-8 sorts as its runes do.
func below(bound string) *state {
	if bound == "" {
		return never
	}
	return &state{id: len(bound), accepts: true, expand: func() []edge {
		first, size := utf8.DecodeRuneInString(bound)
		return edgesAt([]rune{first, first + 1}, func(r rune) *state {
			switch {
			case r < first:
				return always
			case r > first:
				return never
			}
			return below(bound[size:])
		})
	}}
}

// trie accepts a string that is one of its words, or has one as a prefix, suffix or substring, as
// its kind says. It reads the sorted words in place, and only as far as it is explored.
type trie struct {
	kind   Kind
	words  []string
	states map[branch]*state // by the deepest branch, which determines the others
	budget *budget
}

// branch is words[low:high]: all those that start with the same depth bytes.
type branch struct{ low, high, depth int }

func newTrie(kind Kind, sorted []string, budget *budget) *state {
	t := &trie{kind: kind, words: sorted, budget: budget, states: map[branch]*state{}}
	if len(sorted) == 0 {
		return never
	}
	return t.state([]branch{t.root()})
}

func (t *trie) root() branch { return branch{high: len(t.words)} }

// state is where the string so far ends in the start of each branch's words, the deepest first.
func (t *trie) state(branches []branch) *state {
	if len(branches) == 0 {
		return never
	}
	deepest := branches[0]
	if s, known := t.states[deepest]; known {
		return s
	}
	endsWord := slices.ContainsFunc(branches, func(b branch) bool { return len(t.words[b.low]) == b.depth })
	if endsWord && (t.kind == Prefix || t.kind == Substring) {
		return always
	}
	s := &state{id: len(t.states), accepts: endsWord, distance: utf8.RuneCountInString(t.words[deepest.low][deepest.depth:])}
	s.expand = func() []edge { return t.edges(branches) }
	t.states[deepest] = s
	return s
}

func (t *trie) edges(branches []branch) []edge {
	var cuts []rune
	children := map[rune][]branch{}
	for _, b := range branches {
		t.eachChild(b, func(r rune, child branch) {
			cuts = append(cuts, r, r+1)
			children[r] = append(children[r], child)
		})
	}
	t.budget.spend(1 + len(cuts)/8)
	return edgesAt(cuts, func(r rune) *state {
		if t.kind == Suffix || t.kind == Substring {
			return t.state(append(children[r], t.root()))
		}
		return t.state(children[r])
	})
}

// eachChild passes over words that end at b, or go on with bytes that are no rune.
func (t *trie) eachChild(b branch, visit func(rune, branch)) {
	for low := b.low; low < b.high; {
		rest := t.words[low][b.depth:]
		r, size := utf8.DecodeRuneInString(rest)
		if r == utf8.RuneError && size <= 1 {
			low++
			continue
		}
		count := sort.Search(b.high-low, func(i int) bool { return !strings.HasPrefix(t.words[low+i][b.depth:], rest[:size]) })
		visit(r, branch{low, low + count, b.depth + size})
		low += count
	}
}
