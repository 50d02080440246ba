package engine

import (
	"fmt"
	"os"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

func TestEveryEngineGivesWardsAnswers(t *testing.T) {
	for name, draw := range map[string]func(int, uint64) *benchinput.Workload{"network": benchinput.New, "tangled": benchinput.NewTangled, "unindexable": benchinput.NewUnindexable} {
		for seed, size := range []int{0, 10, 70, 200} {
			t.Run(fmt.Sprint(name, size), func(t *testing.T) {
				w := draw(size, uint64(seed))
				requests := w.Requests(300)
				var want []access.Reason
				for _, kind := range All() {
					engine := testkit.Must(kind.Open(w))
					for i := range requests {
						got, err := testkit.Must(engine.Prepare(&requests[i]))()
						if kind.Name == Ward {
							want = append(want, got)
						}
						if err != nil || got != want[i] {
							t.Fatalf("%s gives %q, %v; Ward gives %q for %+v", kind.Name, got, err, want[i], requests[i])
						}
					}
				}
				seen := map[access.Reason]bool{}
				for _, reason := range want {
					seen[reason] = true
				}
				if size > 10 && len(seen) != len(steps)+1 {
					t.Errorf("not every step decided: %v", seen)
				}
			})
		}
	}
}

func TestOPAGivesWardsAnswersInTheHospital(t *testing.T) {
	h := benchinput.NewHospital(2000, 1)
	entrants := ForHospital(h, os.DirFS("../../../examples/hospital/policy"))
	ward, opa := testkit.Must(entrants[0].Open()), testkit.Must(entrants[1].Open())
	seen := map[access.Reason]int{}
	for _, request := range h.Requests(3000) {
		want := testkit.Must(testkit.Must(ward.Prepare(&request))())
		if got := testkit.Must(testkit.Must(opa.Prepare(&request))()); got != want {
			t.Fatalf("OPA gives %q, and Ward %q, for %+v", got, want, request)
		}
		seen[want]++
	}
	// The example has no local deny.
	if len(seen) != len(steps) {
		t.Errorf("not every step decided: %v", seen)
	}
}

func TestOPAsIndexApplies(t *testing.T) {
	const rules, requests = 1000, 50
	entered := func(w *benchinput.Workload) (each int) {
		query, facts, trace := testkit.Must(LoadRego(RegoFiles(w))), FactsOf(w), topdown.NewBufferTracer()
		for _, request := range w.Requests(requests) {
			testkit.Must(testkit.Must(query.prepare(facts(&request), rego.EvalQueryTracer(trace)))())
			for _, event := range *trace {
				if _, ok := event.Node.(*ast.Rule); ok && event.Op == topdown.EnterOp {
					each++
				}
			}
			*trace = nil
		}
		return each / requests
	}
	if n := entered(benchinput.New(rules, 1)); n < 1 || n > 6 {
		t.Errorf("OPA enters %d of %d rules for each request", n, rules)
	}
	// Here the index has only roles, operations, prefixes and members to go on.
	if n := entered(benchinput.NewTangled(rules, 1)); n < 1 || n > rules/5 {
		t.Errorf("OPA enters %d of %d tangled rules for each request", n, rules)
	}
}
