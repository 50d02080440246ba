package pdp_test

import (
	"fmt"
	"maps"
	"math/bits"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/testing/stockcel"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// grammar has each sort's forms, in which <sort> stands for another. The first two of
// a sort need no depth. <var> is a loop's variable, and <body sort> is in its scope.
var grammar = map[string][]string{
	"bool": {
		"context.a_flag", "(<text> == <text>)", "(<text> != <text>)", "(<attribute> == <attribute>)", "(<attribute> != <word>)",
		"!<bool>", "(<bool> && <bool>)", "(<bool> || <bool> || <bool>)", "(<bool> ? <bool> : <bool>)", "(<bool> == <bool>)", "(<bool> != context.flags[<text>])",
		"(<attribute> != null)", "(context.texts[<text>] == null)", "(<number> <order> <number>)", "(context.a_number <order> 1)", "(-context.a_number <order> <number>)", "(<time> <order> <time>)",
		"(<time> - <time> <order> <duration>)", "startswith(<text>, <text>)", "endswith(<text>, <text>)", "strcontains(<text>, <text>)", `matches(<text>, "a.*|.")`,
		`cidrcontains("10.0.0.0/8", <text>)`, `cidrcontains("::ffff:10.0.0.0/104", context.address)`, `(weekday(<time>, "Pacific/Auckland") == "sunday")`,
		"contains(<list>, <text>)", "containsall(<list>, <list>)", "containsany(<list>, <list>)", "contains(subject.roles, \"nurse\")",
		"anytrue([for <var> in <list> : <body bool>])", "alltrue([for <var> in <list> : <body bool>])", "local.looping",
		"<person>.active", "(<person>.age == null)", "(<date> <order> <date>)", `within(hierarchy.unit, <attribute>, "B")`, "within(hierarchy.unit, <person>.id, <attribute>)", "within(hierarchy.unit, <attribute>, <person>.names)",
		"anytrue([for p in <people> : p.id == <text> && p.age <order> 1])", "alltrue([for p in <people> : p.active || contains(p.names, <text>)])",
		`cidrcontains(lookup(context.texts, <text>, "10.0.0.0/8"), context.address)`, "(context.a_time + <duration> <order> context.b_time)",
	},
	"attribute": {"context.a_text", "context.b_text", "subject.unit", "context.address"},
	"person":    {"context.a_person", "context.posts.a", "context.posts[<text>]", "(<bool> ? <person> : <person>)", `lookup(context.posts, <text>, context.a_person)`},
	"people":    {"context.people", "context.people", "[for p in <people> : p if p.id != <text>]", "concat(<people>, <people>)"},
	"date":      {"context.a_date", `date("2024-02-29")`, `date(<time>, "Pacific/Auckland")`, "date(<time>, context.zone)", "<person>.born"},
	"word":      {`"a"`, `"B"`, `""`, `"é"`},
	"text": {
		"<attribute>", "<word>", "<bound>", "<bound>", "lower(<text>)", "upper(<text>)", `"${<text>}${<text>}"`, `"${<text>}a"`, "(<bool> ? <text> : <text>)",
		"context.texts[<text>]", "subject.labels[<text>]", `{ a = "B", B = "a" }[<attribute>]`, "<person>.id", "lookup(context.texts, <text>, <text>)", "context.a_list[1]", "split(<text>, <text>)[0]", "context.people[0].id",
	},
	"number": {
		"context.a_number", "1", "0", "-<number>", "(<number> + <number>)", "(<number> - <number>)", "(<number> * <number>)", "(<number> / <number>)",
		"length(<text>)", "length(<list>)", `hour(<time>, "Europe/London")`, `hour(<time>, "Asia/Kolkata")`, "context.numbers[<text>]", "(<bool> ? <number> : <number>)",
		"<person>.age", "length(<people>)", "length(context.texts)", "days(<date>, <date>)", "years(<date>, <date>)", "minute(<time>, context.zone)",
	},
	"order":    {"<", ">=", "<=", ">", "==", "!="},
	"time":     {"now", "context.a_time", `timestamp("2026-03-01T12:00:00Z")`, "(<time> + <duration>)", "(<time> - <duration>)"},
	"duration": {`duration("3h")`, `duration("-90m")`, `duration("2000000h")`, "context.a_duration"},
	"list": {
		"context.a_list", "context.b_list", "subject.tags", `["a", "é"]`, "local.long", "[<text>, <text>]", "(<bool> ? <list> : <list>)",
		"[for <var> in <list> : <body text>]", "[for <var> in <list> : <body text> if <body bool>]",
		"split(<text>, <text>)", "concat(<list>, <list>)", "keys(context.texts)", "<person>.names", "[for p in <people> : p.id]",
	},
}

const loweredSchema = `
role "nurse" {}
subject { attributes = { unit = optional(string), tags = optional(list(string), ["a"]), labels = optional(map(string)) } }
context {
  attributes = {
    a_flag = optional(bool), a_text = optional(string), b_text = optional(string), address = optional(string)
    a_number = optional(number), a_time = optional(timestamp), a_list = optional(list(string)), b_list = optional(list(string))
    texts = optional(map(string)), numbers = optional(map(number)), flags = optional(map(bool))
    a_person = optional(type.person), people = optional(list(type.person)), posts = optional(map(type.person))
    a_date = optional(date), a_duration = optional(duration), b_time = optional(timestamp), zone = optional(string)
  }
}
types { person = object({ id = string, active = bool, born = date, names = list(string), age = optional(number) }) }
hierarchy "unit" { parents = { a = ["B", "é"], "10.1.2.3" = "a" } }
locals {
  long    = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l", "m", "n", "o", "p", "q", "é"]
  looping = anytrue([for v0 in context.b_list : v0 == context.a_text])
}
user "ann@local" {
  roles      = ["nurse"]
  attributes = { unit = "a", tags = local.long, labels = { a = "B" } }
}
resource "r" {
  operation "o" {}
}
`

var hole = regexp.MustCompile(`<([a-z][a-z ]*)>`)

func (g *generator) expand(sort string, depth, loops int) string {
	if sort == "bound" && loops > 0 {
		return fmt.Sprint("v", g.IntN(loops))
	} else if sort == "bound" {
		sort = "attribute"
	} else if sort == "var" {
		return fmt.Sprint("v", loops)
	} else if inner, isBody := strings.CutPrefix(sort, "body "); isBody {
		sort, loops = inner, loops+1
	}
	forms := grammar[sort]
	if depth <= 0 && hole.MatchString(strings.Join(forms, "")) {
		forms = forms[:map[bool]int{true: 4, false: 2}[sort == "text"]]
	}
	return hole.ReplaceAllStringFunc(oneOf(g, forms...), func(found string) string { return g.expand(found[1:len(found)-1], depth-1, loops) })
}

// loweredFacts returns a request, and what stock cel-go should see of it.
func (g *generator) loweredFacts(now time.Time) (access.Request, facts) {
	word := func() string { return oneOf(g, "a", "a", "B", "", "é", "\u0301", "10.1.2.3") }
	list := func() any {
		var items []string
		var boxed []any
		for range oneOf(g, 0, 1, 2, 3, 20) {
			items = append(items, word())
			boxed = append(boxed, items[len(items)-1])
		}
		return oneOf[any](g, items, boxed)
	}
	date := func() string { return oneOf(g, "2024-02-29", "2026-02-28", "2026-03-01") }
	person := func() any {
		fields := map[string]any{"id": word(), "active": g.chance(0.5), "born": date(), "names": list()}
		if g.chance(0.7) {
			fields["age"] = oneOf(g, 0.0, 1, 2)
		}
		return fields
	}
	context := access.Attributes{
		"a_person": person(), "people": []any{person(), person(), person()}[:g.IntN(4)], "posts": map[string]any{"a": person(), word(): person()},
		"a_date": date(), "a_duration": oneOf(g, time.Hour, -3*time.Hour), "b_time": oneOf(g, instants[1], time.Time{}), "zone": oneOf(g, "Asia/Kolkata", "UTC", "Nowhere"),
		"a_flag": g.chance(0.5), "a_text": word(), "b_text": word(), "address": oneOf(g, "10.0.0.1", "::ffff:10.0.0.1", "fe80::1%eth0", "11.0.0.1", "10"),
		"a_number": oneOf(g, 0, 1, -2.5, 9e15), "a_list": list(), "b_list": list(),
		"a_time": oneOf(g, instants[0], instants[1], time.Time{}, time.Date(9999, 12, 31, 23, 0, 0, 0, time.UTC)),
		"texts":  map[string]any{word(): word(), "a": word()}, "numbers": map[string]any{word(): 1.0, "B": 0.0}, "flags": map[string]any{"a": g.chance(0.5), word(): true},
	}
	request := access.Request{Subject: access.Subject{ID: "bo"}, Resource: access.Resource{Type: "r", ID: "i"}, Operation: "o", Context: context}
	f := facts{"now": now, "subject.roles": []any{}, "subject.tags": []any{"a"}}
	f["hierarchy.unit"] = map[string][]string{"a": {"B", "é"}, "10.1.2.3": {"a"}, "B": {}, "é": {}}
	if g.chance(0.5) {
		request.Subject.ID, f["subject.roles"], f["subject.unit"], f["subject.labels"] = "ann@local", []any{"nurse"}, "a", map[string]any{"a": "B"}
		f["subject.tags"] = strings.Split("abcdefghijklmnopqé", "")
	}
	for _, name := range slices.Sorted(maps.Keys(context)) {
		if g.chance(0.1) {
			delete(context, name)
		} else {
			f["context."+name] = context[name]
		}
	}
	return request, f
}

// truths loads conditions so that a decision shows each one's whole result: an
// obligation applies unless its condition is false.
func truths(t *testing.T, conditions []string) (*pdp.Policy, func(access.Request, time.Time) []any) {
	source := loweredSchema + "policy_set \"s\" {\n permit \"all\" {}\n"
	for i, condition := range conditions {
		source += fmt.Sprintf(" obligation \"%03d_when\" {\n action = \"x\"\n when = %s\n }\n obligation \"%03[1]d_unless\" {\n action = \"x\"\n unless = %s\n }\n", i, condition)
	}
	policy, err := pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source + "}\n")}}, "")
	if err != nil {
		t.Fatal(err)
	}
	return policy, func(request access.Request, at time.Time) []any {
		decision, results := policy.DecideAt(request, at, nil), make([]any, len(conditions))
		applies := func(i int, which string) bool {
			return slices.ContainsFunc(decision.Obligations, func(o access.Obligation) bool { return o.Rule == fmt.Sprintf("global/s/%03d_%s", i, which) })
		}
		for i := range results {
			if when, unless := applies(i, "when"), applies(i, "unless"); when != unless {
				results[i] = when
			} else if !when {
				t.Fatalf("%s is both true and false: %+v", conditions[i], decision)
			}
		}
		return results
	}
}

