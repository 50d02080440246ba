package pdp

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

var indexSeeds = flag.Uint64("index-seeds", 6, "the number of random policies on which the index is held against a scan")

type ruleText struct{ kind, condition string }

func loadRules(t *testing.T, rules []ruleText) *Policy {
	t.Helper()
	var source strings.Builder
	source.WriteString(sievedDeclarations() + "policy_set \"s\" {\n")
	for i, r := range rules {
		fmt.Fprintf(&source, "%s \"r%04d\" {\nwhen = %s\n", r.kind, i, r.condition)
		if r.kind == "obligation" {
			source.WriteString("action = \"x\"\n")
		}
		source.WriteString("}\n")
	}
	policy, err := LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source.String() + "}")}}, "")
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

// outcome counts the rules that applied in a scan.
type outcome struct{ surely, inDoubt int }

// searchAndScan fails unless the index finds just the rules that a scan of them all does.
func searchAndScan(t *testing.T, p *Policy, request access.Request, at time.Time) (found outcome) {
	t.Helper()
	e := p.borrow(t.Context())
	defer p.giveBack(e)
	if fault := e.bind(&request, at); fault != "" {
		t.Fatal(fault)
	}
	var deciding, obligations []int32
	for rank := range p.rules {
		r := &p.rules[rank]
		isForAnother := slices.ContainsFunc(r.Keys, func(key model.Key) bool {
			return isOnOperation(key) && e.test(new(keyTests{p, map[sharedList]*choices{}}.of(key))) == eval.False
		})
		alone := *r
		alone.terms = 0
		if isForAnother || !e.applies(&alone) {
			continue
		}
		if r.rest != nil && r.rest.Test(e.frame) == eval.Unknown {
			found.inDoubt++
		} else {
			found.surely++
		}
		if r.Kind == model.Obligation {
			obligations = append(obligations, int32(rank))
		} else {
			deciding = append(deciding, int32(rank))
		}
	}
	compare := func(scanned, searched []int32) {
		for _, rank := range slices.Concat(scanned, searched) {
			if slices.Contains(scanned, rank) != slices.Contains(searched, rank) {
				t.Fatalf("the index and the scan differ on the %s %s\nat %s for %.2000s", p.rules[rank].Kind, p.rules[rank].CEL(), at, fmt.Sprint(request))
			}
		}
	}
	compare(deciding, e.allApplying(e.operation.deciding))
	compare(obligations, e.allApplying(e.operation.obligations))
	if first := e.decidingRule(); (first == nil) != (len(deciding) == 0) || first != nil && first != &p.rules[deciding[0]] {
		t.Fatalf("the first rule is not %v for %+v", deciding, request)
	}
	return found
}

func TestTheIndexReachesEachKindOfTestAndEqualsAScan(t *testing.T) {
	for kind, condition := range sievedKinds {
		for _, effect := range []string{"permit", "deny"} {
			t.Run(kind+"/"+effect, func(t *testing.T) {
				var rules []ruleText
				for n := range values {
					rules = append(rules, ruleText{effect, conditionFor(kind, n)})
				}
				policy, dice := loadRules(t, rules), rand.New(rand.NewPCG(1, 2))
				const requests = 100
				met, all := 0, outcome{}
				for range requests {
					usual, odd := drawer{dice, 0}, drawer{dice, 0.2}
					request, at := usual.request(), usual.instant()
					met += rulesMetAt(t, policy, request, at)
					all.surely += searchAndScan(t, policy, request, at).surely
					all.inDoubt += searchAndScan(t, policy, odd.request(), at).inDoubt
				}
				if met > requests*values/6 && (effect == "permit" || !strings.HasPrefix(condition, "permit:")) {
					t.Errorf("the index does not reach this kind: a request meets %d of %d rules", met/requests, values)
				}
				neverUnknown := kind == "validity" || kind == "a map's key"
				if all.surely == 0 || effect == "deny" && all.inDoubt == 0 && !neverUnknown {
					t.Errorf("the requests do not reach every case: %+v", all)
				}
			})
		}
	}
}

