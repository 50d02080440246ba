package sat

import "fmt"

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

// String writes a literal as SMT-LIB does. The variables are v1, v2 and so on.
func (l Lit) String() string {
	if l.negated() {
		return fmt.Sprintf("(not v%d)", l.variable())
	}
	return fmt.Sprintf("v%d", l.variable())
}
