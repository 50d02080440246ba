// Package policygen draws small policies, requests and grants for property tests. Its
// names are few, so that rules often meet.
package policygen

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Site is the one site.
const Site = "home"

// Users are the directory's ids, in order.
var Users = []string{"ann@home", "bob@home", "zoë@home"}

var (
	people        = append(slices.Clone(Users), "cal@home", "dee@away", "spiffe://home/agent")
	organisations = []string{Site, "away", "far", ""}
	roles         = []string{"nurse", "doctor", "guest"}
	resourceIDs   = []string{"rec-71", "rec-72"}
	instants      = []string{"2026-01-01T00:00:00Z", "2026-02-01T00:00:00Z", "2026-03-01T00:00:00Z"}
	days          = []string{"1961-07-23", "2012-02-29", "2026-01-31"}
	// units are a member that has two parents, one that the site adds, and one that is in no hierarchy.
	units = []any{"icu", "ward-9", "annexe", nil}
)

const schema = `
role "nurse" {}
role "guest" {}
role "doctor" { inherits = ["nurse"] }
types {
  patient = object({ id = string, born = date, guardian = optional(object({ id = string })) })
  consent = object({ to = string, from = date, until = optional(date), active = optional(bool, true) })
}
hierarchy "unit" {
  open    = true
  parents = { icu = ["acute", "surgery"], acute = "medicine" }
}
subject { attributes = { unit = optional(string), years = optional(number, 1) } }
context { attributes = { safe = optional(bool), waited = optional(duration, "1d") } }
resource "note" { inherits = ["chart"] }
resource "chart" {
  attributes = {
    owner    = string
    team     = optional(list(string), [])
    unit     = optional(string)
    patient  = type.patient
    consents = optional(list(type.consent), [])
  }
  about = resource.patient.id
  operation "read" { level = subject.years > 1 ? 2 : 1 }
  operation "write" { level = 0 }
}
resource "device" {
  attributes = {
    owner    = optional(string)
    team     = list(string)
    unit     = optional(string, "icu")
    patient  = optional(type.patient)
    consents = list(type.consent)
  }
  operation "read" {}
  operation "write" { level = 2 }
}
policy_set "one" {}
policy_set "two" {}
`

const directory = `
role "lead" { inherits = ["doctor"] }
hierarchy "unit" { parents = { "ward-9" = "medicine" } }
resource "scan" { inherits = ["note"] }
user "ann@home" {
  roles      = ["lead"]
  attributes = { unit = "icu", years = 2 }
}
user "bob@home" { roles = ["nurse", "guest"] }
user "zoë@home" {}
`

var (
	anyTests = []string{
		`context.safe`, `subject.years > 1`, `subject.unit == "icu"`, `subject.unit != null`, `level == 2`, `operation == "read"`,
		`subject.organisation == site.id`, `subject.organisation != "away"`, `contains(["away", "far"], subject.organisation)`,
		`contains(subject.roles, "nurse")`, `subject.id == "dee@away"`, `endswith(subject.id, "@home")`, `context.justification != ""`,
		`within(hierarchy.unit, subject.unit, "acute")`, `context.waited > duration("2h")`, `contains(split("@", subject.id), "away")`,
	}
	resourceTests = []string{
		`subject.id == resource.owner`, `contains(resource.team, subject.id)`, `resource.unit == subject.unit`, `resource.unit == "icu"`,
		`anytrue([for member in resource.team : member == resource.owner])`,
		`within(hierarchy.unit, resource.unit, "acute")`, `within(hierarchy.unit, resource.unit, subject.unit)`,
		`resource.patient.id == subject.id`, `resource.patient.guardian.id == subject.id`, `resource.patient.guardian.id != null`,
		`years(resource.patient.born, date(now, "UTC")) < 16`, `contains(concat(resource.team, [resource.patient.id]), subject.id)`,
		`anytrue([for c in resource.consents : c.to == subject.id && c.active && c.from <= date(now, "UTC")])`,
		`alltrue([for c in resource.consents : c.until == null || days(c.from, c.until) > 30])`,
	}
)

