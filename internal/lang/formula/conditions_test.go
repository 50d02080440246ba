package formula_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func randomConditions(random *rand.Rand, declarations string) (conditions []string) {
	for len(conditions) < 30 {
		// The compiler refuses some, such as those that divide constants by zero.
		condition := policygen.Generator{Rand: random}.KnottyCondition(2 + random.IntN(3))
		if _, err := pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(withRules(declarations, condition))}}, ""); err == nil {
			conditions = append(conditions, condition)
		}
	}
	return conditions
}

// withConditions returns a policy whose obligations show which of the three values each condition has.
func withConditions(t *testing.T, declarations string, conditions ...string) *pdp.Policy {
	return policygen.Load(t, withRules(declarations, conditions...), policygen.KnottyDirectory)
}

func withRules(declarations string, conditions ...string) string {
	var rules strings.Builder
	for i, condition := range conditions {
		for _, sense := range []string{"when", "unless"} {
			fmt.Fprintf(&rules, "obligation \"%s%d\" {\nresource = \"r\"\naction = \"a\"\n%s = %s\n}\n", sense, i, sense, condition)
		}
	}
	return declarations + "policy_set \"s\" {\npermit \"all\" {}\n" + rules.String() + "}\n"
}

// Each seed's two policies share their conditions and a builder, and differ in what those read.
func TestFormulasEqualTheEngineOnRandomConditions(t *testing.T) {
	testkit.SkipUnderRace(t)
	seen := map[access.Reason]int{}
	for seed := range *seeds / 2 {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			random, builder := rand.New(rand.NewPCG(seed, 3)), formula.NewBuilder()
			first, second := fmt.Sprintf(policygen.KnottySchema, true, "", "a"), fmt.Sprintf(policygen.KnottySchema, false, ", rank = optional(number)", "B")
			conditions := randomConditions(random, first)
			for _, declarations := range []string{first, second} {
				s := newSite(t, random, withConditions(t, declarations, conditions...), nil, seen)
				s.builder = builder
				requests := requests{random, s.partial.Policy, []string{"a", "a", "B", "é", "aa", "10.1.2.3", "UTC", "nurse"}}
				for _, open := range openings {
					s.check(requests.draw(), pick(random, instants...), open)
				}
			}
		})
	}
	wantReasons(t, seen, access.ReasonGlobalPermit)
}

func TestFormulasEqualTheEngineAtTheEdges(t *testing.T) {
	testkit.SkipUnderRace(t)
	random := rand.New(rand.NewPCG(1, 4))
	s := newSite(t, random, withConditions(t, fmt.Sprintf(policygen.KnottySchema, true, "", "a"),
		// What raw CEL adds up need not be numbers.
		`cel("dyn(resource.word) + dyn('a') == 'aa'")`, `cel("dyn(resource.word) + dyn(resource.word) < 'b'")`, `cel("size(dyn(resource.list) + dyn(resource.list)) == 2")`,
		// Arithmetic with no finite result is unknown.
		`cel("resource.size * double('1e300') > 1.0")`, `cel("resource.size / resource.number >= 1.0")`, `cel("resource.size / resource.number") >= 1`,
		`cel("resource.size / resource.number == resource.size / resource.number")`, `cel("resource.size <= double('NaN')")`,
		// A loop's variable is a constant in only some cases.
		`anytrue([for v in [context.flag ? "a" : "c"] : cel("['a', 'B'].exists_one(w, w == v)")])`,
		// An object is read whole, with its defaults.
		`cel("dyn(resource.person) == dyn(context.deputy)")`, `cel("size(dyn(resource.person)) == 4")`,
	), nil, map[access.Reason]int{})
	requests := newRequests(random, s.partial.Policy)
	for i := range 10 * len(openings) {
		s.check(requests.draw(), instants[0], openings[i%len(openings)])
	}
}
