// Package sat decides whether clauses can all be true at once, by conflict-driven clause
// learning. The same calls always give the same answers and take the same steps.
package sat

import "slices"

// Lit is a variable or its negation. The zero Lit is no literal.
type Lit int32

// Not is the opposite of l.
func (l Lit) Not() Lit { return l ^ 1 }

// variable numbers count from 1.
type variable int32

func (l Lit) variable() variable { return variable(l >> 1) }
func (l Lit) negated() bool      { return l&1 == 1 }
func (v variable) lit() Lit      { return Lit(v << 1) }

// Result is the answer of Solve.
type Result uint8

const (
	Unknown Result = iota // the budget ran out
	Satisfiable
	Unsatisfiable
)

func (r Result) String() string {
	return [...]string{"unknown", "satisfiable", "unsatisfiable"}[r]
}

// Solver holds clauses, and what it has learnt from them. It is for one goroutine.
type Solver struct {
	clauses       []clause // by clauseID
	freed         []clauseID
	learnt        []clauseID // those that may be forgotten
	learntLimit   int
	contradictory bool // the clauses cannot hold, whatever is assumed

	watches [][]watch // by Lit: the clauses to visit when it becomes false
	isTrue  []bool    // by Lit
	model   []bool    // isTrue, as it was at the last success
	states  []state   // by variable
	order   order

	trail       []Lit // the true literals, oldest first
	levelStarts []int // where in the trail each decision stands
	propagated  int   // how much of the trail has had its consequences drawn

	observer func(Problem, Result)
	added    [][]Lit // kept only for an observer
}

// state is what the search knows of a variable.
type state struct {
	level   int32
	reason  clauseID // noClause for a decision
	wasTrue bool     // its last value, which a decision repeats
	seen    bool     // set only while a conflict is analysed
}

// New returns a solver without variables or clauses.
func New() *Solver {
	return &Solver{
		clauses:     make([]clause, 1),
		learntLimit: firstLearntLimit,
		watches:     make([][]watch, 2),
		isTrue:      make([]bool, 2),
		states:      make([]state, 1),
		order:       newOrder(),
	}
}

// NewVar makes a variable. The search tries older ones first, and false before true.
func (s *Solver) NewVar() Lit {
	v := variable(len(s.states))
	s.states = append(s.states, state{})
	s.watches = append(s.watches, nil, nil)
	s.isTrue = append(s.isTrue, false, false)
	s.order.grow()
	return v.lit()
}

// Add requires one of the literals to be true, in every later call of Solve. It keeps a copy.
func (s *Solver) Add(clause ...Lit) {
	s.mustOwn(clause)
	if s.observer != nil {
		s.added = append(s.added, slices.Clone(clause))
	}
	lits := slices.Clone(clause)
	slices.Sort(lits)
	lits = slices.Compact(lits)
	for i, l := range lits {
		if s.isTrue[l] || i > 0 && lits[i-1] == l.Not() {
			return
		}
	}
	lits = slices.DeleteFunc(lits, s.isFalse)
	switch len(lits) {
	case 0:
		s.contradictory = true
	case 1:
		s.assign(lits[0], noClause)
	default:
		s.attach(lits, 0)
	}
}

// Solve looks for a model of the clauses in which all of assumed are true. The model also has
// each of preferred that is compatible with the assumptions and with the preferences that it has
// before it. Solve counts steps down, by about one for each literal that it propagates, and
// returns Unknown once they are negative. The solver stays usable whatever the result.
func (s *Solver) Solve(assumed, preferred []Lit, steps *int) Result {
	s.mustOwn(assumed)
	s.mustOwn(preferred)
	result := s.search(assumed, preferred, steps)
	if result == Satisfiable {
		s.model = append(s.model[:0], s.isTrue...)
	}
	s.backtrack(0)
	if s.observer != nil {
		s.observer(Problem{Variables: len(s.states) - 1, Clauses: slices.Clip(s.added), Assumed: slices.Clone(assumed)}, result)
	}
	return result
}

// Value tells whether l is true in the last model found. A variable made since counts as false.
func (s *Solver) Value(l Lit) bool {
	if !s.Assigned(l) {
		return l.negated()
	}
	return s.model[l]
}

// Assigned tells whether l's variable existed when the last model was found.
func (s *Solver) Assigned(l Lit) bool {
	return l.variable() > 0 && int(l) < len(s.model)
}

// mustOwn stops a caller's slip, such as a Lit that was never set, from passing as a proof.
func (s *Solver) mustOwn(lits []Lit) {
	for _, l := range lits {
		if l.variable() < 1 || int(l) >= len(s.isTrue) {
			panic("sat: a literal did not come from this solver's NewVar")
		}
	}
}