func TestEveryLoweredShapeEqualsStockCEL(t *testing.T) {
	testkit.SkipUnderRace(t)
	reached := map[any]eval.Shapes{}
	for seed := range *seeds {
		g, conditions := newGenerator(seed), make([]string, 40)
		for i := range conditions {
			conditions[i] = g.expand("bool", 1+g.IntN(4), 0)
		}
		policy, decide := truths(t, conditions)
		stock, shapes := make([]stockcel.Match, len(conditions)), make([]eval.Shapes, len(conditions))
		for i := range conditions {
			rule := policy.Compiled().Rules[2*i+1]
			if stock[i] = testkit.Must(stockcel.Compile(rule.CEL())); rule.Rest != nil {
				shapes[i] = rule.Rest.Shapes()
			}
		}
		for range 40 {
			at := oneOf(g, instants...)
			request, f := g.loweredFacts(at)
			for i, got := range decide(request, at) {
				if reached[got] |= shapes[i]; got != stock[i](f) {
					t.Fatalf("seed %d: %s gives %v, and in stock cel-go %v, on %v", seed, conditions[i], got, stock[i](f), f)
				}
			}
		}
	}
	for _, result := range []any{true, false, nil} {
		if missed := eval.AllShapes &^ reached[result]; missed != 0 {
			t.Errorf("shape %d is in no condition that gave %v", bits.TrailingZeros64(uint64(missed)), result)
		}
	}
}