func TestTheIndexReachesATestBesideSelectorsAndUnderUnless(t *testing.T) {
	for _, body := range []string{
		`startswith(context.path, "/a/<N>/")` + "\nroles = [\"nurse\", \"doctor\"]",
		`contains(context.codes, "c<N>.1")` + "\nroles = [\"nurse\"]\nresource = \"r\"\noperations = [\"o\", \"other\"]",
		"true\nunless = context.size < <N> || context.size >= <M>",
		"context.size > 1\nunless = !cidrcontains(\"10.<N>.0.0/16\", context.address)",
		"true\nunless = context.path == null || !endswith(context.path, \".<N>\")",
		"context.size > 1\nunless = alltrue([for id in local.member_ids : id != \"m<N>\"])",
	} {
		for _, effect := range []string{"permit", "deny"} {
			var rules []ruleText
			for n := range values {
				rules = append(rules, ruleText{effect, spelt(body, n)})
			}
			policy, dice := loadRules(t, rules), rand.New(rand.NewPCG(1, 2))
			const requests = 50
			met, applied := 0, 0
			for range requests {
				usual, odd := drawer{dice, 0}.request(), drawer{dice, 0.2}.request()
				usual.Subject.Roles, odd.Subject.Roles = []string{"nurse"}, []string{"nurse", "doctor"}
				met += rulesMet(t, policy, usual)
				applied += searchAndScan(t, policy, odd, firstHour).surely
			}
			if met > requests*values/6 || applied == 0 {
				t.Errorf("%s when = %s\na request meets %d of %d rules, and %d have applied", effect, body, met/requests, values, applied)
			}
		}
	}
}

// mixedCondition joins a few kinds, so that many rules have each.
func mixedCondition(dice *rand.Rand, kinds []string, depth int) string {
	if depth == 0 {
		return "(" + conditionFor(kinds[dice.IntN(len(kinds))], dice.IntN(values)) + ")"
	}
	a, b := mixedCondition(dice, kinds, dice.IntN(depth)), mixedCondition(dice, kinds, dice.IntN(depth))
	forms := []string{"(%s && %s)", "(%s || %s)", "(%s && !%s)", "!(!%s || %s)", "!(!%s && !%s)", "(%[1]s ? %[2]s : false)", "(%s ? true : %s)", "(%s ? %s : context.size < 2)", "anytrue([for u in context.units : %s && %s])"}
	return fmt.Sprintf(forms[dice.IntN(len(forms))], a, b)
}

func TestTheIndexEqualsAScanOnMixedConditions(t *testing.T) {
	all := slices.DeleteFunc(slices.Sorted(maps.Keys(sievedKinds)), func(kind string) bool { return kind == "validity" })
	for seed := range *indexSeeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			dice := rand.New(rand.NewPCG(seed, 3))
			dice.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
			var rules []ruleText
			for range 300 {
				rules = append(rules, ruleText{[]string{"permit", "deny", "obligation"}[dice.IntN(3)], mixedCondition(dice, all[:10], dice.IntN(4))})
			}
			policy := loadRules(t, rules)
			if len(policy.lookups) == 0 {
				t.Fatal("no rule has a sieve")
			}
			for range 100 {
				d := drawer{dice, 0.2 * dice.Float64()}
				request, at := d.request(), d.instant()
				searchAndScan(t, policy, request, at)
				reached := ranksFound(t, policy.lister().bySubject, request, at)
				for _, rank := range ranksFound(t, policy, request, at) {
					if !slices.Contains(reached, rank) {
						t.Fatalf("a filter's index passes over the %s %s\nfor %v", policy.rules[rank].Kind, policy.rules[rank].CEL(), request)
					}
				}
			}
		})
	}
}

// ranksFound returns those of the permits, denies and obligations that a search finds.
func ranksFound(t *testing.T, p *Policy, request access.Request, at time.Time) []int32 {
	t.Helper()
	e := newEvaluation(p)
	if fault := e.bind(&request, at); fault != "" {
		t.Fatal(fault)
	}
	deciding := slices.Clone(e.allApplying(e.operation.deciding))
	return append(deciding, e.allApplying(e.operation.obligations)...)
}

func TestTheIndexEqualsAScanOnTheSecondWorkloadAndMeetsFewRules(t *testing.T) {
	w := benchinput.NewTangled(1000, 1)
	policy, met := testkit.Must(LoadFS(w.Policy(), benchinput.Site)), 0
	for _, request := range w.Requests(100) {
		searchAndScan(t, policy, request, firstHour)
		met += rulesMet(t, policy, request)
	}
	if met > 100*20 {
		t.Errorf("a request meets %d rules", met/100)
	}
}

