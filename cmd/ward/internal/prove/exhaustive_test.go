package prove

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// dimension is an attribute with so few kinds of value that each can be tried. Whatever a request
// could give for it, one of the values is just as valid under each type, and passes the same tests.
type dimension struct {
	root, name   string
	types, tests []string
	values       []any
	// listed are values for the directory, which hide even one of the wrong type. Level is an expression that reads it.
	listed []string
	level  string
}

func list(items ...any) []any { return append([]any{}, items...) }

type object = map[string]any

var dimensions = []dimension{{
	root: "resource", name: "state", types: []string{`enum("a", "b")`, `optional(enum("a", "b", "c"))`, `optional(enum("a", "b"), "b")`, `optional(string, "a")`},
	tests: []string{`resource.state == "a"`, `resource.state == "b"`, `contains(["a", "b"], resource.state)`}, values: list(nil, "a", "b", "c", "d"),
	level: `resource.state == "a" ? 1 : 2`,
}, {
	root: "context", name: "safe", types: []string{`bool`, `optional(bool)`, `optional(bool, true)`},
	tests: []string{`context.safe`, `context.safe == null`}, values: list(nil, true, false), level: `context.safe ? 1 : 2`,
}, {
	root: "subject", name: "senior", types: []string{`bool`, `optional(bool)`, `optional(bool, false)`}, listed: []string{"true", "false"},
	tests: []string{`subject.senior`, `subject.senior == null`}, values: list(nil, true, false, 1.0), level: `subject.senior ? 2 : 1`,
}, {
	root: "subject", name: "unit", types: []string{`optional(string)`, `optional(string, "icu")`}, listed: []string{`"icu"`, `"annexe"`},
	tests:  []string{`within(hierarchy.unit, subject.unit, "acute")`, `subject.unit == "icu"`, `within(hierarchy.unit, "icu", subject.unit)`},
	values: list(nil, "icu", "acute", "eye", "annexe", 1.0),
}, {
	root: "resource", name: "age", types: []string{`number`, `optional(number)`, `optional(number, 18)`},
	tests: []string{`resource.age < 18`, `resource.age > 18`, `resource.age * 2 >= 32`}, values: list(nil, 3.0, 17.0, 18.0, 40.0),
}, {
	root: "resource", name: "owner", types: []string{`string`, `optional(string, "ann")`},
	tests: []string{`resource.owner == subject.id`, `resource.owner == "bob"`}, values: list(nil, "ann", "bob", "cal", "dee"),
}, {
	root: "resource", name: "tags", types: []string{`list(enum("a", "b"))`, `optional(list(enum("a", "b")))`, `optional(list(enum("a", "b")), ["a"])`},
	tests:  []string{`contains(resource.tags, "a")`, `length(resource.tags) > 1`, `alltrue([for t in resource.tags : t == "a"])`, `containsall(resource.tags, ["a", "b"])`},
	values: list(nil, list(), list("a"), list("b"), list("a", "a"), list("a", "b"), list("b", "b")),
}, {
	root: "resource", name: "team", types: []string{`list(object({ on = optional(bool) }))`, `list(object({ on = optional(bool, true) }))`, `list(object({ on = bool }))`},
	tests: []string{`anytrue([for m in resource.team : m.on])`, `alltrue([for m in resource.team : m.on])`, `anytrue([for m in resource.team : m.on == null])`},
	values: list(list(), list(object{}), list(object{"on": true}), list(object{"on": false}), list(object{}, object{"on": true}), list(object{}, object{"on": false}),
		list(object{"on": true}, object{"on": false}), list(object{}, object{"on": true}, object{"on": false})),
}}

// The subjects are everyone that the small policies can tell apart.
var (
	smallRoles   = []string{"nurse", "doctor", "lead"}
	smallActions = []action{{"chart", "read"}, {"note", "read"}, {"note", "write"}}
	subjectTests = []string{
		`subject.organisation == site.id`, `subject.organisation == ""`, `subject.id == "ann"`, `contains(subject.roles, "nurse")`, `contains(subject.roles, "doctor")`, `level == 1`,
	}
)

// smallPolicy is one as a list of choices, each of which can be drawn again.
type smallPolicy struct {
	policygen.Generator
	dimensions []dimension
	choices    map[string]string
}

const smallRules = 7

