package prove

import (
	"slices"
	"testing"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/policygen"
)

func TestConditionsAtTheEdges(t *testing.T) {
	const never, sometimes = Proved, Refuted
	for when, want := range map[string]Result{
		// A loop comes to a key that is a constant.
		`resource.labels["k"] == "v" && alltrue([for k, v in resource.labels : startswith(k, "x")])`:   never,
		`resource.labels["k"] == "v" && alltrue([for k, v in resource.labels : matches(k, "[a-z]+")])`: sometimes,
		`resource.labels["é"] == "v" && alltrue([for k, v in resource.labels : length(k) > 1])`:        never,
		// What raw CEL joins need not be in NFC.
		`cel("(resource.a + resource.b).startsWith('e\\u0301')") && resource.a == "e" && resource.b == "\u0301"`: sometimes,
		`cel("resource.a + resource.b == 'e\\u0301'") && resource.a == "e" && resource.b == "\u0301"`:            sometimes,
		// Equal instants have one hour.
		`hour(resource.opened, "UTC") == 3 && hour(now, "UTC") == 4 && resource.opened == now`:           never,
		`hour(resource.opened, "UTC") == 3 && weekday(now, "UTC") == "friday" && resource.opened == now`: sometimes,
		// Each item calls for another.
		`length(resource.sizes) > 0 && alltrue([for n in resource.sizes : anytrue([for m in resource.sizes : m != n])])`: sometimes,
		`length(resource.sizes) > 0 && alltrue([for n in resource.sizes : anytrue([for m in resource.sizes : m > n])])`:  Undecided,
		// Zero has two signs.
		`resource.x * resource.y == 0 && resource.y == -1 && (resource.x == 0 || resource.x == 1) && resource.x * resource.y + resource.z == 4242`: sometimes,
	} {
		policy := policygen.Load(t, schema, people+rule("permit", "p", "when = "+when))
		got := NewProver(policy).Prove(t.Context(), Claim{Covers: &model.Rule{}, Allowed: new(false)})
		if got.Result != want || slices.Contains(got.Terms, solver.OutOfSteps) {
			t.Errorf("%s\nis %s %q, want %s", when, got.Result, got.Terms, want)
		}
	}
}
