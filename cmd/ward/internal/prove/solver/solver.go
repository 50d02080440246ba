// Package solver finds a request of which some formulas are true, or shows that there is none.
//
// Package sat picks a truth value for each test. The tests that the formulas then rest on are
// checked together: can numbers, times and strings be found that pass them? If not, a clause
// rules the choice out, and sat picks again. Lists get their items in the same way, as they are needed.
//
// Every such clause is true of every request, so "impossible" is a proof. The one exception is
// a choice that could be neither realised nor ruled out. It is set aside, and the answer is then
// at best "found" and otherwise "undecided".
package solver

import (
	"context"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/sat"
	"github.com/wardpolicy/ward/cmd/ward/internal/prove/words"
	"github.com/wardpolicy/ward/internal/lang/formula"
)

// Status is an answer.
type Status uint8

// The answers.
const (
	Undecided Status = iota
	Found
	Impossible
)

// Outcome is the answer to one question.
type Outcome struct {
	Status Status
	// Terms say, for [Undecided], what could not be reasoned about.
	Terms []string
}

// The work on one question is bounded in steps and not in time, so that its answer repeats.
const (
	mostSteps = 30_000_000
	// mostFacts bounds the times that a computed term is run on values that turn out not to serve.
	mostFacts = 24
	// mostSetAside bounds the choices that are neither realised nor ruled out.
	mostSetAside = 12
)

// An outcome has so many terms, of so many characters.
const mostTerms, longestTerm = 5, 200

// OutOfSteps stands among an outcome's terms if the question was too large.
const OutOfSteps = "more than the limit of 30,000,000 steps"

// Solver answers questions about the formulas of one builder, on one resource type. What it
// learns from one question serves the next. It is for one goroutine.
type Solver struct {
	*lasting
	sat       *sat.Solver
	nodes     map[string]*node
	gates     map[instance]*gate
	truth     literal
	preferred []sat.Lit
	// watched are the literals that every model rests on, whichever way they are.
	watched []literal
	// solved holds the values that sets of constraints have led to.
	solved map[string]solution
	steps  int
}

// New returns a solver that knows nothing yet. Observe, which may be nil, is for tests: see [sat.NewObserved].
func New(builder *formula.Builder, observe func(sat.Problem, sat.Result)) *Solver {
	return newSolver(&lasting{builder, observe, words.NewFinder(), map[*formula.Term][]string{}})
}

// Fresh is [New], but spares the new solver the work on patterns and long lists that this one has done.
func (s *Solver) Fresh() *Solver { return newSolver(s.lasting) }

// lasting is what solvers can share.
type lasting struct {
	builder *formula.Builder
	observe func(sat.Problem, sat.Result)
	finder  *words.Finder
	// choices has those of each test of a string against a list.
	choices map[*formula.Term][]string
}

func newSolver(shared *lasting) *Solver {
	s := &Solver{
		lasting: shared, sat: sat.NewObserved(shared.observe), nodes: map[string]*node{}, gates: map[instance]*gate{}, solved: map[string]solution{},
	}
	s.truth = s.newGate(&gate{op: formula.And})
	s.require(s.truth)
	return s
}

// Prefer has later answers make a formula true where they can.
func (s *Solver) Prefer(f *formula.Formula) { s.prefer(s.encode(f, nil)) }

func (s *Solver) prefer(l literal) { s.preferred = append(s.preferred, l.lit()) }

// Spent returns the steps that the last question took.
func (s *Solver) Spent() int { return mostSteps - s.steps }

// Watch is [Solver.Prefer] for a formula of which [Solver.WasFalse] will be asked.
func (s *Solver) Watch(f *formula.Formula) {
	if l := s.encode(f, nil); !slices.Contains(s.watched, l) {
		s.watched = append(s.watched, l)
		s.prefer(l)
	}
}

// WasFalse reports whether a watched formula was false of the last answer.
func (s *Solver) WasFalse(f *formula.Formula) bool { return s.isTrue(s.encode(f, nil).not()) }

