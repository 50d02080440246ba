package prove

import (
	"flag"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

var rounds = flag.Uint64("rounds", 1, "how many times the usual number of seeds each random test of soundness takes")

// eachSeed runs a test that is too slow for the race detector, and has no use for it.
func eachSeed(t *testing.T, seeds uint64, test func(*testing.T, policygen.Generator)) {
	testkit.SkipUnderRace(t)
	for seed := range seeds * *rounds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { test(t, policygen.New(seed)) })
	}
}

func anyOf[T any](g policygen.Generator, choices ...T) T { return choices[g.IntN(len(choices))] }

// world is declarations, and the conditions that can be written on them.
type world struct {
	on            action
	global, local string
	condition     func(policygen.Generator) string
	// edits are replacements in the declarations.
	edits [][2]string
}

// loopForms test keys and items as the grammar does not, and link values that it keeps apart.
var loopForms = []string{
	`<quantifier>([for k, v in resource.labels : <search>(k, <text>) <junction> v <equality> <string>])`,
	`<quantifier>([for k in keys(resource.limits) : length(k) <order> <figure> <junction> lower(k) <equality> <string>])`,
	`<quantifier>([for k in keys(resource.labels) : <search>(<string>, k) <junction> matches(k, "[a-z]+") <junction> contains(<strings>, k)])`,
	`<quantifier>([for k in keys(resource.labels) : cidrcontains("10.0.0.0/8", k) <junction> within(hierarchy.unit, k, "acute")])`,
	`length(resource.labels) <order> <number>`, `<number> * <number> <order> <figure>`, `<search>("${<string>}${<string>}", <text>)`,
	`cel("(resource.owner + resource.path).startsWith('e\\u0301')")`, `cel("size(resource.owner + resource.path) == 2")`, `cel("resource.owner < resource.path")`,
}

var worlds = []world{{
	on: action{"item", "read"}, global: fmt.Sprintf(policygen.ItemSchema, "wait = optional(duration)", "resource.locked ? 1 : 2"), local: policygen.ItemDirectory,
	condition: func(g policygen.Generator) string {
		return g.ItemCondition(anyOf(g, "<test>", "<test>", "<test>", anyOf(g, loopForms...)), g.IntN(3))
	},
	edits: [][2]string{
		{`"shut", "lost"`, `"lost", "gone"`}, {`enum("open", "shut", "lost")`, `string`}, {`enum("yes", "no")`, `enum("yes")`},
		{`optional(string, "a")`, `optional(string, "icu")`}, {`optional(number, 2)`, `number`}, {`optional(bool, true)`, `optional(bool, false)`},
		{`owner    = string`, `owner = optional(string)`}, {`day      = date`, `day = string`}, {`score    = optional(number)`, `score = optional(string)`},
		{`closed   = optional(timestamp)`, `closed = optional(date)`}, {`optional(list(date))`, `optional(list(string))`}, {`{ a = "icu" }`, `{}`},
		{`optional(map(number))`, `optional(object({ a = optional(number, 1), b = optional(number) }))`}, {`optional(object({ id = string }))`, `optional(map(string))`},
		{`weight = optional(number), `, ``}, {`public   = optional(bool)`, ``}, {`until = optional(date)`, `until = date`}, {`? 1 : 2`, `? 1 : resource.rank > 1 ? 2 : 3`},
		{`["acute", "surgery"]`, `"surgery"`}, {`{ inherits = ["nurse"] }`, `{}`}, {`unit = "icu", years = 2`, `years = 0`}, {`user "zoë@home"`, `user "cal@home"`},
		{`optional(number, 1)`, `number`},
	},
}, {
	on: action{"r", "o"}, global: fmt.Sprintf(policygen.KnottySchema, true, "", "a"), local: policygen.KnottyDirectory,
	condition: func(g policygen.Generator) string { return g.KnottyCondition(1 + g.IntN(3)) },
	edits: [][2]string{
		{`optional(bool, true)`, `optional(bool, false)`}, {`age = optional(number)`, `age = optional(number, 1), rank = optional(number)`}, {`= "a" } }`, `= "B" } }`},
		{`size = number`, `size = optional(number)`}, {`day = date`, `day = string`}, {`optional(string, "a")`, `optional(string)`}, {`names = list(string)`, `names = optional(list(string), ["a"])`},
		{`optional(map(string))`, `optional(map(enum("a", "B")))`}, {`{ inherits = ["nurse"] }`, `{}`}, {`user "bob"`, `user "a"`}, {`born = date`, `born = optional(date)`},
	},
}}

