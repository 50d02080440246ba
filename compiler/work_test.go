package compiler_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// grid is a list of rows, of which only the last value differs from grid to grid.
func grid(rows, last int) (out [][]int) {
	for range rows {
		out = append(out, make([]int, 100))
	}
	out[rows-1][99] = last
	return out
}

func repeated(s string, n int) []string { return slices.Repeat([]string{s}, n) }

const inLoop = `alltrue([for t in subject.tags : %s])`

// slowCases would each work for seconds, or for ever, if their work went uncounted.
var slowCases = []struct {
	name, locals, when string
	// attributes makes an input of some size. At size 10 the condition is unknown.
	attributes func(size int) access.Attributes
}{
	{"a nested comparison", "", fmt.Sprintf(inLoop, "subject.grid == subject.grid"), func(n int) access.Attributes {
		return access.Attributes{"tags": repeated("", 1000*n), "grid": grid(16, 0)}
	}},
	{"a nested search", "", fmt.Sprintf(inLoop, "!contains([subject.grid[0], subject.grid[0]], subject.grid[1])"), func(n int) access.Attributes {
		rows := [][]int{make([]int, 1000*n), make([]int, 1000*n)}
		rows[1][1000*n-1] = 1
		return access.Attributes{"tags": repeated("", 100*n), "grid": rows}
	}},
	{"a doubled list", chain("[subject.name]", "[for a in X : [a, a]]", 30), "local.l30 == local.l30", someName},
	{"a doubled list that is hashed", chain("[for t in subject.tags : t]", "[for a in X : [a, a]]", 30), "containsall(local.l30, local.l30)", someName},
	{"a doubled list that is sought", chain("[for t in subject.tags : t]", "[for a in X : [a, a]]", 30), "contains(local.l30, local.l30[0])", someName},
	{"a doubled string", chain("subject.name", `"${X}${X}"`, 11), `length(local.l11) > 0`, func(n int) access.Attributes {
		return access.Attributes{"name": strings.Repeat("x", 10_000*n)}
	}},
	{"a joined list", chain("subject.tags", `cel("X + X")`, 11), `length([for i, t in local.l11 : i]) > 0`, func(n int) access.Attributes {
		return access.Attributes{"tags": repeated("", 10_000*n)}
	}},
	{"a given pattern", "", `cel("subject.name.matches(subject.other)")`, func(n int) access.Attributes {
		return access.Attributes{"name": strings.Repeat("a", 5000*n), "other": strings.Repeat("a?", 1000*n) + "[bc]"}
	}},
	{"given patterns", "", `cel("subject.tags.exists(p, subject.name.matches(p))")`, func(n int) access.Attributes {
		var patterns []string
		for i := range 100 * n {
			patterns = append(patterns, fmt.Sprintf(`(?i)[B-\x{1e942}]{2}%d`, i))
		}
		return access.Attributes{"name": "a", "tags": patterns}
	}},
	{"a pattern in a loop", "", fmt.Sprintf(inLoop, `!matches(subject.name, "(a|b)*c")`), func(n int) access.Attributes {
		return access.Attributes{"name": strings.Repeat("a", 10_000*n), "tags": repeated("", 100*n)}
	}},
}

func someName(n int) access.Attributes {
	return access.Attributes{"name": "a", "tags": repeated("a", 20*n)}
}

func permitting(t testing.TB, locals, condition string) *pdp.Policy {
	policies, diagnostics := compile(t, withSchema(locals+rule("permit", "when = "+condition)))
	if policies == nil {
		t.Fatal(diagnostics.Errors())
	}
	return pdp.New(policies["local"])
}

func TestHiddenWorkTakesSteps(t *testing.T) {
	testkit.SkipUnderRace(t)
	for _, c := range slowCases {
		t.Run(c.name, func(t *testing.T) {
			if testing.Short() {
				t.Skip("it spends all of a condition's steps")
			}
			t.Parallel()
			explained := permitting(t, c.locals, c.when).Explain(requestWith(c.attributes(10)), now, nil)
			if explained.Decision.Allowed || !strings.Contains(explained.String(), "past the limit of 1,000,000 steps") {
				t.Errorf("%.2000s", explained)
			}
		})
	}
}

func BenchmarkHiddenWork(b *testing.B) {
	for _, c := range slowCases {
		for _, size := range []int{1, 10} {
			b.Run(fmt.Sprintf("%s/size=%d", c.name, size), func(b *testing.B) {
				policy, request := permitting(b, c.locals, c.when), requestWith(c.attributes(size))
				for b.Loop() {
					policy.Decide(request)
				}
			})
		}
	}
}

