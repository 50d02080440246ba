package pdp

import (
	"fmt"
	"os"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

func loadWorkload(tb testing.TB, rules int) (*Policy, *benchinput.Workload) {
	tb.Helper()
	w := benchinput.New(rules, 1)
	policy, err := LoadFS(w.Policy(), benchinput.Site)
	if err != nil {
		tb.Fatal(err)
	}
	return policy, w
}

// BenchmarkDecide times whole decisions, from the public request, on one goroutine.
func BenchmarkDecide(b *testing.B) {
	for _, rules := range []int{10, 1000, 10_000} {
		b.Run(fmt.Sprint("rules=", rules), func(b *testing.B) {
			policy, w := loadWorkload(b, rules)
			requests := w.Requests(10_000)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				policy.Decide(requests[i%len(requests)])
			}
		})
	}
}

// BenchmarkDecideTangled is for conditions on prefixes, patterns, networks, ranges and lists.
func BenchmarkDecideTangled(b *testing.B) {
	for _, rules := range []int{10, 1000, testkit.Size(10_000)} {
		b.Run(fmt.Sprint("rules=", rules), func(b *testing.B) {
			w := benchinput.NewTangled(rules, 1)
			policy, requests := testkit.Must(LoadFS(w.Policy(), benchinput.Site)), w.Requests(1000)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				policy.Decide(requests[i%len(requests)])
			}
			met := 0
			for _, request := range requests {
				met += rulesMet(b, policy, request)
			}
			b.ReportMetric(float64(met)/float64(len(requests)), "rules-met/op")
		})
	}
}

func BenchmarkIndexTangled(b *testing.B) {
	policy := testkit.Must(LoadFS(benchinput.NewTangled(testkit.Size(10_000), 1).Policy(), benchinput.Site))
	b.ReportAllocs()
	for b.Loop() {
		New(policy.Compiled())
	}
}

func BenchmarkIndex(b *testing.B) {
	policy, _ := loadWorkload(b, testkit.Size(100_000))
	b.ReportAllocs()
	for b.Loop() {
		New(policy.Compiled())
	}
}

func BenchmarkLoad(b *testing.B) {
	for _, rules := range []int{1000, 10_000} {
		b.Run(fmt.Sprint("rules=", rules), func(b *testing.B) {
			folder := benchinput.New(rules, 1).Policy()
			b.ReportAllocs()
			for b.Loop() {
				if _, err := LoadFS(folder, benchinput.Site); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkFilter(b *testing.B) {
	for _, rules := range []int{1000, 10_000} {
		b.Run(fmt.Sprint("rules=", rules), func(b *testing.B) {
			policy, w := loadWorkload(b, rules)
			requests := w.Requests(100)
			for i := range requests {
				requests[i].Resource, requests[i].Operation = access.Resource{Type: "case"}, "read"
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if made := testkit.Must(policy.Filter(b.Context(), requests[i%len(requests)])); !made.Exact {
					b.Fatalf("got %+v", made)
				}
			}
		})
	}
}

// BenchmarkDecideHospital is for objects, loops and a hierarchy.
func BenchmarkDecideHospital(b *testing.B) {
	h := benchinput.NewHospital(testkit.Size(100_000), 1)
	policy := testkit.Must(LoadFS(testkit.Must(h.Policy(os.DirFS("../examples/hospital/policy"))), benchinput.HospitalSite))
	requests := h.Requests(10_000)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if decision := policy.Decide(requests[i%len(requests)]); decision.Error != "" {
			b.Fatal(decision.Error)
		}
	}
}