// edited returns the world with a few of its declarations changed.
func (w world) edited(t *testing.T, g policygen.Generator) world {
	original := w.global + w.local
	for range 1 + g.IntN(3) {
		edit := anyOf(g, w.edits...)
		if !strings.Contains(original, edit[0]) {
			t.Fatalf("the declarations have no %s", edit[0])
		}
		w.global, w.local = strings.Replace(w.global, edit[0], edit[1], 1), strings.Replace(w.local, edit[0], edit[1], 1)
	}
	w.local += anyOf(g, "", "", "", `settings { undeclared_attributes = "refuse" }`, `settings { unlisted_people = "refuse" }`)
	return w
}

var ruleFile = regexp.MustCompile(`global/\d+\.hcl`)

// load leaves out the rules that do not compile.
func (w world) load(t *testing.T, rules ...string) *pdp.Policy {
	files := fstest.MapFS{"global/all.hcl": {Data: []byte(w.global)}, "sites/home/all.hcl": {Data: []byte(w.local)}}
	for i, rule := range rules {
		files[fmt.Sprintf("global/%d.hcl", i)] = &fstest.MapFile{Data: []byte("policy_set \"s\" {\n" + rule + "\n}\n")}
	}
	for {
		policy, err := pdp.LoadFS(files, policygen.Site)
		if err == nil {
			return policy
		}
		before := len(files)
		for _, name := range ruleFile.FindAllString(err.Error(), -1) {
			delete(files, name)
		}
		if len(files) == before {
			t.Fatal(err)
		}
	}
}

func (w world) rule(kind, name string, lines ...string) string {
	return fmt.Sprintf("%s %q {\nresource = %q\n%s\n}", kind, name, w.on.resource, strings.Join(lines, "\n"))
}

// sampleValues also has strings that are not in NFC once joined, and a negative zero.
var sampleValues = func() policygen.Values {
	values := maps.Clone(policygen.ItemValues)
	values["string"] = append(slices.Clone(values["string"]), "e", "e", "\u0301", "\u0301", "B", "ann", "bob", "UTC")
	values["number"] = append(slices.Clone(values["number"]), testkit.Must(strconv.ParseFloat("-0", 64)))
	values["justification"], values["zone"] = []any{"", " a "}, []any{"UTC", "Asia/Kolkata", "a"}
	return values
}()

// draw returns a request that is valid under one of the policies.
func (w world) draw(g policygen.Generator, policies ...*pdp.Policy) *Example {
	row := func(declared model.Attributes) (id string, _ access.Attributes) {
		drawn := g.Row(declared.Shape, sampleValues)
		id, _ = drawn["id"].(string)
		delete(drawn, "id")
		return id, drawn
	}
	for {
		policy := anyOf(g, policies...)
		e := &Example{Time: g.Time(), Request: access.Request{Subject: g.Subject(), Operation: w.on.operation, Resource: access.Resource{Type: w.on.resource}}}
		request := &e.Request
		request.Subject.ID = anyOf(g, request.Subject.ID, request.Subject.ID, "ann", "a")
		_, request.Subject.Attributes = row(policy.Compiled().Subject)
		_, request.Context = row(policy.Compiled().Context)
		request.Resource.ID, request.Resource.Attributes = row(policy.Compiled().Resources[w.on.resource].Attributes)
		if decision, _ := e.decide(policy); decision.Reason != access.ReasonInvalidRequest {
			return e
		}
	}
}

// pins returns conditions that say what a value is, part by part.
func pins(path string, of *expr.Type, value any) (conditions []string) {
	switch v := value.(type) {
	case nil:
		return []string{path + " == null"}
	case []any:
		for i := 0; i < len(v) && of.Item != nil; i++ {
			conditions = append(conditions, pins(fmt.Sprintf("%s[%d]", path, i), of.Item, v[i])...)
		}
		return append(conditions, fmt.Sprintf("length(%s) == %d", path, len(v)))
	case map[string]any:
		for _, name := range slices.Sorted(maps.Keys(v)) {
			if of.Kind == expr.KindMap {
				conditions = append(conditions, pins(fmt.Sprintf("%s[%q]", path, name), of.Item, v[name])...)
			} else if of.Object != nil && of.Object.Field(name) != nil {
				conditions = append(conditions, pins(path+"."+name, of.Object.Field(name).Type, v[name])...)
			}
		}
		return conditions
	case string:
		if of.Kind != expr.KindString {
			return []string{fmt.Sprintf("%s == %s(%q)", path, of.Kind, v)}
		}
		return []string{fmt.Sprintf("%s == %q", path, v)}
	}
	return []string{fmt.Sprint(path, " == ", value)}
}