func TestOnlyWorkThatIsDoneTakesSteps(t *testing.T) {
	var codes []string
	for i := range 1000 {
		codes = append(codes, fmt.Sprintf("code%dx", i))
	}
	request := requestWith(access.Attributes{
		"tags": repeated("code7x", 2000), "grid": append(grid(15, 1), make([]int, 100_000)), "name": strings.Repeat("x", 100_000), "other": "^y",
	})
	for _, condition := range []string{
		fmt.Sprintf(inLoop, "subject.grid != [[1]]"),
		fmt.Sprintf(inLoop, "!contains(subject.grid, [1])"),
		fmt.Sprintf(inLoop, `matches(t, "`+strings.Join(codes, "|")+`")`),
		fmt.Sprintf(inLoop, `!matches(subject.name, "y.*")`),
		fmt.Sprintf(inLoop, `!cel("subject.name.matches(subject.other)")`),
		`subject.grid == subject.grid && matches(subject.name, "[a-z]{1,1000}.*")`,
		strings.Repeat(`cel("subject.name != string(1)") && `, 2000) + "true",
	} {
		if decision := permitting(t, "", condition).Decide(request); !decision.Allowed {
			t.Errorf("%.100s is not true", condition)
		}
	}
}

// endsAfter is a context that ends once it has been asked so often.
type endsAfter struct {
	context.Context
	asked, limit int
}

func (c *endsAfter) Err() error {
	c.asked++
	if c.asked > c.limit {
		return context.Canceled
	}
	return nil
}

func TestWorkStopsWhenTheCallerHasGone(t *testing.T) {
	var source strings.Builder
	for i := range 200 {
		fmt.Fprintf(&source, "policy_set \"s%d\" {\npermit \"p\" { when = anytrue([for t in subject.tags : [t] == [\"%[1]d\"]]) }\n}\n", i)
	}
	policies, _ := compile(t, withSchema(source.String()))
	policy, request := pdp.New(policies["local"]), requestWith(access.Attributes{"tags": repeated("", 1000)})
	whole := testing.AllocsPerRun(1, func() { policy.Decide(request) })
	cut := testing.AllocsPerRun(1, func() {
		if decision, err := policy.Check(&endsAfter{Context: t.Context(), limit: 3}, request); decision.Allowed || !errors.Is(err, context.Canceled) {
			t.Errorf("got %+v, %v", decision, err)
		}
	})
	if cut > whole/10 {
		t.Errorf("the whole decision allocates %v times, and one that is given up %v", whole, cut)
	}
}

func TestRawCELDependsOnNoMachineAndNoOrder(t *testing.T) {
	for when, zone := range map[string]string{
		`cel("now.getHours(subject.name) < 24")`: "Local", `cel("now.getDate(subject.name) < 32")`: "localtime", `cel("hour(now, subject.name) < 24.0")`: "posixrules",
		`cel("{subject.name: 1, 'a': 2}['a'] > 0")`: "a", `cel("size({[subject.name]: 1}) > 0")`: "a",
	} {
		if permitting(t, "", when).Decide(requestWith(access.Attributes{"name": zone})).Allowed {
			t.Errorf("%s is true for %q", when, zone)
		}
	}
}

func TestAConstantThatRawCELMakesIsSoundOrAnError(t *testing.T) {
	for _, value := range []string{
		`{'a': 'x', 'a': 'y'}`, `{'a': 'x', 'a' + '': 'y'}`, `{'a': dyn({1: 2})}`, `{'a': dyn(1)}`, `{'a': dyn(b'x')}`, `{'a': dyn(int)}`,
		`dyn({1: 'a'})`, `{'a': [dyn(1u)]}`, `{'a': {'b': 'x', 'b': 'y'}}`, `{'a': ['x'][1]}`,
	} {
		for _, source := range []string{
			rule("obligation", "action = \"a\"\nparameters = cel(\""+value+"\")"),
			rule("obligation", "action = \"a\"\nparameters = { p = cel(\""+value+"\") }"),
			`user "u" { attributes = { labels = cel("` + value + `") } }`,
		} {
			if policies, diagnostics := compile(t, withSchema(source)); policies != nil || !diagnostics.HasErrors() {
				t.Errorf("this compiles:\n%s", source)
			}
		}
	}
}
