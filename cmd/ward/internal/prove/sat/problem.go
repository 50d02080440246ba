package sat

import (
	"fmt"
	"strconv"
)

// Problem is all that decides the result of one call of Solve. It must not be changed.
type Problem struct {
	Variables int
	Clauses   [][]Lit // as they were given to Add
	Assumed   []Lit
}

// NewObserved is New for tests that want a second opinion: each call of Solve ends by giving
// observe its problem, which may be kept, and its result. With a nil observe it is just New.
func NewObserved(observe func(Problem, Result)) *Solver {
	s := New()
	s.observer = observe
	return s
}

// DIMACS writes the problem in the format that solvers share, with a clause for each assumption.
func (p Problem) DIMACS() []byte {
	text := fmt.Appendf(nil, "p cnf %d %d\n", p.Variables, len(p.Clauses)+len(p.Assumed))
	for _, clause := range p.Clauses {
		text = appendClause(text, clause...)
	}
	for _, l := range p.Assumed {
		text = appendClause(text, l)
	}
	return text
}

func appendClause(text []byte, clause ...Lit) []byte {
	for _, l := range clause {
		if l.negated() {
			text = append(text, '-')
		}
		text = strconv.AppendInt(text, int64(l.variable()), 10)
		text = append(text, ' ')
	}
	return append(text, "0\n"...)
}
