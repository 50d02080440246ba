// Package sattest holds the answers of package sat against those of z3.
package sattest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/sat"
)

// Z3 returns an observer, for sat.NewObserved, for one goroutine. When the test ends, one run of z3
// takes each problem that the solver decided, and the test fails where they differ.
// Without z3 it skips the test, or in CI fails it.
func Z3(t testing.TB) func(sat.Problem, sat.Result) {
	t.Helper()
	path, err := exec.LookPath("z3")
	if err != nil && os.Getenv("CI") != "" {
		t.Fatal("z3 is not installed, and in CI it must be")
	}
	if err != nil {
		t.Skip("z3 is not on the PATH")
	}
	var asked script
	asked.text.WriteString("(set-logic QF_FD)(push)\n")
	t.Cleanup(func() {
		z3 := exec.Command(path, "-in")
		z3.Stdin = &asked.text
		output, err := z3.CombinedOutput()
		verdicts := strings.Fields(string(output))
		if err != nil || len(verdicts) != len(asked.verdicts) {
			t.Errorf("z3 gave no verdict on some of %d problems (%v): %.2000s", len(asked.verdicts), err, output)
			return
		}
		for i, want := range asked.verdicts {
			if verdicts[i] != want {
				t.Errorf("z3 finds problem %d %s, and the solver %s", i, verdicts[i], want)
			}
		}
	})
	return asked.add
}

// script is problems in SMT-LIB, with the solver's verdicts.
type script struct {
	text     bytes.Buffer
	verdicts []string
	last     sat.Problem
}

// add writes only what a problem adds to the last one, if it has all of that.
func (s *script) add(problem sat.Problem, result sat.Result) {
	if result == sat.Unknown {
		return
	}
	known := len(s.last.Clauses)
	if problem.Variables < s.last.Variables || len(problem.Clauses) < known || !slices.EqualFunc(problem.Clauses[:known], s.last.Clauses, slices.Equal) {
		s.text.WriteString("(pop)(push)\n")
		s.last = sat.Problem{}
	}
	for v := s.last.Variables; v < problem.Variables; v++ {
		fmt.Fprintf(&s.text, "(declare-const v%d Bool)\n", v+1)
	}
	for _, clause := range problem.Clauses[len(s.last.Clauses):] {
		fmt.Fprintf(&s.text, "(assert (or false %s))\n", spaced(clause))
	}
	fmt.Fprintf(&s.text, "(check-sat-assuming (%s))\n", spaced(problem.Assumed))
	s.last, s.verdicts = problem, append(s.verdicts, map[sat.Result]string{sat.Satisfiable: "sat", sat.Unsatisfiable: "unsat"}[result])
}

func spaced(lits []sat.Lit) string { return strings.Trim(fmt.Sprint(lits), "[]") }
