package reach

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func TestADroppedOverrideNeverOccursAndAnExampleDoes(t *testing.T) {
	testkit.SkipUnderRace(t)
	seen := map[prove.Result]int{}
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := policygen.New(seed)
			policy := g.PolicyWithSettings(t).Compiled()
			alone := map[*model.Rule]*pdp.Policy{}
			for _, rule := range policy.Rules {
				one := *policy
				one.Rules = []*model.Rule{rule}
				alone[rule] = pdp.New(&one)
			}
			bothApply := func(pair [2]*model.Rule, request access.Request, at time.Time) bool {
				return alone[pair[0]].DecideAt(request, at, nil).Rule != "" && alone[pair[1]].DecideAt(request, at, nil).Rule != ""
			}
			dropped := map[[2]*model.Rule]bool{}
			for override := range Overrides(policy) {
				for _, o := range override.Overlaps {
					dropped[[2]*model.Rule{override.Local, o.Global}] = true
				}
			}
			for override := range ProvedOverrides(t.Context(), policy) {
				for _, o := range override.Overlaps {
					pair, example := [2]*model.Rule{override.Local, o.Global}, o.Meeting.Example
					delete(dropped, pair)
					seen[o.Meeting.Result]++
					if example != nil && !bothApply(pair, example.Request, example.Time) {
						t.Errorf("%s and %s do not both apply to %+v", pair[0].ID, pair[1].ID, example)
					}
				}
			}
			seen[prove.Vacuous] += len(dropped)
			for range 500 {
				request, at := g.Request(), g.Time()
				for pair := range dropped {
					if bothApply(pair, request, at) {
						t.Fatalf("%s and %s both apply at %s to %+v", pair[0].ID, pair[1].ID, at, request)
					}
				}
			}
		})
	}
	t.Log(seen)
	if seen[prove.Vacuous] == 0 || seen[prove.Found] < 20*seen[prove.Undecided]+1 {
		t.Error("want some pairs dropped, and few undecided")
	}
}

func TestAnExampleIsDecidedByThePairIfItCanBe(t *testing.T) {
	for third, want := range map[string]string{`unless = subject.id == "x"`: "local/s/r", ``: "local/t/r"} {
		local := set("permit", `when = subject.id != "y"`) + strings.Replace(set("deny", third), `"s"`, `"t"`, 1)
		got := ""
		for override := range ProvedOverrides(t.Context(), policygen.Load(t, schema+set("deny", ""), local).Compiled()) {
			got = override.Overlaps[0].Relation() + " " + override.Overlaps[0].Meeting.Decision.Rule
		}
		if got != "overrides "+want {
			t.Errorf("beside a deny with %q, got %q, want an example that %s decides", third, got, want)
		}
	}
}