// Generator draws the same things for the same seed.
type Generator struct{ *rand.Rand }

// New returns the generator of a seed.
func New(seed uint64) Generator { return Generator{rand.New(rand.NewPCG(seed, 11))} }

func oneOf[T any](g Generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g Generator) some(choices []string) []string {
	return slices.Compact([]string{oneOf(g, choices...), oneOf(g, choices...)}[:1+g.IntN(2)])
}

func (g Generator) condition(tests []string, depth int) string {
	if depth == 0 {
		return oneOf(g, "(", "(", "!(") + oneOf(g, tests...) + ")"
	}
	return oneOf(g, "(", "(", "!(") + g.condition(tests, depth-1) + oneOf(g, " && ", " || ") + g.condition(tests, g.IntN(depth)) + ")"
}

func (g Generator) rule(n int, local bool) string {
	kind, tests, known := oneOf(g, "permit", "permit", "deny", "obligation"), anyTests, roles
	var lines []string
	sometimes := func(percent int, name string, value any) {
		if written, _ := json.Marshal(value); g.IntN(100) < percent {
			lines = append(lines, name+" = "+string(written))
		}
	}
	parameters := []string{`{}`, `{ fields = ["name"] }`, `{ by = subject.id, after = context.waited }`}
	if resource := oneOf[any](g, "chart", "chart", "note", "device", []string{"note", "device"}, nil, nil); resource != nil {
		tests = slices.Concat(tests, resourceTests)
		parameters = append(parameters, `{ to = resource.patient != null ? resource.patient.id : "", consents = resource.consents }`)
		sometimes(100, "resource", resource)
		sometimes(40, "operations", g.some([]string{"read", "write"}))
		sometimes(30, "resource_ids", g.some(resourceIDs))
	}
	if local {
		known = append(slices.Clone(roles), "lead", "lead")
	}
	narrow := map[bool]int{true: 55, false: 30}[kind == "deny"]
	sometimes(narrow, "subjects", g.some(people))
	sometimes(narrow, "organisations", g.some(organisations))
	sometimes(narrow, "roles", g.some(known))
	sometimes(15, "valid_from", oneOf(g, instants...))
	sometimes(15, "valid_until", oneOf(g, instants...))
	if g.IntN(10) < 6 {
		lines = append(lines, oneOf(g, "when = ", "when = ", "unless = ")+g.condition(tests, g.IntN(3)))
	}
	switch {
	case kind == "permit":
		sometimes(70, "delegable", true)
	case kind == "obligation":
		lines = append(lines, `action = "mask"`, "parameters = "+oneOf(g, parameters...))
	case !local:
		sometimes(30, "mandatory", true)
	}
	if kind == "deny" {
		sometimes(50, "message", "Ask the ward.")
	}
	return fmt.Sprintf("policy_set %q {\n%s \"r%d\" {\n%s\n}\n}\n", oneOf(g, "one", "two"), kind, n, strings.Join(lines, "\n"))
}

// Policy draws a policy, and shows it if the test fails.
func (g Generator) Policy(t testing.TB) *pdp.Policy { return g.policy(t, "") }

// PolicyWithSettings also draws settings. One in three refuses unlisted people, whose requests are then invalid.
func (g Generator) PolicyWithSettings(t testing.TB) *pdp.Policy {
	return g.policy(t, oneOf(g, "", `settings { undeclared_attributes = "refuse" }`, `settings { unlisted_people = "refuse" }`))
}

func (g Generator) policy(t testing.TB, settings string) *pdp.Policy {
	layers := map[bool]string{false: schema, true: directory + settings + "\n"}
	for n := range oneOf(g, 4, 10, 24) {
		local := g.IntN(2) == 0
		layers[local] += g.rule(n, local)
	}
	return Load(t, layers[false], layers[true])
}