func (w world) pinsOf(e *Example, policy *model.Policy) []string {
	return slices.Concat(
		pins("now", expr.Timestamp, e.Time.Format(time.RFC3339Nano)), pins("subject.id", expr.String, e.Request.Subject.ID),
		pins("subject", policy.Subject.Shape, map[string]any(e.Request.Subject.Attributes)), pins("context", policy.Context.Shape, map[string]any(e.Request.Context)),
		pins("resource", policy.Resources[w.on.resource].Attributes.Shape, map[string]any(e.Request.Resource.Attributes)),
	)
}

// probe is a policy that allows every valid request, with obligations that show which of the three values each condition has.
type probe struct {
	*pdp.Policy
	request openRequest
	// byCondition has each one's obligations.
	byCondition map[string][]*model.Rule
}

func (w world) probe(t *testing.T, builder *formula.Builder, conditions []string) probe {
	rules := []string{`permit "all" {}`}
	for i, condition := range conditions {
		rules = append(rules, w.rule("obligation", fmt.Sprint("when-", i), `action = "a"`, "when = "+condition)+"\n"+
			w.rule("obligation", fmt.Sprint("unless-", i), `action = "a"`, "unless = "+condition))
	}
	p := probe{Policy: w.load(t, rules...), byCondition: map[string][]*model.Rule{}}
	p.request = newReading(builder, p.Policy).open(t.Context(), w.on)
	for _, rule := range p.Compiled().Rules {
		if _, number, ok := strings.Cut(rule.ID, "-"); ok {
			condition := conditions[testkit.Must(strconv.Atoi(number))]
			p.byCondition[condition] = append(p.byCondition[condition], rule)
		}
	}
	return p
}

// observed returns what the engine shows of a request: whether it is valid, and the values of some conditions.
func (p probe) observed(e *Example, conditions []string) (facts []*formula.Formula, shown string) {
	decision, _ := e.decide(p.Policy)
	facts, shown = append(facts, p.request.Valid.Is(decision.Allowed)), fmt.Sprintf("valid is %v %s\n", decision.Allowed, decision.Error)
	for _, condition := range conditions {
		for _, rule := range p.byCondition[condition] {
			applies := slices.ContainsFunc(decision.Obligations, func(o access.Obligation) bool { return o.Rule == rule.ID })
			if decision.Allowed {
				facts, shown = append(facts, p.request.Applies(rule).Is(applies)), shown+fmt.Sprintf("  %s is %v: %s\n", rule.ID, applies, condition)
			}
		}
	}
	return facts, shown
}

var attributePath = regexp.MustCompile(`now|(subject|resource|context)\.\w+`)