// Run at each step, the local's loop would pass the limit, and so would the closures' own.
func TestALocalWithALoopRunsOnceInAnother(t *testing.T) {
	policy, decide := truths(t, []string{`alltrue([for a in context.a_list : a == "a" && !local.looping])`})
	long := slices.Repeat([]string{"a"}, 2000)
	request := access.Request{
		Subject: access.Subject{ID: "bo"}, Resource: access.Resource{Type: "r", ID: "i"}, Operation: "o",
		Context: access.Attributes{"a_list": long, "b_list": long, "a_text": "b"},
	}
	// Handing over to cel-go would box every item.
	if got, made := decide(request, time.Time{})[0], testing.AllocsPerRun(3, func() { policy.Decide(request) }); got != true || made > 1000 {
		t.Errorf("it gives %v, with %v allocations", got, made)
	}
}

func TestALoweredLoopKeepsToTheLimitOnSteps(t *testing.T) {
	testkit.SkipUnderRace(t)
	policy, decide := truths(t, []string{`alltrue([for a in context.a_list : alltrue([for b in context.a_list : a == b])])`})
	if policy.Compiled().Rules[1].Rest.Shapes() == 0 {
		t.Fatal("it is not lowered")
	}
	// n items take n + n² steps. The closure gives up well before the limit.
	for n, want := range map[int]any{300: true, 999: true, 1000: nil} {
		request := access.Request{
			Subject: access.Subject{ID: "bo"}, Resource: access.Resource{Type: "r", ID: "i"}, Operation: "o",
			Context: access.Attributes{"a_list": slices.Repeat([]string{"a"}, n)},
		}
		if got := decide(request, time.Time{})[0]; got != want {
			t.Errorf("%d items give %v, want %v", n, got, want)
		}
	}
}

func TestALongLocalRunsOnceForARequestAndNeverForTheNext(t *testing.T) {
	// The first is lowered, and the second is not.
	conditions := slices.Repeat([]string{`local.looping`, `[local.looping] == [true]`}, 50)
	few, _ := truths(t, conditions[:2])
	many, decide := truths(t, conditions)
	request := access.Request{
		Subject: access.Subject{ID: "bo"}, Resource: access.Resource{Type: "r", ID: "i"}, Operation: "o",
		Context: access.Attributes{"b_list": append(slices.Repeat([]string{"a"}, 20_000), "b")},
	}
	for _, wanted := range []string{"b", "c", "b"} {
		request.Context["a_text"] = wanted
		if got := decide(request, time.Time{}); slices.Contains(got, any(wanted != "b")) || slices.Contains(got, nil) {
			t.Errorf("for %q: %v", wanted, got)
		}
	}
	if one, all := testing.AllocsPerRun(1, func() { few.Decide(request) }), testing.AllocsPerRun(1, func() { many.Decide(request) }); all > 3*one {
		t.Errorf("two conditions allocate %v times, and a hundred %v", one, all)
	}
}
