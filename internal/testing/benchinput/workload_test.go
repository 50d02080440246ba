package benchinput_test

import (
	"reflect"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

var workloads = map[string]func(int, uint64) *benchinput.Workload{"network": benchinput.New, "tangled": benchinput.NewTangled}

func TestRequestsAreValidAndReachEveryStep(t *testing.T) {
	for name, draw := range workloads {
		for _, size := range []int{10, 1000} {
			w := draw(size, 1)
			policy, err := pdp.LoadFS(w.Policy(), benchinput.Site)
			if err != nil {
				t.Fatal(err)
			}
			reasons, allowed := map[access.Reason]int{}, 0
			for _, request := range w.Requests(1000) {
				decision := policy.Decide(request)
				if decision.Error != "" {
					t.Fatalf("%s: %s", name, decision.Error)
				}
				if reasons[decision.Reason]++; decision.Allowed {
					allowed++
				}
			}
			t.Log(name, size, reasons)
			if len(reasons) != 6 || allowed < 300 || allowed > 750 {
				t.Errorf("%s at %d rules: want all six steps and a fair mix, got %v", name, size, reasons)
			}
		}
	}
}

func TestASeedFixesTheWorkload(t *testing.T) {
	for name, draw := range workloads {
		a, b, other := draw(50, 7), draw(50, 7), draw(50, 8)
		if !reflect.DeepEqual(a.Policy(), b.Policy()) || !reflect.DeepEqual(a.Requests(50), b.Requests(50)) {
			t.Errorf("%s differs under one seed", name)
		}
		if reflect.DeepEqual(a.Local, other.Local) {
			t.Errorf("%s is the same under two seeds", name)
		}
	}
}