func (p smallPolicy) condition() string {
	test := func() string {
		return anyOf(p.Generator, "(", "(", "!(") + anyOf(p.Generator, anyOf(p.Generator, subjectTests, p.dimensions[0].tests, p.dimensions[1].tests)...) + ")"
	}
	return anyOf(p.Generator, test(), test()+" && "+test(), test()+" || "+test())
}

// selectors include the condition.
func (p smallPolicy) selectors() string {
	g := p.Generator
	return strings.Join([]string{
		anyOf(g, `resource = "chart"`, `resource = "chart"`, `resource = "note"`, "resource = \"note\"\noperations = [\"write\"]"),
		anyOf(g, "", "", "", `roles = ["nurse"]`, `roles = ["doctor"]`, `subjects = ["bob"]`, `organisations = ["home"]`), "when = " + p.condition(),
	}, "\n")
}

func (p smallPolicy) rule(n int) string {
	g := p.Generator
	kind, layer, more := anyOf(g, "permit", "permit", "permit", "deny", "obligation"), anyOf(g, "global", "local"), ""
	switch {
	case kind == "permit":
		more = anyOf(g, "", "delegable = true")
	case kind == "obligation":
		more = anyOf(g, `action = "mask"`, `action = "mask"`, `action = "log"`) + "\n" + anyOf(g, "", "parameters = { by = 1 }", `parameters = { by = subject.id == "ann" ? 1 : 2 }`)
	case layer == "global":
		more = anyOf(g, "", "mandatory = true")
	}
	return fmt.Sprintf("%s policy_set %q {\n%s \"r%d\" {\n%s\n%s\n}\n}\n", layer, anyOf(g, "one", "two"), kind, n, p.selectors(), more)
}

// redrawn returns the policy with a share of its choices made anew.
func (p smallPolicy) redrawn(share float64) smallPolicy {
	g := p.Generator
	p.choices = maps.Clone(p.choices)
	choose := func(name string, among ...string) {
		if g.Float64() < share {
			p.choices[name] = anyOf(g, among...)
		}
	}
	choose("doctor", `inherits = ["nurse"]`, "")
	choose("lead", `inherits = ["doctor"]`, `inherits = ["nurse"]`)
	choose("icu", `"acute"`, `"eye"`, `["acute", "eye"]`)
	choose("level", "1", "2", p.dimensions[0].level, p.dimensions[1].level)
	choose("bob", "bob", "bob", "eve")
	choose("settings", "", "", "", `settings { unlisted_people = "refuse" }`)
	for _, user := range []string{"ann", "bob"} {
		choose(user+" roles", `roles = ["lead"]`, `roles = ["nurse"]`, `roles = ["doctor"]`, "")
		for _, d := range p.dimensions {
			choose(user+d.name, append([]string{""}, d.listed...)...)
		}
	}
	for _, d := range p.dimensions {
		choose(d.name, d.types...)
	}
	for n := range smallRules {
		choose(fmt.Sprint(n), p.rule(n))
	}
	return p
}

func (p smallPolicy) declarations() (global, local string) {
	c, declared, listed := p.choices, map[string]string{}, map[string]string{}
	for _, d := range p.dimensions {
		declared[d.root] += fmt.Sprintf("%s = %s\n", d.name, c[d.name])
		for _, user := range []string{"ann", "bob"} {
			if c[user+d.name] != "" {
				listed[user] += fmt.Sprintf("%s = %s\n", d.name, c[user+d.name])
			}
		}
	}
	level := c["level"]
	if level == "" {
		level = "2"
	}
	global = fmt.Sprintf(`role "nurse" {}
role "doctor" { %s }
hierarchy "unit" { parents = { icu = %s, acute = [], eye = [] } }
subject { attributes = { %s } }
context { attributes = { %s } }
resource "chart" {
  attributes = { %s }
  operation "read" { level = %s }
}
resource "note" {
  inherits = ["chart"]
  operation "write" { level = 1 }
}
policy_set "one" {}
policy_set "two" {}
`, c["doctor"], c["icu"], declared["subject"], declared["context"], declared["resource"], level)
	const user = "user %q {\n%s\nattributes = { %s }\n}\n"
	local = fmt.Sprintf("role \"lead\" { %s }\n%s\n"+user+user, c["lead"], c["settings"], "ann", c["ann roles"], listed["ann"], c["bob"], c["bob roles"], listed["bob"])
	return global, local
}

func (p smallPolicy) load(t *testing.T) *pdp.Policy {
	layers := map[string]string{}
	layers["global"], layers["local"] = p.declarations()
	for n := range smallRules {
		layer, rule, _ := strings.Cut(p.choices[fmt.Sprint(n)], " ")
		layers[layer] += rule
	}
	return policygen.Load(t, layers["global"], layers["local"])
}

