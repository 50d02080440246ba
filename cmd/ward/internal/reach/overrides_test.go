package reach

import (
	"fmt"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestEveryRealOverrideIsReportedAndACertainOneHolds(t *testing.T) {
	testkit.SkipUnderRace(t)
	seen := map[string]int{}
	for seed := range uint64(60) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := policygen.New(seed)
			policy, reported := g.PolicyWithSettings(t), map[[2]string]Overlap{}
			for finding := range Overrides(policy.Compiled()) {
				for _, o := range finding.Overlaps {
					reported[[2]string{finding.Local.ID, o.Global.ID}] = o
				}
			}
			for range 150 {
				request, at := g.Request(), g.Time()
				request.PolicySet = ""
				explanation := policy.Explain(request, at, nil)
				if strings.Contains(explanation.Decision.Error, "unlisted_people") {
					continue
				}
				applying, subject := policygen.Applying(explanation), explanation.Subject
				for _, local := range policy.Compiled().Rules {
					for _, global := range policy.Compiled().Rules {
						if !local.Local || global.Local || local.Kind == global.Kind || local.Kind == model.Obligation || global.Kind == model.Obligation {
							continue
						}
						o, found := reported[[2]string{local.ID, global.ID}]
						s, both := o.Shared, applying[local.ID] && applying[global.ID]
						within := found && s.Types.Has(request.Resource.Type) && s.Operations.Has(request.Operation) && s.ResourceIDs.Has(request.Resource.ID) &&
							s.Subjects.Has(subject.ID) && s.Organisations.Has(subject.Organisation) && holdsEach(subject.Roles, s.Roles) &&
							(s.From == nil || !at.Before(*s.From)) && (s.Until == nil || at.Before(*s.Until))
						if both && (!within || o.Namesake && subject.Organisation == policygen.Site) || !both && within && !o.Conditional {
							t.Fatalf("%s and %s: both apply: %v; reported: %v, as %+v\nat %s: %+v", local.ID, global.ID, both, found, o, at, request)
						} else if both {
							seen[o.Relation()]++
						}
					}
				}
			}
		})
	}
	if len(seen) != 4 {
		t.Errorf("the random cases reach only %v", seen)
	}
}

const (
	schema = `role "nurse" {}
role "guest" {}
role "doctor" { inherits = ["nurse"] }
resource "chart" {
  operation "read" {}
  operation "write" {}
}
resource "device" {
  operation "read" {}
}
resource "note" {
  inherits = ["chart"]
  operation "sign" {}
}
`
	directory = `role "lead" { inherits = ["doctor"] }
user "ann" { roles = ["lead"] }
`
)

func set(kind, lines string) string {
	return fmt.Sprintf("policy_set \"s\" {\n%s \"r\" {\n%s\n}\n}\n", kind, strings.ReplaceAll(lines, "; ", "\n"))
}

func TestWhatAPermitAndADenyShare(t *testing.T) {
	for _, c := range []struct{ name, permit, deny, want string }{
		{"no selectors", ``, ``, `overrides: every request`},
		{"a condition", `when = subject.id != "x"`, ``, `may override: every request`},
		{"mandatory", ``, `mandatory = true`, `is cut by: every request`},
		{"mandatory with a condition", ``, `mandatory = true; unless = subject.id == "x"`, `may be cut by: every request`},
		{"other types", `resource = "chart"`, `resource = "device"`, ``},
		{"other operations", `resource = "chart"; operations = ["read"]`, `resource = "chart"; operations = ["write"]`, ``},
		{"some ids", `resource = "chart"; resource_ids = ["a", "b"]`, `resource = "chart"; resource_ids = ["c", "b"]`, `overrides: resource "chart" or "note", id "b"`},
		{"an inherited type", `resource = "note"`, `resource = "chart"`, `overrides: resource "note"`},
		{"lists of types", `resource = ["device", "note"]; operations = ["sign"]`, `resource = ["chart", "device"]`, `overrides: resource "note", operation "sign"`},
		{"an operation of another type in the list", `resource = ["device", "note"]; operations = ["sign"]`, `resource = "device"`, ``},
		{"two roles", `roles = ["guest"]`, `roles = ["nurse"]`, `overrides: role "guest", role "nurse"; it takes someone who holds both roles`},
		{"an inherited role", `roles = ["lead"]`, `roles = ["nurse"]`, `overrides: role "lead"`},
		{"the site's role elsewhere", `roles = ["lead"]`, `organisations = ["away"]`, ``},
		{"a user's role", `subjects = ["ann"]; organisations = ["home"]`, `roles = ["nurse"]`, `overrides: subject "ann", organisation "home", role "nurse"`},
		{"a role that the user lacks", `subjects = ["ann"]; organisations = ["home", ""]`, `roles = ["guest"]`, ``},
		{"a namesake", `subjects = ["ann"]`, `roles = ["guest"]`, `overrides: subject "ann", role "guest"; not the directory's user, only the same id from another organisation`},
		{"windows that touch", `valid_until = "2026-01-01T01:00:00+01:00"`, `valid_from = "2026-01-01T00:00:00Z"`, ``},
		{"windows that meet", `valid_until = "2026-01-02T00:00:00Z"`, `valid_from = "2026-01-01T00:00:00Z"`, `overrides: from 2026-01-01T00:00:00Z, until 2026-01-02T00:00:00Z`},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := ""
			for finding := range Overrides(policygen.Load(t, schema+set("deny", c.deny), directory+set("permit", c.permit)).Compiled()) {
				got = finding.Overlaps[0].Relation() + ": " + finding.Overlaps[0].where()
			}
			if got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestManyRulesAreNotComparedInPairs(t *testing.T) {
	const n = 3000
	var global, local strings.Builder
	for i := range n {
		selector := []string{`subjects = ["p%d"]`, "resource = \"chart\"\nresource_ids = [\"c%d\"]\nsubjects = [\"q\"]"}[i%2]
		fmt.Fprintf(&global, "deny \"r%d\" {\n"+selector+"\n}\n", i, i)
		fmt.Fprintf(&local, "permit \"r%d\" {\n"+selector+"\n}\n", i, i)
	}
	policy := policygen.Load(t, schema+"policy_set \"s\" {\n"+global.String()+"}", "policy_set \"s\" {\n"+local.String()+"}").Compiled()
	found := 0
	allocations := testing.AllocsPerRun(1, func() {
		found = 0
		for finding := range Overrides(policy) {
			found += len(finding.Overlaps)
		}
	})
	if found != n || allocations > 50*n {
		t.Errorf("%d overlaps in %g allocations, want %d in step with the rules", found, allocations, n)
	}
}
