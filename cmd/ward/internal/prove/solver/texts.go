package solver

import (
	"math"
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/words"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// class is strings that must be equal.
type class struct {
	members    []*node
	tests      []words.Test
	unlike     []*class
	candidates []string
	// complete is set if there is no candidate but those.
	complete bool
	chosen   *string
}

// A step of package words takes longer than others, and one search may use only so many.
const (
	stepsPerWordStep = 8
	mostWordSteps    = 200_000
)

func (s *Solver) solveTexts(p *problem, values map[*node]ref.Val) verdict {
	if s.hasStrictCycle(textOrder(p)) {
		return impossible
	}
	classes, ok := s.classesOf(p)
	if !ok {
		return impossible
	}
	for _, c := range classes {
		// With one more candidate than it has rivals, a class always finds one that is free.
		left := mostWordSteps + len(c.tests)
		c.candidates, c.complete = s.finder.Find(c.tests, hintFor(c.members[0]), len(c.unlike)+1, &left)
		s.steps -= stepsPerWordStep * (mostWordSteps + len(c.tests) - left)
		if c.complete && !slices.ContainsFunc(c.members, isNormalised) {
			s.admitUnnormalised(c)
		}
		if len(c.candidates) == 0 && c.complete {
			return impossible
		}
	}
	slices.SortStableFunc(classes, func(a, b *class) int {
		return (len(a.candidates) - len(a.unlike)) - (len(b.candidates) - len(b.unlike))
	})
	if !s.choose(classes) {
		if s.steps < 0 || slices.ContainsFunc(classes, func(c *class) bool { return !c.complete && len(c.candidates) <= len(c.unlike) }) {
			return unsure
		}
		return impossible
	}
	for _, c := range classes {
		for _, n := range c.members {
			values[n] = types.String(*c.chosen)
		}
	}
	return possible
}

// textOrder returns what the problem says of the order of its strings, if it orders two open ones.
func textOrder(p *problem) []edge {
	if !slices.ContainsFunc(p.between, func(c constraint) bool { return c.test.isCall(formula.Less) }) {
		return nil
	}
	comparisons := slices.Clone(p.between)
	var constants []*node
	for _, n := range p.open {
		for _, c := range p.own[n] {
			if testedAgainstConstants(c.test) == n && (c.test.isCall(formula.Less) || c.test.isCall(formula.Equal) && c.holds) {
				comparisons, constants = append(comparisons, c), append(constants, c.test.args[1-slices.Index(c.test.args, n)])
			}
		}
	}
	edges, _ := edgesOf(comparisons)
	slices.SortFunc(constants, func(a, b *node) int { return formula.Compare(a.value, b.value) })
	constants = slices.Compact(constants)
	for i := 1; i < len(constants); i++ {
		edges = append(edges, edge{constants[i-1], constants[i], true})
	}
	return edges
}

// classesOf fails if two strings must be both equal and not.
func (s *Solver) classesOf(p *problem) (classes []*class, ok bool) {
	equal := equalNodes(p)
	byName := map[*node]*class{}
	for _, n := range p.open {
		if byName[equal.find(n)] == nil {
			classes = append(classes, &class{})
			byName[equal.find(n)] = classes[len(classes)-1]
		}
		c := byName[equal.find(n)]
		c.members, c.tests = append(c.members, n), append(c.tests, s.testsOf(n, p.own[n])...)
	}
	for _, c := range p.between {
		a, b := byName[equal.find(c.test.args[0])], byName[equal.find(c.test.args[1])]
		if c.test.isCall(formula.Equal) == c.holds {
			continue
		}
		if a == b {
			return nil, false
		}
		a.unlike, b.unlike = append(a.unlike, b), append(b.unlike, a)
	}
	return classes, true
}

func (s *Solver) choose(classes []*class) bool {
	if len(classes) == 0 {
		return true
	}
	c := classes[0]
	for _, candidate := range c.candidates {
		s.steps -= 1 + len(c.unlike)
		isTaken := slices.ContainsFunc(c.unlike, func(rival *class) bool { return rival.chosen != nil && *rival.chosen == candidate })
		c.chosen = &candidate
		if !isTaken && s.steps >= 0 && s.choose(classes[1:]) {
			return true
		}
	}
	c.chosen = nil
	return false
}

// untrimmed matches a string that starts or ends with what [strings.TrimSpace] takes away.
const untrimmed = `^[\t-\r\x{85}\pZ]|[\t-\r\x{85}\pZ]$`

var weekdays = slices.Sorted(slices.Values(eval.Weekdays))

func (s *Solver) testsOf(n *node, own []constraint) (tests []words.Test) {
	if n.form == formula.Variable && n.name == "context.justification" {
		tests = append(tests, words.Test{Kind: words.Pattern, Text: untrimmed})
	}
	if n.isCall(formula.Weekday) {
		tests = append(tests, words.Test{Kind: words.Among, Choices: weekdays, Holds: true})
	}
	for _, c := range own {
		if testedAgainstConstants(c.test) == n {
			tests = append(tests, s.wordTest(c))
		} else if test, ok := lengthTest(c); ok {
			tests = append(tests, test)
		}
	}
	return tests
}

var wordKinds = map[string]words.Kind{
	formula.StartsWith: words.Prefix, formula.EndsWith: words.Suffix, formula.Contains: words.Substring, formula.Matches: words.Pattern, formula.Less: words.Below,
}

// wordTest takes a test of a string against constants.
func (s *Solver) wordTest(c constraint) words.Test {
	test, args := words.Test{Kind: words.Among, Holds: c.holds}, c.test.args
	switch name := c.test.name; {
	case name == formula.Among:
		test.Choices = s.choicesOf(c.test.term)
	case name == formula.Equal:
		test.Choices = []string{args[1].text()}
	case name == formula.IsAddress:
		test.Kind = words.Address
	case name == formula.InNetwork:
		test.Kind, test.Text = words.Network, args[0].text()
	case args[1].isConstant():
		test.Kind, test.Text = wordKinds[name], args[1].text()
	case name == formula.Less:
		test.Kind, test.Text = words.Above, args[0].text()
	default:
		test.Choices = piecesOf(args[0].text(), name != formula.StartsWith, name != formula.EndsWith)
	}
	return test
}

func (s *Solver) choicesOf(among *formula.Term) []string {
	if s.choices[among] == nil {
		for _, choice := range among.Choices {
			s.choices[among] = append(s.choices[among], string(choice.(types.String)))
		}
	}
	return s.choices[among]
}

// piecesOf returns, in order, what is left of a string when its start or its end may be cut.
func piecesOf(whole string, cutsStart, cutsEnd bool) (pieces []string) {
	for start := range whole + " " {
		for length := range whole[start:] + " " {
			if (cutsStart || start == 0) && (cutsEnd || start+length == len(whole)) {
				pieces = append(pieces, whole[start:start+length])
			}
		}
	}
	slices.Sort(pieces)
	return slices.Compact(pieces)
}

// lengthTest says a test of a string's length as one of the string. It fails on what no request
// is long enough for, and on a list of lengths.
func lengthTest(c constraint) (_ words.Test, ok bool) {
	if c.test.isCall(formula.Among) {
		return words.Test{}, false
	}
	limit, isUpper := c.test.args[1].value.(types.Double)
	if !isUpper {
		limit = c.test.args[0].value.(types.Double)
	}
	switch n := float64(limit); {
	case n < 0 || n > access.MaxRequestBytes:
		return words.Test{}, false
	case c.test.isCall(formula.Equal):
		return words.Test{Kind: words.OfLength, Length: int(n), Holds: c.holds}, n == math.Trunc(n)
	case isUpper:
		return words.Test{Kind: words.Shorter, Length: int(math.Ceil(n)), Holds: c.holds}, true
	}
	return words.Test{Kind: words.Shorter, Length: int(limit) + 1, Holds: !c.holds}, true
}

// isNormalised holds for a string that is surely in NFC. One that is joined, or that raw CEL has made, may not be.
func isNormalised(n *node) bool {
	switch {
	case n.isGiven(), n.isCall(formula.Lower), n.isCall(formula.Upper), n.isCall(formula.Normalised), n.isCall(formula.Weekday):
		return true
	case n.form == formula.Item || n.form == formula.Entry:
		return n.args[0].isCall("split") && isNormalised(n.args[0].args[1])
	}
	return n.isConstant() && text.NFC(n.text()) == n.text()
}

// admitUnnormalised takes a class that has all its candidates in NFC, the only ones that package words knows.
func (s *Solver) admitUnnormalised(c *class) {
	listed := slices.IndexFunc(c.tests, func(test words.Test) bool { return test.Kind == words.Among && test.Holds })
	if listed < 0 {
		c.complete = false
		return
	}
	s.steps -= len(c.tests[listed].Choices)
	for _, choice := range c.tests[listed].Choices {
		if text.NFC(choice) != choice && !slices.ContainsFunc(c.tests, func(test words.Test) bool { return !s.finder.Passes(choice, test) }) {
			c.candidates = append(c.candidates, choice)
		}
	}
}
