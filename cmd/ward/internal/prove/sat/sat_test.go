package sat_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/sat"
	"github.com/wardpolicy/ward/cmd/ward/internal/prove/sat/sattest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func plenty() *int { return new(1 << 30) }

func newVars(s *sat.Solver, count int) []sat.Lit {
	vars := make([]sat.Lit, count)
	for i := range vars {
		vars[i] = s.NewVar()
	}
	return vars
}

func randomLits(random *rand.Rand, vars []sat.Lit, count int) []sat.Lit {
	lits := make([]sat.Lit, count)
	for i := range lits {
		lits[i] = vars[random.IntN(len(vars))]
		if random.IntN(2) == 0 {
			lits[i] = lits[i].Not()
		}
	}
	return lits
}

// having keeps the assignments that make the clause true. Bit i of one is the value of vars[i].
func having(assignments []int, vars []sat.Lit, clause ...sat.Lit) []int {
	return slices.DeleteFunc(slices.Clone(assignments), func(assignment int) bool {
		for i, l := range vars {
			if assignment>>i&1 == 0 {
				l = l.Not()
			}
			if slices.Contains(clause, l) {
				return false
			}
		}
		return true
	})
}

func TestAgreesWithTryingEveryAssignment(t *testing.T) {
	testkit.SkipUnderRace(t)
	results := map[sat.Result]int{}
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := sat.New()
		vars, models := []sat.Lit{s.NewVar()}, []int{0, 1}
		for range 30 {
			if len(vars) < 10 {
				for _, model := range models {
					models = append(models, model|1<<len(vars))
				}
				vars = append(vars, s.NewVar())
			}
			for range random.IntN(len(vars)/3 + 1) {
				clause := randomLits(random, vars, 2+random.IntN(4))
				s.Add(clause...)
				models = having(models, vars, clause...)
			}
			assumed, preferred := randomLits(random, vars, random.IntN(4)), randomLits(random, vars, random.IntN(8))
			best := models
			for _, l := range assumed {
				best = having(best, vars, l)
			}
			for _, l := range preferred {
				if better := having(best, vars, l); len(better) > 0 {
					best = better
				}
			}

			result := s.Solve(assumed, preferred, new(random.IntN(6)))
			results[result]++
			if result == sat.Unknown {
				result = s.Solve(assumed, preferred, plenty())
				results[result]++
			}
			if result == sat.Unknown || (result == sat.Satisfiable) != (len(best) > 0) {
				t.Fatalf("seed %d: %v, with %d models", seed, result, len(best))
			}
			model := 0
			for i, l := range vars {
				if s.Value(l) {
					model |= 1 << i
				}
			}
			if result == sat.Satisfiable && !slices.Contains(best, model) {
				t.Fatalf("seed %d: the model %b is not among the preferred ones, %b", seed, model, best)
			}
		}
	}
	if min(results[sat.Unknown], results[sat.Satisfiable], results[sat.Unsatisfiable]) < 1000 {
		t.Errorf("the problems are one-sided: %v", results)
	}
}

func TestAgreesWithZ3(t *testing.T) {
	testkit.SkipUnderRace(t)
	askZ3 := sattest.Z3(t)
	results := map[sat.Result]int{}
	for seed := range uint64(16) {
		random := rand.New(rand.NewPCG(seed, 1))
		var s *sat.Solver
		s = sat.NewObserved(func(problem sat.Problem, result sat.Result) {
			askZ3(problem, result)
			results[result]++
			if result == sat.Satisfiable {
				checkModel(t, s, problem)
			}
		})
		// Half of such problems have a model at about 4.26 clauses for each variable.
		vars := newVars(s, 40+8*int(seed))
		for _, clauses := range []int{len(vars) * 4, len(vars) / 5, len(vars) / 5} {
			for range clauses {
				s.Add(randomLits(random, vars, 3)...)
			}
			s.Solve(randomLits(random, vars, random.IntN(3)), randomLits(random, vars, random.IntN(5)), plenty())
		}
	}
	if results[sat.Unknown] > 0 || min(results[sat.Satisfiable], results[sat.Unsatisfiable]) < 10 {
		t.Errorf("the problems are one-sided or undecided: %v", results)
	}
}

// Assumptions, preferences and a small budget must survive restarts and the forgetting of clauses,
// which only long searches reach. A hidden model makes any contradiction a false one.
func TestLongSearchesKeepAHiddenModel(t *testing.T) {
	testkit.SkipUnderRace(t)
	for seed := range uint64(3) {
		random := rand.New(rand.NewPCG(seed, 3))
		var s *sat.Solver
		s = sat.NewObserved(func(problem sat.Problem, result sat.Result) {
			if result == sat.Satisfiable {
				checkModel(t, s, problem)
			}
		})
		hidden := newVars(s, 250)
		for i, l := range hidden {
			hidden[i] = randomLits(random, []sat.Lit{l}, 1)[0]
		}
		agrees := func(l sat.Lit) bool { return slices.Contains(hidden, l) }
		differs := func(l sat.Lit) bool { return !agrees(l) }
		for added := 0; added < 1150; {
			// The opposite assignment is a model too, so the clauses do not point to either.
			clause := randomLits(random, hidden, 3)
			if slices.ContainsFunc(clause, agrees) && slices.ContainsFunc(clause, differs) {
				s.Add(clause...)
				added++
			}
		}
		result := sat.Unknown
		for result == sat.Unknown {
			result = s.Solve(hidden[:1], hidden[1:2], new(50_000))
		}
		if result != sat.Satisfiable || !s.Value(hidden[1]) {
			t.Errorf("seed %d: %v; the preference is met: %v", seed, result, s.Value(hidden[1]))
		}
	}
}