// everyRequest calls try with each, and changes it afterwards. It leaves the policy set out.
func (p smallPolicy) everyRequest(ids []string, try func(access.Request)) {
	roots := map[string]access.Attributes{"subject": {}, "resource": {}, "context": {}}
	first, second := p.dimensions[0], p.dimensions[1]
	var subjects []access.Subject
	for _, id := range ids {
		for _, organisation := range []string{policygen.Site, "", "away"} {
			for held := range 1 << len(smallRoles) {
				roles := slices.DeleteFunc(slices.Clone(smallRoles), func(role string) bool { return held>>slices.Index(smallRoles, role)&1 == 0 })
				subjects = append(subjects, access.Subject{ID: id, Organisation: organisation, Roles: roles, Attributes: roots["subject"]})
			}
		}
	}
	for _, roots[first.root][first.name] = range first.values {
		for _, roots[second.root][second.name] = range second.values {
			for _, subject := range subjects {
				for _, on := range smallActions {
					resource := access.Resource{Type: on.resource, ID: "r", Attributes: roots["resource"]}
					try(access.Request{Subject: subject, Resource: resource, Operation: on.operation, Context: roots["context"]})
				}
			}
		}
	}
}

// grantsFrom cover every small request.
func grantsFrom(ids []string, givers ...string) *pdp.Grants {
	var grants []access.Grant
	for _, giver := range givers {
		for _, id := range ids {
			for _, resource := range []string{"chart", "note"} {
				grants = append(grants, access.Grant{
					ID: fmt.Sprint(len(grants)), From: giver, To: access.Grantee{Subject: id}, Resource: access.ResourceRef{Type: resource, ID: "r"},
					Operations: []string{"read", "write"}, ValidUntil: smallTime.Add(time.Hour), Justification: "cover",
				})
			}
		}
	}
	return testkit.Must(pdp.NewGrants(grants))
}

var smallTime = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

// tried is a claim, with what trying every request shows of it.
type tried struct {
	Claim
	written string
	result  Result
}

var selectorLines = regexp.MustCompile(`(?s)resource = .*when = [^\n]*`)

// smallClaims returns some, and a policy whose decisions carry the nth obligation unless the nth claim covers the request.
func (p smallPolicy) smallClaims(t *testing.T) (claims []tried, covers *pdp.Policy) {
	g := p.Generator
	global, local := p.declarations()
	var rules string
	for n := range 24 {
		// A claim is more often true of what some rule covers.
		selectors, when, _ := strings.Cut(anyOf(g, p.selectors(), selectorLines.FindString(p.choices[fmt.Sprint(n%smallRules)])), "when = ")
		when = anyOf(g, when, "("+when+") && ("+p.condition()+")")
		claims = append(claims, tried{written: selectors + when, result: Vacuous, Claim: anyOf(g, Claim{Allowed: new(false)}, Claim{Allowed: new(true)}, Claim{Obligations: []string{"mask"}})})
		claims[n].NoGrants, claims[n].NoPolicySet = g.IntN(3) == 0, g.IntN(2) == 0
		rules += fmt.Sprintf("obligation \"%d\" {\naction = \"a\"\n%swhen = %s\n}\n", n, selectors, when)
		rules += fmt.Sprintf("obligation \"%d-unknown\" {\naction = \"a\"\n%sunless = %s\n}\n", n, selectors, when)
	}
	covers = policygen.Load(t, global+"policy_set \"one\" {\npermit \"all\" {}\n"+rules+"}\n", local)
	for n := range claims {
		claims[n].Covers = model.FindRule(covers.Compiled(), fmt.Sprint("global/one/", n))
	}
	return claims, covers
}

// covered takes a decision of the policy that smallClaims returns.
func covered(claims []tried, d access.Decision) (covering []*tried) {
	has := map[string]bool{}
	for _, o := range d.Obligations {
		has[o.Rule] = true
	}
	for n := range claims {
		if id := claims[n].Covers.ID; has[id] && !has[id+"-unknown"] {
			covering = append(covering, &claims[n])
		}
	}
	return covering
}