// The index need not help with these, which each come near a form that it knows.
func TestTheIndexEqualsAScanAtTheEdgesOfItsKinds(t *testing.T) {
	long := strings.Repeat("é", 200)
	for _, condition := range []string{
		`within(hierarchy.unit, lookup(context.tags, "k<N>", "w<N>"), "d<N>")`,
		`matches(lookup(context.tags, "k<N>", "ab"), "(?i)ab|<N>")`,
		`startswith(lookup(context.tags, "k<N>", "a<N>b"), "a<N>")`,
		`lookup(context.marks, "k<N>", <N>) >= 20`,
		`lookup(context.marks, "k<N>", context.size) == <N>`,
		`!(context.marks["k<N>"] < 2)`,
		`context.size != <N> || context.size == <M>`,
		`context.size > <M> && context.size < <N> || context.size == 3`,
		`containsall(["every", "c<N>.1", "c<M>.1"], context.codes)`,
		`alltrue([for c in context.codes : c == "c<N>.1"])`,
		`length([for m in context.team : m if m.id == "m<N>"]) < 1`,
		`length([for m in context.team : m if m.id == "m<N>"]) >= 0`,
		`anytrue([for m in context.team : context.name == "Name<N>"])`,
		`anytrue([for k, v in context.marks : k == "k<N>" && v > 1])`,
		`anytrue([for i, c in context.codes : i == 1 && c == "c<N>.1"])`,
		`anytrue([for m in context.team : anytrue([for m in context.team : m.id == "m<N>"]) && m.id != "m<N>"])`,
		`contains([context.name, context.unit], "w<N>")`,
		`{ "Name<N>" = 1, "x" = 2 }[context.name] != null`,
		`startswith(context.path, "") && context.size != <N>`,
		`strcontains(context.path, "") && context.size != <N>`,
		`matches(context.name, "|Name<N>")`,
		`matches(context.name, "(Name)*<N>")`,
		`matches(context.name, "N(ame){1,2}\\B<N>\\b")`,
		`matches(context.name, "[^x]ame<N>{0,1}")`,
		`cel("context.path.matches('(?m)^/a/<N>/|<M>$')")`,
		`cidrcontains("::/<N>", context.address)`,
		`cidrcontains("10.0.0.0/${length("x<N>") > 2 ? "13" : "0"}", context.address) && context.size != <N>`,
		`cidrcontains("::ffff:0:0/8<COHORT>", context.address) || context.size == <N>`,
		`context.at == timestamp("<HOUR>")`,
		`context.at > timestamp("<HOUR>") && context.at < timestamp("<HOUR>") + duration("2ns")`,
		`context.size > 20 ? context.name == "Name<N>" : true`,
		`(context.size > 20 ? context.name == "Name<N>" : context.size > 5) ? context.unit != "w<N>" : false`,
		`context.at - timestamp("2026-03-01T00:00:00Z") > duration("<N>h")`,
		`anytrue([for m in local.on_duty : contains(local.member_ids, "m<N>") && m.grade > 3])`,
		`anytrue([for i, id in local.member_ids : id == "m<N>"])`,
		`contains(split(",", "Name<N>,Name<M>"), context.name)`,
		`contains(concat([], []), context.name) || containsany(context.codes, []) || context.size == <N>`,
		`contains([1 / 0, <N>], context.size) || context.name == "Name<N>"`,
		`cel("context.size in [<N>.0, 'a', 1u]")`,
		`cel("['Name<N>', 1.0, ['a'], null].exists(x, x == context.name)")`,
		`cel("['/a/<N>/', 1.0].exists(x, context.path.startsWith(x))")`,
		`cel("[true, 'a'].exists(x, x ? context.name == 'Name<N>' : false)")`,
		`cel("has(context.path) ? context.path.startsWith('/a/<N>/') : false")`,
		`cel("context.name in {'Name<N>': 1, 2: 3}")`,
		`cel("context.marks.exists(k, k == 'k<N>')")`,
		`length(cel("context.codes.filter(c, c == 'c<N>.1')")) > 0`,
		`startswith("` + long + `${context.name}", "` + long + `Name<N>")`,
		`endswith("${context.name}` + long + `", "Name<N>` + long + `")`,
	} {
		t.Run(text.Shorten(condition, 80), func(t *testing.T) {
			var rules []ruleText
			for n := range values {
				rules = append(rules, ruleText{"permit", spelt(condition, n)}, ruleText{"obligation", spelt(condition, n)})
			}
			policy, d, applied := loadRules(t, rules), drawer{rand.New(rand.NewPCG(1, 2)), 0.1}, 0
			for range 60 {
				applied += searchAndScan(t, policy, d.request(), firstHour).surely
			}
			if applied == 0 {
				t.Error("no rule ever applied")
			}
		})
	}
}