// One solver takes all of a seed's questions, so that a wrong clause from one may show in another.
func TestWhatIsTrueOfSomeRequestIsNeverImpossible(t *testing.T) {
	answers := map[solver.Status]int{}
	eachSeed(t, 12, func(t *testing.T, g policygen.Generator) {
		sides := []world{anyOf(g, worlds...)}
		if g.IntN(2) == 0 {
			sides = append(sides, sides[0].edited(t, g))
		}
		w, bare := sides[0], []*pdp.Policy{sides[0].load(t), sides[len(sides)-1].load(t)}
		var conditions, pinned []string
		for range 20 {
			conditions = append(conditions, w.condition(g))
		}
		samples := []*Example{w.draw(g, bare...), w.draw(g, bare...), w.draw(g, bare...)}
		for _, e := range samples {
			pinned = append(pinned, w.pinsOf(e, bare[0].Compiled())...)
		}
		builder := formula.NewBuilder()
		var probes []probe
		for _, side := range sides {
			probes = append(probes, side.probe(t, builder, slices.Concat(conditions, slices.Compact(slices.Sorted(slices.Values(pinned))))))
		}
		q := newInquiry(builder, w.on)
		for range 15 {
			sample := anyOf(g, samples...)
			var asked []string
			for range 1 + g.IntN(5) {
				asked = append(asked, anyOf(g, conditions...))
			}
			read, share := attributePath.FindAllString(strings.Join(asked, " "), -1), anyOf(g, 0, 0.5, 1)
			for _, pin := range w.pinsOf(sample, bare[0].Compiled()) {
				if slices.Contains(read, attributePath.FindString(pin)) && g.Float64() < share {
					asked = append(asked, pin)
				}
			}
			observed := func(e *Example) (facts []*formula.Formula, shown string) {
				for _, p := range probes {
					more, words := p.observed(e, asked)
					facts, shown = append(facts, more...), shown+words
				}
				return facts, shown
			}
			ask := func(goals []*formula.Formula) solver.Outcome {
				_, outcome := q.find(t.Context(), func(e *Example) bool {
					facts, _ := observed(e)
					return slices.Equal(facts, goals)
				}, goals...)
				return outcome
			}
			goals, shown := observed(sample)
			// The solver learns most from a question that is nearly the same, and may have no answer.
			twisted, at := slices.Clone(goals), g.IntN(min(len(goals), 6))
			twisted[at] = twisted[at].Not()
			if slices.Contains(ask(twisted).Terms, solver.OutOfSteps) {
				t.Errorf("the steps run out with the opposite of fact %d:\n%s", at, shown)
			}
			outcome := ask(goals)
			answers[outcome.Status]++
			if outcome.Status == solver.Impossible || slices.Contains(outcome.Terms, solver.OutOfSteps) {
				t.Fatalf("the answer is %+v, but of %+v\n%s", outcome, *sample, shown)
			}
		}
	})
	t.Logf("%d are found, and %d undecided", answers[solver.Found], answers[solver.Undecided])
	if answers[solver.Found] < answers[solver.Undecided] {
		t.Error("most are undecided, which shows little")
	}
}

func TestADiffOfDeclarationsMissesNoSampledChange(t *testing.T) {
	seen := map[change.Kind]int{}
	eachSeed(t, 20, func(t *testing.T, g policygen.Generator) {
		w := anyOf(g, worlds...)
		parameters := anyOf(g, "{}", "{ by = subject.organisation }", "{ roles = subject.roles }", "{ all = resource.consents }", "{ all = resource.people }", "{ all = resource.labels }")
		rules := []string{
			w.rule("permit", "p", "when = "+w.condition(g)), w.rule("permit", "q", `roles = ["nurse"]`), w.rule("deny", "d", "unless = "+w.condition(g)),
			w.rule("obligation", "o", `action = "a"`, "parameters = "+parameters, anyOf(g, "", "when = "+w.condition(g))),
		}
		before, after := w.load(t, rules...), w.edited(t, g).load(t, rules...)
		if g.IntN(2) == 0 {
			before, after = after, before
		}
		findings, _ := Diff(t.Context(), before, after, DiffOptions{})
		if again, _ := Diff(t.Context(), before, after, DiffOptions{}); !reflect.DeepEqual(findings, again) {
			t.Errorf("a second diff finds\n%+v\nand not\n%+v", again, findings)
		}
		for range 300 {
			e := w.draw(g, before, after)
			old, _ := e.decide(before)
			current, _ := e.decide(after)
			kind := change.Between(old, current)
			seen[kind]++
			covers := func(f Finding) bool {
				isAlike := kind == change.Obligations || pairOf(f.Before, f.After) == pairOf(old, current)
				return f.Change == kind && (f.Result == Undecided || isAlike)
			}
			if kind != change.None && !slices.ContainsFunc(findings, covers) {
				t.Fatalf("no finding is like %s: %+v\nbefore %+v\nafter %+v\n%s", kind, *e, old, current, strings.Join(rules, "\n"))
			}
		}
	})
	if len(seen) <= len(change.Kinds) {
		t.Errorf("the samples reach only %v", seen)
	}
}

// pairOf names what decided a request before and after. One that is now invalid is one finding, whatever allowed it.
func pairOf(before, after access.Decision) string {
	if after.Reason == access.ReasonInvalidRequest {
		return "invalid"
	}
	return fmt.Sprint(outcomeOf(before), outcomeOf(after))
}
