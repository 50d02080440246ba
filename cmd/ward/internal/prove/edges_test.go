package prove

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/pdp"
)

func TestConditionsAtTheEdges(t *testing.T) {
	const never, sometimes = Proved, Refuted
	for when, want := range map[string]Result{
		// A loop comes to a key that is a constant.
		`resource.labels["k"] == "v" && alltrue([for k, v in resource.labels : startswith(k, "x")])`:   never,
		`resource.labels["k"] == "v" && alltrue([for k, v in resource.labels : matches(k, "[a-z]+")])`: sometimes,
		`resource.labels["é"] == "v" && alltrue([for k, v in resource.labels : length(k) > 1])`:        never,
		// Equal instants have one hour.
		`hour(resource.opened, "UTC") == 3 && hour(now, "UTC") == 4 && resource.opened == now`:           never,
		`hour(resource.opened, "UTC") == 3 && weekday(now, "UTC") == "friday" && resource.opened == now`: sometimes,
		// Each item calls for another.
		`length(resource.sizes) > 0 && alltrue([for n in resource.sizes : anytrue([for m in resource.sizes : m != n])])`: sometimes,
		`length(resource.sizes) > 0 && alltrue([for n in resource.sizes : anytrue([for m in resource.sizes : m > n])])`:  Undecided,
		// A sum may be no larger.
		`resource.x > 5e15 && resource.x + 0.1 <= resource.y && resource.y <= resource.x`: sometimes,
	} {
		policy := policygen.Load(t, schema, people+rule("permit", "p", "when = "+when))
		got := NewProver(policy).Prove(t.Context(), Claim{Covers: &model.Rule{}, Allowed: new(false)})
		if got.Result != want || slices.Contains(got.Terms, solver.OutOfSteps) {
			t.Errorf("%s\nis %s %q, want %s", when, got.Result, got.Terms, want)
		}
	}
}

// The solver runs a term to show that the permit is false. What it learns must not rule out the requests themselves.
func TestWhatIsLearntOfATermIsTrue(t *testing.T) {
	for covers, when := range map[string]string{
		// Two strings in NFC need not be so once joined.
		`resource.a == "e" && resource.b == "\u0301" && !startswith("${resource.a}${resource.b}", "y")`: `startswith("${resource.a}${resource.b}", "x")`,
		// Zero has two signs.
		`resource.x == 0 && resource.y == -1 && resource.x * resource.y == 0`: `resource.x * resource.y * resource.y > 1`,
	} {
		policy := policygen.Load(t, schema, rule("permit", "p", "when = "+when)+rule("obligation", "o", "action = \"a\"\nwhen = "+covers))
		got := NewProver(policy).Prove(t.Context(), Claim{Covers: model.FindRule(policy.Compiled(), "local/s/o"), Allowed: new(false)})
		if got.Result != Proved {
			t.Errorf("that %s\nrules out %s\nis %s %q", covers, when, got.Result, got.Terms)
		}
	}
}

func TestADiffShowsEachNewFault(t *testing.T) {
	load := func(attributes string) *pdp.Policy {
		return policygen.Load(t, "resource \"chart\" {\nattributes = { "+attributes+" }\noperation \"read\" {}\n}\n", rule("permit", "p", ""))
	}
	var many string
	for i := range 40 {
		many += fmt.Sprintf("a%d = number, ", i)
	}
	for before, after := range map[string]string{
		many: many + `x = string, y = date, z = bool`,
		`x = enum("a", "b"), y = enum("a", "b"), z = enum("a", "b")`:                     `x = enum("a"), y = enum("a"), z = enum("b")`,
		`x = optional(enum("a", "b")), y = optional(string), z = optional(list(string))`: `x = optional(enum("a")), y = optional(enum("a")), z = optional(list(enum("b")))`,
		`x = optional(string), y = optional(number), z = optional(bool)`:                 `x = string, y = number, z = bool`,
		``: `x = string, y = date, z = optional(bool)`,
	} {
		findings, _ := Diff(t.Context(), load(before), load(after), DiffOptions{})
		for _, name := range []string{"x", "y", "z"} {
			if !slices.ContainsFunc(findings, func(f Finding) bool { return strings.Contains(f.After.Error, "resource."+name) }) {
				t.Errorf("from %s to %s, no finding is about %s", before, after, name)
			}
		}
	}
}