// Load compiles a global layer and the site's, and shows short ones if the test fails.
func Load(t testing.TB, global, local string) *pdp.Policy {
	t.Helper()
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("global:\n%.10000s\nlocal:\n%.10000s", global, local)
		}
	})
	policy, err := pdp.LoadFS(fstest.MapFS{"global/all.hcl": {Data: []byte(global)}, "sites/home/all.hcl": {Data: []byte(local)}}, Site)
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

// Time draws one at or just before a bound of the rules and grants.
func (g Generator) Time() time.Time {
	t, _ := time.Parse(time.RFC3339, oneOf(g, instants...))
	return t.Add(-time.Duration(g.IntN(2)))
}

// Subject draws a user, a namesake of one or an outsider.
func (g Generator) Subject() access.Subject {
	return access.Subject{
		ID: oneOf(g, people...), Organisation: oneOf(g, organisations...), Roles: append(g.some(roles), oneOf(g, "lead", "unknown"))[g.IntN(2):],
		Attributes: access.Attributes{"unit": oneOf(g, units...), "years": oneOf[any](g, 0.0, 5.0, nil)},
	}
}

// Request draws a valid one.
func (g Generator) Request() access.Request {
	return access.Request{
		Subject: g.Subject(),
		Resource: access.Resource{Type: oneOf(g, "chart", "note", "scan", "device"), ID: oneOf(g, resourceIDs...), Attributes: access.Attributes{
			"owner": oneOf(g, people...), "team": []any{oneOf(g, people...), oneOf(g, people...)}[g.IntN(3):], "unit": oneOf(g, units...),
			"patient":  map[string]any{"id": oneOf(g, people...), "born": oneOf(g, days...), "guardian": oneOf[any](g, nil, map[string]any{"id": oneOf(g, people...)})},
			"consents": []any{g.consent(), g.consent()}[g.IntN(3):],
		}},
		Operation: oneOf(g, "read", "write"), PolicySet: oneOf(g, "", "", "", "one"),
		Context: access.Attributes{"safe": oneOf[any](g, true, false, nil), "justification": oneOf[any](g, " Mrs Smith fell ", " ", nil), "waited": oneOf[any](g, "90m", "3d", nil)},
	}
}

func (g Generator) consent() map[string]any {
	return map[string]any{"to": oneOf(g, people...), "from": oneOf(g, days...), "until": oneOf[any](g, nil, oneOf(g, days...)), "active": oneOf[any](g, nil, false)}
}

// Grants draws some, of which a few have no giver in the directory.
func (g Generator) Grants() (grants []access.Grant) {
	for _, n := range g.Perm(32) {
		grants = append(grants, access.Grant{
			ID: fmt.Sprintf("lent-%02d", n), From: oneOf(g, people[:4]...),
			To:         oneOf(g, access.Grantee{Subject: oneOf(g, people...)}, access.Grantee{Role: oneOf(g, "nurse", "lead")}, access.Grantee{Organisation: "away", Role: "guest"}),
			Resource:   access.ResourceRef{Type: oneOf(g, "chart", "note", "scan", "device"), ID: oneOf(g, resourceIDs...)},
			Operations: g.some([]string{"read", "write"}), ValidUntil: g.Time().Add(oneOf(g, 0, 1000*time.Hour)), Justification: "cover for Mr Jones",
		})
	}
	return grants
}

// Applying returns the ids of the rules that an explanation shows to apply.
func Applying(explanation *pdp.Explanation) map[string]bool {
	ids := map[string]bool{}
	for _, step := range explanation.Steps {
		for _, rule := range step.Rules {
			if rule.Outcome != explain.NearMiss {
				ids[rule.ID] = true
			}
		}
	}
	return ids
}

// Text draws a string of what quoting and escaping tend to get wrong.
func (g Generator) Text() (s string) {
	for range g.IntN(7) {
		s += oneOf(g, "$", "%", "{", "}", "${", "%{", "$${", `"`, `\`, "\n", "\r", "\x00", "\x1b", "\u202e", "\uffff", "\U000e0001", "\u0301",
			"for", "null", "#", "<<EOT", "]]>", "<&'", " ", string(rune(g.IntN(0x3000))))
	}
	return s
}