func checkModel(t *testing.T, s *sat.Solver, problem sat.Problem) {
	t.Helper()
	for _, clause := range problem.Clauses {
		if !slices.ContainsFunc(clause, s.Value) {
			t.Fatalf("the model fails the clause %v", clause)
		}
	}
	for _, l := range problem.Assumed {
		if !s.Value(l) {
			t.Fatalf("the model fails the assumption %v", l)
		}
	}
}

// pigeonholes returns, for one pigeon more than there are holes, whether each has a hole to itself.
func pigeonholes(s *sat.Solver, holes int) []sat.Lit {
	housed := newVars(s, holes+1)
	var others [][]sat.Lit
	for _, pigeon := range housed {
		sits := newVars(s, holes)
		s.Add(append([]sat.Lit{pigeon.Not()}, sits...)...)
		for _, other := range others {
			for hole := range holes {
				s.Add(sits[hole].Not(), other[hole].Not())
			}
		}
		others = append(others, sits)
	}
	return housed
}

func TestPigeonholes(t *testing.T) {
	testkit.SkipUnderRace(t)
	for holes := range 8 {
		s := sat.New()
		housed := pigeonholes(s, holes)
		if result := s.Solve(nil, housed, plenty()); result != sat.Satisfiable {
			t.Fatalf("%d holes, as a preference: %v", holes, result)
		}
		for i, pigeon := range housed {
			if s.Value(pigeon) != (i < holes) {
				t.Errorf("%d holes: pigeon %d is housed: %v", holes, i, s.Value(pigeon))
			}
		}
		if result := s.Solve(housed, nil, plenty()); result != sat.Unsatisfiable {
			t.Errorf("%d holes, and a pigeon too many: %v", holes, result)
		}
		if result := s.Solve(housed[1:], nil, plenty()); result != sat.Satisfiable {
			t.Errorf("%d holes, and as many pigeons: %v", holes, result)
		}
	}
}

func TestBudgetStopsTheSearchAndRepeats(t *testing.T) {
	var calls [2]int
	for run := range calls {
		s := sat.New()
		housed := pigeonholes(s, 7)
		result := sat.Unknown
		for result == sat.Unknown {
			steps := 2000
			result = s.Solve(housed, nil, &steps)
			if result == sat.Unknown && (steps >= 0 || steps < -1000) {
				t.Fatalf("it gave up with %d steps left", steps)
			}
			calls[run]++
		}
		if result != sat.Unsatisfiable {
			t.Fatalf("in the end it is %v", result)
		}
	}
	if calls[0] < 5 || calls[0] != calls[1] {
		t.Errorf("two runs took %v calls", calls)
	}
}

func TestModelOutlastsChanges(t *testing.T) {
	s := sat.New()
	a, b := s.NewVar(), s.NewVar()
	if s.Assigned(a) {
		t.Error("a is assigned before there is a model")
	}
	s.Add(a, a)
	s.Add(b, b.Not())
	if result := s.Solve(nil, nil, plenty()); result != sat.Satisfiable {
		t.Fatal(result)
	}
	late := s.NewVar()
	s.Add(b)
	s.Add(late)
	s.Add()
	if result := s.Solve(nil, nil, plenty()); result != sat.Unsatisfiable {
		t.Errorf("with the empty clause it is %v", result)
	}
	if !s.Value(a) || s.Value(b) || !s.Value(b.Not()) || s.Value(late) || !s.Value(late.Not()) {
		t.Errorf("the model is now %v, %v, %v", s.Value(a), s.Value(b), s.Value(late))
	}
	if !s.Assigned(b.Not()) || s.Assigned(late) || s.Assigned(0) {
		t.Error("Assigned does not tell which variables the model has")
	}
}

func TestZeroLitIsRefused(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("the zero Lit was taken as a literal")
		}
	}()
	sat.New().Add(0)
}

func TestObservedProblems(t *testing.T) {
	var problems []sat.Problem
	s := sat.NewObserved(func(problem sat.Problem, _ sat.Result) { problems = append(problems, problem) })
	a, b := s.NewVar(), s.NewVar()
	s.Add(b, a.Not())
	s.Solve([]sat.Lit{a}, []sat.Lit{b}, plenty())
	s.Add()
	s.Solve(nil, nil, plenty())
	for i, want := range []string{"{2 [[v2 (not v1)]] [v1]}", "{2 [[v2 (not v1)] []] []}"} {
		if got := fmt.Sprint(problems[i]); got != want {
			t.Errorf("problem %d is %q, want %q", i, got, want)
		}
	}
	askZ3 := sattest.Z3(t)
	askZ3(problems[0], sat.Satisfiable)
	askZ3(problems[1], sat.Unsatisfiable)
}

// BenchmarkEasyCall asks about two wires at a time in a circuit of 200,000, wired at random.
func BenchmarkEasyCall(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	s := sat.New()
	wires := newVars(s, 5000)
	for len(wires) < 200_000 {
		in, gate := randomLits(random, wires, 2), s.NewVar()
		s.Add(gate.Not(), in[0])
		s.Add(gate.Not(), in[1])
		s.Add(gate, in[0].Not(), in[1].Not())
		wires = append(wires, gate)
	}
	steps := 1 << 50
	for b.Loop() {
		s.Solve(randomLits(random, wires, 2), nil, &steps)
	}
	b.ReportMetric(float64(1<<50-steps)/float64(b.N), "steps/op")
}