// Solve looks for a request of which all the goals are true, and that accept takes. Accept must
// check it with the engine, since the solver does not look into every term.
func (s *Solver) Solve(ctx context.Context, accept func(Assignment) bool, goals ...*formula.Formula) Outcome {
	s.steps = mostSteps
	q := &question{Solver: s, accept: accept, active: s.sat.NewVar()}
	assumed := []sat.Lit{q.active}
	for _, goal := range goals {
		q.goals = append(q.goals, s.encode(goal, nil))
		assumed = append(assumed, q.goals[len(q.goals)-1].lit())
	}
	defer s.sat.Add(q.active.Not())
	for q.setAside <= mostSetAside {
		result := s.sat.Solve(assumed, slices.Concat(q.preferred, s.preferred), &s.steps)
		switch {
		case result == sat.Unsatisfiable && q.setAside == 0:
			return Outcome{Status: Impossible}
		case result == sat.Unsatisfiable:
			return Outcome{Terms: q.terms}
		case result == sat.Unknown || s.steps < 0 || ctx.Err() != nil:
			return Outcome{Terms: append(q.terms, OutOfSteps)}
		case q.tryModel():
			return Outcome{Status: Found}
		}
	}
	return Outcome{Terms: q.terms}
}

// question is one call of Solve.
type question struct {
	*Solver
	goals  []literal
	accept func(Assignment) bool
	// active is true during this question only. The clauses that set a choice aside depend on it.
	active          sat.Lit
	preferred       []sat.Lit
	facts, setAside int
	terms           []string
}

// tryModel reports whether sat's model leads to a request that is accepted. If not, it has added
// clauses that the model does not meet, or has no values for.
func (q *question) tryModel() bool {
	m := q.justify(q.goals)
	q.endSearches(m.endless)
	if m.incomplete {
		return false
	}
	var doubtful []constraint
	for _, group := range connected(m.constraints, false) {
		switch found := q.satisfy(group); found.verdict {
		case impossible:
			q.ruleOut(group)
			m.incomplete = true
		case unsure:
			doubtful = append(doubtful, group...)
		default:
			maps.Copy(m.values, found.values)
		}
	}
	if m.incomplete {
		return false
	}
	if len(doubtful) > 0 {
		q.putAside(doubtful)
		return false
	}
	unrealised := m.realise()
	m.checkStructure()
	if m.incomplete {
		return false
	}
	if q.accept(m.assignment()) {
		return true
	}
	if q.learnFacts(m, unrealised) {
		return false
	}
	q.putAside(m.suspects(unrealised))
	return false
}

// ruleOut adds a clause against a few of some constraints that cannot all be met.
func (s *Solver) ruleOut(group []constraint) {
	var clause []literal
	for _, c := range s.core(nil, group) {
		clause = append(clause, s.atom(c.test).is(!c.holds))
	}
	s.require(clause...)
}

// core returns some of the constraints that are impossible together with those that are kept,
// as all of them are. It halves, and so takes few tries.
func (s *Solver) core(kept, constraints []constraint) []constraint {
	if len(constraints) == 1 || s.steps < 0 {
		return constraints
	}
	first, second := constraints[:len(constraints)/2], constraints[len(constraints)/2:]
	for _, half := range [][]constraint{first, second} {
		if s.isImpossible(slices.Concat(kept, half)) {
			return s.core(kept, half)
		}
	}
	second = s.core(slices.Concat(kept, first), second)
	return slices.Concat(s.core(slices.Concat(kept, second), first), second)
}

// putAside keeps this question from coming back to a choice, without knowing that it is impossible.
func (q *question) putAside(constraints []constraint) {
	var clause []literal
	var terms []string
	areConnected := len(connected(constraints, false)) == 1
	for _, c := range constraints {
		clause = append(clause, q.atom(c.test).is(!c.holds))
		// A plain test of a given value is rarely the trouble, and every question has many.
		subject := testedAgainstConstants(c.test)
		if areConnected || subject == nil || !subject.isGiven() {
			terms = append(terms, c.test.describe(longestTerm))
		}
	}
	q.assume(clause, terms...)
}

// assume adds, for this question only, a clause that may not be true. The terms say what it is about.
func (q *question) assume(clause []literal, terms ...string) {
	q.setAside++
	lits := []sat.Lit{q.active.Not()}
	for _, l := range clause {
		lits = append(lits, l.lit())
	}
	q.sat.Add(lits...)
	for _, term := range terms {
		if term != "" && len(q.terms) < mostTerms && !slices.Contains(q.terms, term) {
			q.terms = append(q.terms, term)
		}
	}
	if len(q.terms) == 0 {
		q.terms = []string{"the request as a whole"}
	}
}
