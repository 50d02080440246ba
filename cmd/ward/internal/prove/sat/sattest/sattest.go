// Package sattest holds the answers of package sat against those of z3.
package sattest

import (
	"bytes"
	"os"
	"os/exec"
	"testing"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/sat"
)

// Z3 returns an observer, for sat.NewObserved, that asks z3 each problem that the solver decided
// and fails the test where they differ. Without z3 it skips the test, or in CI fails it.
func Z3(t testing.TB) func(sat.Problem, sat.Result) {
	t.Helper()
	path, err := exec.LookPath("z3")
	if err != nil && os.Getenv("CI") != "" {
		t.Fatal("z3 is not installed, and in CI it must be")
	}
	if err != nil {
		t.Skip("z3 is not on the PATH")
	}
	verdicts := map[string]sat.Result{"s SATISFIABLE": sat.Satisfiable, "s UNSATISFIABLE": sat.Unsatisfiable}
	return func(problem sat.Problem, result sat.Result) {
		if result == sat.Unknown {
			return
		}
		z3 := exec.CommandContext(t.Context(), path, "-dimacs", "-in")
		z3.Stdin = bytes.NewReader(problem.DIMACS())
		output, err := z3.CombinedOutput()
		line, _, _ := bytes.Cut(output, []byte("\n"))
		verdict, decided := verdicts[string(line)]
		if err != nil || !decided {
			t.Errorf("z3 gave no verdict (%v): %s", err, output)
			return
		}
		if verdict != result {
			t.Errorf("z3 finds this %v, and the solver %v:\n%.2000s", verdict, result, problem.DIMACS())
		}
	}
}
