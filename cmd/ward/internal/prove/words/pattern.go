package words

import (
	"encoding/binary"
	"math"
	"regexp"
	"regexp/syntax"
	"slices"
	"unicode"
	"unicode/utf16"
)

// pattern is a regular expression, with the program that package regexp runs for it.
type pattern struct {
	compiled    *regexp.Regexp // nil if it is malformed
	program     *syntax.Prog   // nil if it does not say all that compiled does
	distances   []int          // by instruction: the fewest runes to a match, once past the start of the text
	looksAround bool           // it asks about the ends of lines or words
}

const unreachable = math.MaxInt

func compilePattern(source string) *pattern {
	compiled, err := regexp.Compile(source)
	if err != nil {
		return &pattern{}
	}
	p := &pattern{compiled: compiled}
	tree, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return p
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil {
		return p
	}
	for _, inst := range program.Inst {
		// Package regexp lets U+FFFD match a literal surrogate, but only in some places.
		if len(inst.Rune) > 0 && inst.Op == syntax.InstRune1 && utf16.IsSurrogate(inst.Rune[0]) {
			return p
		}
		if inst.Op == syntax.InstEmptyWidth && syntax.EmptyOp(inst.Arg)&^(syntax.EmptyBeginText|syntax.EmptyEndText) != 0 {
			p.looksAround = true
		}
	}
	p.program, p.distances = program, distancesToMatch(program)
	return p
}

func (p *pattern) matches(s string) bool { return p.compiled != nil && p.compiled.MatchString(s) }

func readsRune(inst *syntax.Inst) bool {
	return inst.Op == syntax.InstRune || inst.Op == syntax.InstRune1 || inst.Op == syntax.InstRuneAny || inst.Op == syntax.InstRuneAnyNotNL
}

// successors are the instructions that may follow inst, at a place where the assertions in
// context are true.
func successors(inst *syntax.Inst, context syntax.EmptyOp) []uint32 {
	switch {
	case inst.Op == syntax.InstAlt, inst.Op == syntax.InstAltMatch:
		return []uint32{inst.Out, inst.Arg}
	case inst.Op == syntax.InstMatch, inst.Op == syntax.InstFail:
		return nil
	case inst.Op == syntax.InstEmptyWidth && syntax.EmptyOp(inst.Arg)&^context != 0:
		return nil
	}
	return []uint32{inst.Out}
}

// distancesToMatch walks back from the match, a rune at a time.
func distancesToMatch(program *syntax.Prog) []int {
	distances := slices.Repeat([]int{unreachable}, len(program.Inst))
	predecessors := make([][]int, len(program.Inst))
	var layer []int
	for pc := range program.Inst {
		for _, next := range successors(&program.Inst[pc], ^syntax.EmptyBeginText) {
			predecessors[next] = append(predecessors[next], pc)
		}
		if program.Inst[pc].Op == syntax.InstMatch {
			layer = append(layer, pc)
		}
	}
	for distance := 0; len(layer) > 0; distance++ {
		var farther []int
		for i := 0; i < len(layer); i++ {
			if distances[layer[i]] != unreachable {
				continue
			}
			distances[layer[i]] = distance
			for _, pc := range predecessors[layer[i]] {
				if readsRune(&program.Inst[pc]) {
					farther = append(farther, pc)
				} else {
					layer = append(layer, pc)
				}
			}
		}
		layer = farther
	}
	return distances
}

// automaton is nil if the pattern has no faithful one.
func (p *pattern) automaton(budget *budget) *state {
	switch {
	case p.compiled == nil:
		return never
	case p.program == nil:
		return nil
	}
	m := &matcher{pattern: p, budget: budget, states: map[string]*state{}, visited: make([]int, len(p.program.Inst))}
	return m.state(nil, noRune)
}

// matcher makes a pattern deterministic: a state is the set of instructions that the string so far
// leads to, and the sort of rune that came last.
type matcher struct {
	*pattern
	budget  *budget
	states  map[string]*state
	visited []int // by instruction: the last walk that came to it
	walks   int
}

// noRune stands before the start of the text and after its end.
const noRune = -1

// sortOf is a rune that no assertion of the pattern can tell from r.
func (m *matcher) sortOf(r rune) rune {
	switch {
	case m.looksAround && r == '\n':
		return '\n'
	case m.looksAround && syntax.IsWordChar(r):
		return 'a'
	}
	return ' '
}

func (m *matcher) state(threads []uint32, last rune) *state {
	threads = append(threads, uint32(m.program.Start)) // a match may begin anywhere
	slices.Sort(threads)
	threads = slices.Compact(threads)
	key, distance := []byte{byte(last)}, unreachable
	for _, pc := range threads {
		key = binary.AppendUvarint(key, uint64(pc))
		distance = min(distance, m.distances[pc])
	}
	if last == noRune {
		distance = 0
	}
	if distance == unreachable {
		return never
	}
	if s, known := m.states[string(key)]; known {
		return s
	}
	s := &state{id: len(m.states), distance: distance, expand: func() []edge { return m.edges(threads, last) }}
	s.accepts = m.walk(threads, last, noRune).matched
	m.states[string(key)] = s
	return s
}

// reach is where threads get to without reading a rune.
type reach struct {
	matched bool
	readers []*syntax.Inst
}

func (m *matcher) walk(threads []uint32, last, next rune) reach {
	var reached reach
	context := syntax.EmptyOpContext(last, next)
	pending := slices.Clone(threads)
	m.walks++
	for i := 0; i < len(pending); i++ {
		pc := pending[i]
		if m.visited[pc] == m.walks {
			continue
		}
		m.visited[pc] = m.walks
		inst := &m.program.Inst[pc]
		switch {
		case inst.Op == syntax.InstMatch:
			reached.matched = true
		case readsRune(inst):
			reached.readers = append(reached.readers, inst)
		default:
			pending = append(pending, successors(inst, context)...)
		}
	}
	m.budget.spend(1 + len(pending)/16)
	return reached
}

func (m *matcher) edges(threads []uint32, last rune) []edge {
	var cuts []rune
	sorts := []rune{' '}
	if m.looksAround {
		sorts = []rune{' ', '\n', 'a'}
		cuts = []rune{'\n', '\n' + 1, '0', '9' + 1, 'A', 'Z' + 1, '_', '_' + 1, 'a', 'z' + 1}
	}
	before := map[rune]reach{}
	for _, next := range sorts {
		before[next] = m.walk(threads, last, next)
		for _, inst := range before[next].readers {
			cuts = appendCuts(cuts, inst)
		}
	}
	m.budget.spend(len(cuts) / 16)
	return edgesAt(cuts, func(r rune) *state {
		reached := before[m.sortOf(r)]
		if reached.matched {
			return always
		}
		m.budget.spend(len(reached.readers) / 16)
		var next []uint32
		for _, inst := range reached.readers {
			if inst.MatchRune(r) {
				next = append(next, inst.Out)
			}
		}
		return m.state(next, m.sortOf(r))
	})
}

// appendCuts adds the runes at which inst may start or cease to match. It has either pairs that
// bound ranges, or one rune, which may stand for its other cases too.
func appendCuts(cuts []rune, inst *syntax.Inst) []rune {
	if len(inst.Rune) != 1 {
		for pair := range slices.Chunk(inst.Rune, 2) {
			cuts = append(cuts, pair[0], pair[1]+1)
		}
		return cuts
	}
	only := inst.Rune[0]
	cuts = append(cuts, only, only+1)
	for other := unicode.SimpleFold(only); other != only; other = unicode.SimpleFold(other) {
		cuts = append(cuts, other, other+1)
	}
	return cuts
}