func (c *tried) note(request access.Request, d access.Decision) {
	if c.NoPolicySet && request.PolicySet != "" {
		return
	}
	isMasked := slices.ContainsFunc(d.Obligations, func(o access.Obligation) bool { return o.Action == "mask" })
	if c.Allowed != nil && d.Allowed != *c.Allowed || c.Allowed == nil && d.Allowed && !isMasked {
		c.result = Refuted
	}
	if c.result == Vacuous {
		c.result = Proved
	}
}

// changesOf names the ways in which a decision has changed, as a diff tells them apart.
func changesOf(before, after access.Decision) (ways []string) {
	switch kind := change.Between(before, after); kind {
	case change.NewlyAllowed, change.NewlyDenied:
		return []string{string(kind) + " " + pairOf(before, after)}
	case change.Obligations:
		for _, o := range change.Beyond(after, before) {
			ways = append(ways, "gains "+o.Rule)
		}
		for _, o := range change.Beyond(before, after) {
			ways = append(ways, "loses "+o.Rule)
		}
	}
	return ways
}

func TestAnswersAgreeWithTryingEveryRequest(t *testing.T) {
	seen := map[string]int{}
	eachSeed(t, 6, func(t *testing.T, g policygen.Generator) {
		order := g.Perm(len(dimensions))
		old := smallPolicy{g, []dimension{dimensions[order[0]], dimensions[order[1]]}, map[string]string{}}.redrawn(1)
		current := old.redrawn(0.2)
		before, after := old.load(t), current.load(t)
		claims, covers := old.smallClaims(t)

		ids, givers := []string{"ann", "bob", "cal"}, []string{"ann", old.choices["bob"], current.choices["bob"]}
		if old.choices["settings"]+current.choices["settings"] != "" {
			ids = append(ids, "spiffe://home/agent")
		}
		if slices.Contains(givers, "eve") {
			ids = append(ids, "eve")
		}
		for i, d := range old.dimensions {
			if d.name == "owner" {
				old.dimensions[i].values = append(slices.Clip(d.values), "eve", "spiffe://home/agent")
			}
		}
		var lendings []*pdp.Grants
		for i, giver := range givers {
			lendings = append(lendings, grantsFrom(ids, giver), grantsFrom(ids, giver, givers[(i+1)%len(givers)]))
		}

		changes := map[bool]map[string]bool{true: {}, false: {}} // by NoGrants
		old.everyRequest(ids, func(request access.Request) {
			covering := covered(claims, covers.DecideAt(request, smallTime, nil))
			for _, request.PolicySet = range []string{"", "one", "two"} {
				for _, grants := range append([]*pdp.Grants{nil}, lendings...) {
					was, is := before.DecideAt(request, smallTime, grants), after.DecideAt(request, smallTime, grants)
					for _, claim := range covering {
						if grants == nil || !claim.NoGrants {
							claim.note(request, was)
						}
					}
					for _, way := range changesOf(was, is) {
						changes[false][way], changes[grants == nil][way] = true, true
					}
					if grants == nil && was.Reason != access.ReasonNoRule && is.Reason != access.ReasonNoRule {
						break // A grant counts only where no rule does.
					}
				}
			}
		})

		prover := NewProver(before)
		for _, claim := range claims {
			seen[string(claim.result)]++
			if got := prover.Prove(t.Context(), claim.Claim); got.Result != claim.result {
				t.Errorf("%+v\n%s\nis %s %q %+v, want %s", claim.Claim, claim.written, got.Result, got.Terms, got.Example, claim.result)
			}
		}
		for _, noGrants := range []bool{false, true} {
			findings, _ := Diff(t.Context(), before, after, DiffOptions{NoGrants: noGrants, batch: g.IntN(2)})
			got := map[string]bool{}
			for _, f := range findings {
				if f.Result != Found {
					t.Errorf("%s is %s: %q", f.Change, f.Result, f.Terms)
					continue
				}
				seen[string(f.Change)]++
				grants := testkit.Must(pdp.NewGrants(f.Example.Grants))
				for _, way := range changesOf(before.DecideAt(f.Example.Request, f.Example.Time, grants), after.DecideAt(f.Example.Request, f.Example.Time, grants)) {
					got[way] = true
					if !changes[noGrants][way] {
						t.Errorf("no request that was tried is like %s: %+v", way, *f.Example)
					}
				}
			}
			for way := range changes[noGrants] {
				if !got[way] {
					t.Errorf("with NoGrants %v, the diff misses %s", noGrants, way)
				}
			}
		}
	})
	t.Log(seen)
	if len(seen) < 3+len(change.Kinds) {
		t.Error("the seeds do not reach every result and every kind of change")
	}
}
