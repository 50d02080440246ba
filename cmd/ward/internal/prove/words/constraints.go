package words

import (
	"math"
	"slices"
	"unicode/utf8"
)

// constraint is one test, or several, as an automaton.
type constraint struct {
	start *state
	holds bool // whether the automaton must accept the string, or refuse it
}

// maxMerged is the length of the longest list of choices that is worth copying to merge it.
const maxMerged = 64

// constraints gives automata for the tests other than lengths and an Among that holds. Every
// string that passes the tests meets them, and the reverse is true but for networks and for text
// that is not UTF-8. Those that multiply the states of a product least come first.
func (q *query) constraints() []constraint {
	var ends, lists, patterns, substrings []constraint
	var refused [Substring + 1][]string // by Kind
	for _, test := range q.tests {
		if !utf8.ValidString(test.Text) {
			continue
		}
		switch test.Kind {
		case Among:
			if len(test.Choices) > maxMerged {
				lists = append(lists, q.noneOf(Among, test.Choices))
			} else {
				refused[Among] = append(refused[Among], test.Choices...)
			}
		case Prefix, Suffix, Substring:
			switch {
			case !test.Holds:
				refused[test.Kind] = append(refused[test.Kind], test.Text)
			case test.Kind == Substring:
				substrings = append(substrings, constraint{newTrie(Substring, []string{test.Text}, q.budget), true})
			default:
				ends = append(ends, constraint{newTrie(test.Kind, []string{test.Text}, q.budget), true})
			}
		case Pattern:
			patterns = append(patterns, q.matching(test.Text, test.Holds)...)
		case Address:
			patterns = append(patterns, q.matching(addressPattern, test.Holds)...)
		case Network:
			patterns = append(patterns, q.networkConstraints(test)...)
		}
	}
	for kind, texts := range refused {
		slices.Sort(texts)
		lists = append(lists, q.noneOf(Kind(kind), texts))
	}
	return slices.Concat(ends, q.bounds(), patterns, lists, substrings)
}

func (q *query) noneOf(kind Kind, sorted []string) constraint {
	return constraint{newTrie(kind, sorted, q.budget), false}
}

// matching is empty for a pattern that has no faithful automaton.
func (q *query) matching(source string, holds bool) []constraint {
	start := q.pattern(source).automaton(q.budget)
	if start == nil {
		return nil
	}
	return []constraint{{start, holds}}
}

// bounds keeps the tightest test of order on each side.
func (q *query) bounds() []constraint {
	var floors, ceilings []string // floor <= s < ceiling
	for _, test := range q.tests {
		if test.Kind != Below && test.Kind != Above || !utf8.ValidString(test.Text) {
			continue
		}
		bound := test.Text
		if test.Kind == Above {
			bound += "\x00" // the very next string
		}
		if test.Holds == (test.Kind == Below) {
			ceilings = append(ceilings, bound)
		} else {
			floors = append(floors, bound)
		}
	}
	var bounds []constraint
	if len(floors) > 0 {
		bounds = append(bounds, constraint{below(slices.Max(floors)), false})
	}
	if len(ceilings) > 0 {
		bounds = append(bounds, constraint{below(slices.Min(ceilings)), true})
	}
	return bounds
}

// lengths are the numbers of code points that a string may have.
type lengths struct {
	least, most int
	except      []int // sorted
}

const unlimited = math.MaxInt

func lengthsOf(tests []Test) lengths {
	l := lengths{most: unlimited}
	for _, test := range tests {
		switch {
		case test.Kind == Shorter && test.Holds:
			l.most = min(l.most, max(test.Length, 0)-1)
		case test.Kind == Shorter:
			l.least = max(l.least, test.Length)
		case test.Kind == OfLength && test.Holds:
			l.least, l.most = max(l.least, test.Length), min(l.most, test.Length)
		case test.Kind == OfLength:
			l.except = append(l.except, test.Length)
		}
	}
	slices.Sort(l.except)
	for l.least < l.most && !l.allow(l.least) {
		l.least++
	}
	return l
}

func (l lengths) allow(length int) bool {
	_, excepted := slices.BinarySearch(l.except, length)
	return l.least <= length && length <= l.most && !excepted
}

func (l lengths) impossible() bool { return !l.allow(l.least) }

// alikeAfter is the length above which one length is as good as another.
func (l lengths) alikeAfter() int {
	switch {
	case l.most != unlimited:
		return l.most
	case len(l.except) > 0:
		return max(l.least, l.except[len(l.except)-1])
	}
	return l.least
}
