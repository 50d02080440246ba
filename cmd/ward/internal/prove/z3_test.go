package prove

import (
	"testing"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/sat"
	"github.com/wardpolicy/ward/cmd/ward/internal/prove/sat/sattest"
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
)

const examplesDir = "../../../../examples/"

// holdAgainstZ3 has z3 check every problem of a test, among which must be some of either result.
func holdAgainstZ3(t *testing.T) {
	testkit.SkipUnderRace(t)
	askZ3, results := sattest.Z3(t), map[sat.Result]int{}
	observe = func(problem sat.Problem, result sat.Result) {
		results[result]++
		askZ3(problem, result)
	}
	t.Cleanup(func() {
		observe = nil
		t.Log(results)
		if results[sat.Satisfiable] == 0 || results[sat.Unsatisfiable] == 0 {
			t.Error("the problems are one-sided")
		}
	})
}

func TestZ3AgreesOnDiffsOfTheExamples(t *testing.T) {
	holdAgainstZ3(t)
	for _, sites := range [][3]string{{"hospital", "general", "riverside"}, {"healthagents", "birmingham", "valencia"}, {"healthagents", "barcelona", "edinburgh"}} {
		dir := examplesDir + sites[0] + "/policy"
		findings, _ := Diff(t.Context(), testkit.Must(pdp.Load(dir, sites[1])), testkit.Must(pdp.Load(dir, sites[2])), DiffOptions{Limit: 5})
		if len(findings) == 0 {
			t.Errorf("%v are found to be the same", sites)
		}
	}
}

func TestZ3AgreesOnTheInvariantsOfTheExamples(t *testing.T) {
	holdAgainstZ3(t)
	for _, example := range []string{"hospital", "healthagents"} {
		policies, diagnostics := compiler.Compile(testkit.Must(dsl.Load(dsl.Dir(examplesDir + example + "/policy"))))
		if len(policies) == 0 {
			t.Fatal(diagnostics)
		}
		for _, policy := range policies {
			prover := NewProver(pdp.New(policy))
			for _, i := range model.Invariants(policy) {
				claim := Claim{Covers: i.Covers, Allowed: i.Allowed, Obligations: i.Obligations, NoGrants: i.NoGrants, NoPolicySet: i.NoPolicySet}
				if verdict := prover.Prove(t.Context(), claim); verdict.Result != Proved {
					t.Errorf("%s is %s at %s", i.Covers.ID, verdict.Result, policy.Site)
				}
			}
		}
	}
}