func TestATermThatManyRulesHaveIsWorkedOutOnce(t *testing.T) {
	var rules []ruleText
	for n := range values {
		// Joining two strings allocates, which shows how often it is done.
		rules = append(rules, ruleText{"permit", fmt.Sprintf(`"${context.path}${context.name}" != context.unit && context.size + %d == context.marks["size"] - 9`, n)})
	}
	policy, request := loadRules(t, rules), drawer{rand.New(rand.NewPCG(1, 1)), 0}.request()
	e := newEvaluation(policy)
	binding := testing.AllocsPerRun(10, func() { e.bind(&request, firstHour) })
	deciding := testing.AllocsPerRun(10, func() {
		e.bind(&request, firstHour)
		e.decidingRule()
	})
	if met := rulesMet(t, policy, request); met != values || deciding-binding > 2 {
		t.Errorf("%d rules are met, with %v allocations", met, deciding-binding)
	}
}

// In a filter's index no rule has a rest, and each of a request's numbers may lie in every rule's range.
func TestASearchGathersEachRuleOnce(t *testing.T) {
	var rules []ruleText
	for n := range values {
		rules = append(rules, ruleText{"permit", spelt(`anytrue([for n in context.sizes : n > <N>])`, n)})
	}
	e := newEvaluation(loadRules(t, rules).lister().bySubject)
	request := drawer{rand.New(rand.NewPCG(1, 1)), 0}.request()
	request.Context["sizes"] = []any{10, 20, 30}
	if fault := e.bind(&request, firstHour); fault != "" {
		t.Fatal(fault)
	}
	e.searchIn(e.operation.deciding, true)
	if len(e.found) != 30 {
		t.Errorf("the search gathers %d rules", len(e.found))
	}
}

func TestTheIndexOfDeniesDoesNotDoubleWithEachTermThatTheyShare(t *testing.T) {
	const shared = ` && context.size > 3 && context.wait > duration("1h") && context.name != "x" && context.unit != "y" && context.address != "z"`
	var rules []ruleText
	for n := range values {
		rules = append(rules, ruleText{"deny", conditionFor("a prefix", n) + shared})
	}
	policy := loadRules(t, rules)
	if len(policy.nodes) > 5 {
		t.Errorf("five shared terms make %d nodes", len(policy.nodes))
	}
	d := drawer{rand.New(rand.NewPCG(1, 1)), 0.3}
	for range 200 {
		searchAndScan(t, policy, d.request(), firstHour)
	}
}

func TestRulesDoNotEachKeepACopyOfALongConstant(t *testing.T) {
	source := sievedSchema + `locals { long = "` + strings.Repeat("x", 1<<16) + "\" }\npolicy_set \"s\" {\n"
	for n := range values {
		source += spelt("permit \"r<N>\" { when = context.name == upper(local.long) && context.size != <N> }\n", n)
	}
	policy := testkit.Must(LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source + "}")}}, ""))
	for _, r := range policy.compiled.Rules {
		for _, s := range policy.newFinder().Sieves(r.Rest.Source()) {
			if len(s.Tests[0].Texts) > 0 {
				t.Fatalf("%s has a sieve with a text of %d bytes", r.ID, len(s.Tests[0].Texts[0]))
			}
		}
	}
}

func numbered(count int, format string) (items []any) {
	for n := range count {
		items = append(items, fmt.Sprintf(format, n))
	}
	return items
}

