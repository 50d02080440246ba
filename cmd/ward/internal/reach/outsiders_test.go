package reach

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

func TestNoOpeningIsReportedThatDeniesOnItsIDsShut(t *testing.T) {
	testkit.SkipUnderRace(t)
	const nobody, namesake = "Outside the directory: nobody\n", "sent with another organisation"
	var partial []string
	for i := range 2 * mostExceptions {
		partial = append(partial, fmt.Sprintf(`organisations = ["o%d"]`, i))
	}
	for _, c := range []struct {
		permitted string
		denies    []string
		says      string
	}{
		{`"sam"`, nil, namesake},
		{`"sam"`, []string{`subjects = ["sam"]`}, nobody},
		{`"sam"`, []string{`when = subject.id == "sam"`}, nobody},
		{`"sam"`, []string{`when = subject.id == "sam" || subject.id == "kim"`}, nobody},
		{`"sam"`, []string{"subjects = [\"sam\"]\norganisations = [\"o\"]"}, namesake},
		{`"sam", "ada"`, []string{`subjects = ["sam"]`}, namesake},
		{`"sam", "ada"`, []string{`subjects = ["sam"]`, `subjects = ["ada"]`}, nobody},
		{`"sam", "kim"`, []string{`subjects = ["sam", "kim"]`}, nobody},
		{`"kim", "lee"`, []string{`subjects = ["kim"]`}, "some"},
		{`"kim", "lee"`, []string{`subjects = ["kim"]`, `subjects = ["lee"]`}, nobody},
		{`"kim"`, append(partial, `subjects = ["kim"]`), nobody},
	} {
		rules := fmt.Sprintf("permit \"p\" { subjects = [%s] }\n", c.permitted)
		for i, deny := range c.denies {
			rules += fmt.Sprintf("deny \"d%02d\" {\n%s\n}\n", i, deny)
		}
		policy := policygen.Load(t, "resource \"chart\" {\noperation \"read\" {}\n}\npolicy_set \"s\" {\n"+rules+"}", "user \"sam\" {}\nuser \"ada\" {}")
		request := access.Request{Resource: access.Resource{Type: "chart", ID: "c"}, Operation: "read"}
		var said strings.Builder
		printer{&said}.outsiders(testkit.Must(testkit.Must(NewSite(policy, nil)).Outsiders(request, time.Now())))
		if !strings.Contains(said.String(), c.says) {
			t.Errorf("%swant %q in:\n%s", rules, c.says, &said)
		}
	}
}

func TestALoopOverTheRequestsListSaysWhomItNames(t *testing.T) {
	const schema = `
		context { attributes = { team = list(object({ id = string, active = bool })) } }
		resource "chart" {
		  operation "read" {}
		}
		locals { on_team = anytrue([for m in context.team : m.id == subject.id && m.active]) }
	`
	member := func(id string, active bool) any { return map[string]any{"id": id, "active": active} }
	for _, c := range []struct {
		rules string
		team  []any
		says  string
	}{
		{`permit "p" { when = local.on_team }`, []any{}, "Outside the directory: nobody\n"},
		{`permit "p" { when = local.on_team }`, []any{member("kim", false)}, "Outside the directory: nobody\n"},
		{`permit "p" { when = local.on_team }`, []any{member("kim", true), member("lee", false), member("max", true)}, `for subject "kim" or "max"` + "\n"},
		{`permit "p" { when = alltrue([for m in context.team : m.id != subject.id]) }`, []any{member("kim", true)}, `for any subject but "kim"` + "\n"},
		{"permit \"p\" { subjects = [\"kim\"] }\ndeny \"d\" { unless = local.on_team }", []any{}, "Outside the directory: nobody\n"},
	} {
		policy := policygen.Load(t, schema+"policy_set \"s\" {\n"+c.rules+"\n}", "")
		request := access.Request{Resource: access.Resource{Type: "chart", ID: "c"}, Operation: "read", Context: access.Attributes{"team": c.team}}
		var said strings.Builder
		printer{&said}.outsiders(testkit.Must(testkit.Must(NewSite(policy, nil)).Outsiders(request, time.Now())))
		if !strings.Contains(said.String(), c.says) {
			t.Errorf("%s with %v: want %q in:\n%s", c.rules, c.team, c.says, &said)
		}
	}
}

func TestWhatIsLeftOfAConditionIsShownInHCL(t *testing.T) {
	const schema = `
		role "nurse" {}
		subject { attributes = { unit = optional(string), grade = number, tags = list(string) } }
		resource "chart" {
		  attributes = { unit = string, tags = list(string), size = number, owner = optional(string) }
		  operation "read" { level = subject.grade > 3 ? 2 : 1 }
		}
	`
	request := access.Request{Operation: "read", Resource: access.Resource{
		Type: "chart", ID: "c", Attributes: access.Attributes{"unit": "icu", "tags": []string{"a", "b"}, "size": 4},
	}}
	for _, c := range []struct{ kind, body, says string }{
		{"permit", `when = startswith(subject.unit, resource.unit)`, `for anyone if startswith(subject.unit, "icu")`},
		{"permit", `when = contains(subject.tags, resource.unit) && contains(subject.roles, "nurse")`, `for role "nurse" if contains(subject.tags, "icu")`},
		{"permit", `when = contains(resource.tags, subject.unit)`, `for anyone if contains(["a", "b"], subject.unit)`},
		{"permit", `when = containsany(subject.roles, ["nurse"]) && !contains(resource.tags, subject.id)`, `for any subject but "a" or "b", role "nurse"`},
		{"permit", `when = level == 2`, `for anyone if subject.grade > 3`},
		{"permit", `when = subject.grade > resource.size || startswith(subject.id, resource.owner)`, `for anyone if subject.grade > 4`},
		{"permit", `when = cel("resource.tags.exists(t, subject.tags.exists_one(u, u == t))")`, `u == \"a\"`},
		{"deny", `when = subject.unit == resource.unit`, `denies them if subject.unit == null || subject.unit == "icu"`},
		{"obligation", "action = \"tell\"\nparameters = { of = upper(resource.unit), by = subject.id }", `tell { "of" = "ICU", "by" = subject.id }`},
	} {
		rules := fmt.Sprintf("policy_set \"s\" {\npermit \"all\" {}\n%s \"r\" {\nresource = \"chart\"\n%s\n}\n}", c.kind, c.body)
		var said strings.Builder
		printer{&said}.outsiders(testkit.Must(testkit.Must(NewSite(policygen.Load(t, schema+rules, ""), nil)).Outsiders(request, time.Now())))
		if !strings.Contains(said.String(), c.says) {
			t.Errorf("%s: want %s in:\n%s", c.body, c.says, &said)
		}
	}
}
