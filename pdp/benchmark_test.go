package pdp

import (
	"fmt"
	"testing"

	"github.com/wardpolicy/ward/internal/workload"
)

func loadWorkload(tb testing.TB, rules int) (*Policy, *workload.Workload) {
	tb.Helper()
	w := workload.New(rules, 1)
	policy, err := LoadFS(w.Policy(), workload.Site)
	if err != nil {
		tb.Fatal(err)
	}
	return policy, w
}

// BenchmarkDecide times whole decisions, from the public request, on one goroutine.
func BenchmarkDecide(b *testing.B) {
	for _, rules := range []int{100, 1000, 10_000} {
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

func BenchmarkLoad(b *testing.B) {
	for _, rules := range []int{1000, 10_000} {
		b.Run(fmt.Sprint("rules=", rules), func(b *testing.B) {
			folder := workload.New(rules, 1).Policy()
			b.ReportAllocs()
			for b.Loop() {
				if _, err := LoadFS(folder, workload.Site); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