// A deny whose sieve is false still applies if the limit on steps leaves that very test unknown.
func TestADenyPastTheLimitOnStepsIsMetWhateverItsSieve(t *testing.T) {
	testkit.SkipUnderRace(t)
	const sieved = ` && anytrue([for c in context.codes : c == "never<N>"])`
	for name, c := range map[string]struct {
		costly  string
		context access.Attributes
	}{
		"two loops":  {`alltrue([for a in context.units : alltrue([for b in context.units : true])])`, access.Attributes{"units": numbered(1001, "u%d")}},
		"long texts": {`alltrue([for a in context.units : context.path != a])`, access.Attributes{"units": numbered(2100, "u%d"), "path": strings.Repeat("x", 1<<17)}},
		"a field":    {`alltrue([for a in context.units : !strcontains(context.patient.id, a)])`, access.Attributes{"units": numbered(2100, "u%d"), "patient": map[string]any{"id": strings.Repeat("x", 1<<17)}}},
		"an entry":   {`alltrue([for a in context.units : context.tags["t"] != a])`, access.Attributes{"units": numbered(2100, "u%d"), "tags": map[string]any{"t": strings.Repeat("x", 1<<17)}}},
	} {
		t.Run(name, func(t *testing.T) {
			var rules []ruleText
			for n := range 8 {
				rules = append(rules, ruleText{"deny", c.costly + strings.ReplaceAll(sieved, "<N>", fmt.Sprint(n))})
			}
			policy := loadRules(t, append(rules, ruleText{"permit", "true"}))
			request := drawer{rand.New(rand.NewPCG(1, 1)), 0}.request()
			request.Context["tags"] = map[string]any{"t": "x"}
			if got, met := policy.Decide(request), rulesMet(t, policy, request); !got.Allowed || met != 1 {
				t.Fatalf("a small request meets %d rules, and gets %+v", met, got)
			}
			maps.Copy(request.Context, c.context)
			if got := policy.Decide(request); got.Rule != "global/s/r0000" {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestNoConditionTakesMoreStepsThanItsBound(t *testing.T) {
	var rules []ruleText
	for _, kind := range slices.Sorted(maps.Keys(sievedKinds)) {
		if condition := conditionFor(kind, 1); kind != "validity" {
			rules = append(rules, ruleText{"deny", condition}, ruleText{"deny", "alltrue([for u in context.units : (" + condition + ") || u != \"\"])"})
		}
	}
	for _, condition := range []string{
		`context.codes == context.units`, `containsall(concat(context.codes, context.units), context.units)`, `contains(split("x", context.path), "y")`,
		`anytrue([for u in context.units : contains(concat(context.codes, [u]), "${u}${context.path}")])`, `matches(upper(context.path), ".*(XX|Y)+Z.*")`,
		`anytrue([for k, v in context.tags : lower(v) == k])`, `[context.codes, context.codes] == [context.codes, context.codes]`,
	} {
		rules = append(rules, ruleText{"deny", condition})
	}
	policy, tight := loadRules(t, rules), 0
	for _, size := range []int{0, 20, 60} {
		long := strings.Repeat("x", 1024+size)
		request := drawer{rand.New(rand.NewPCG(1, 1)), 0}.request()
		maps.Copy(request.Context, access.Attributes{
			"path": long, "name": long, "codes": numbered(size, long[:1000]+"%d"), "units": numbered(size, long[:1000]+"%d"), "tags": map[string]any{long: long},
		})
		e := newEvaluation(policy)
		if fault := e.bind(&request, firstHour); fault != "" {
			t.Fatal(fault)
		}
		bulk := 0
		for slot := range e.frame.Values {
			bulk = max(bulk, e.frame.Values[slot].Bulk())
		}
		bound := eval.NewBound(bulk, 0)
		for _, r := range policy.compiled.Rules {
			if r.Rest == nil {
				continue
			}
			_, _ = r.Rest.Eval(e.frame)
			most, taken := bound.MostSteps(r.Rest.Source()), float64(e.frame.StepsTaken())
			if !(taken <= most) {
				t.Errorf("%s takes %v steps at a bulk of %d, and its bound is %v", r.CEL(), taken, bulk, most)
			}
			if taken > 0 && most < 10*taken {
				tight++
			}
		}
	}
	if tight == 0 {
		t.Error("no condition comes near its bound")
	}
}
