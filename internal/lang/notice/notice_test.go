package notice_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/notice"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

var now = time.Date(2027, 6, 1, 0, 0, 0, 0, time.UTC)

func compile(t *testing.T, global, local string) map[string]*compiler.Policy {
	t.Helper()
	policies, diagnostics := compiler.Compile(testkit.Must(dsl.Load(dsl.Source{FS: fstest.MapFS{
		"global/all.hcl": {Data: []byte(`role "nurse" {}
			role "doctor" { inherits = ["nurse"] }
			resource "chart" {
			  operation "read" {}
			  operation "write" {}
			}
			policy_set "s" {` + "\n" + global + "\n}")},
		"sites/general/all.hcl": {Data: []byte(`role "porter" {}
			user "ada@general" { roles = ["doctor"] }
			user "bob@nhs.example" {}
			user "eve@nhs.example" {}
			policy_set "s" {` + "\n" + local + "\n}")},
	}})))
	if policies == nil {
		t.Fatal(diagnostics)
	}
	return policies
}

// wantSaid fails unless there is just one notice, which holds the words, or, with no words, there is none.
func wantSaid(t *testing.T, about any, words string, got ...string) {
	t.Helper()
	if words == "" && len(got) > 0 || words != "" && (len(got) != 1 || !strings.Contains(got[0], words)) {
		t.Errorf("%+v: want %q, got %q", about, words, got)
	}
}

func TestNoticesAboutRules(t *testing.T) {
	type ruleCase struct{ global, local, says string }
	cases := []ruleCase{
		{global: `permit "r" {}`, says: "lets anyone do anything"},
		{local: `permit "r" { description = "x" }`, says: "lets anyone do anything"},
		{global: `deny "r" {}`},
		{global: `permit "r" { resource = "chart" }`},

		{global: `deny "r" { valid_until = "2027-01-01T00:00:00Z" }`, says: "expired on 2027-01-01"},
		{global: `deny "r" { valid_until = "2027-05-01T00:00:00Z" }`},
		{global: `deny "r" { valid_from = "2020-01-01T00:00:00Z" }`},

		{global: `deny "r" { subjects = ["adda@general"] }`, says: `did you mean "ada@general"?`},
		{global: `deny "r" { when = "Ada@General" == subject.id }`, says: `does not have "Ada@General"`},
		{local: `deny "r" { unless = contains(["ada@general", "x@general"], subject.id) }`, says: `does not have "x@general"`},
		{local: `deny "r" { subjects = ["sam@nhs.example"] }`, says: `does not have "sam@nhs.example"`},
		{global: `deny "r" { subjects = ["sam@nhs.example"] }`},
		{local: `deny "r" { subjects = ["ada@general", "kim@university", "spiffe://general/agent/a"] }`},
		{local: "deny \"r\" {\nsubjects = [\"sam@nhs.example\"]\norganisations = [\"other\"]\n}"},

		{global: `deny "r" { when = cel("resource.id.matches('hr/*')") }`, says: "looks like a glob"},
	}
	for pattern, isGlob := range map[string]bool{
		"hr/*": true, "hr*": true, "ward-*": true, "hr/*.pdf": true, "(hr|pay)/*": true, "hr/*/[0-9]+": true, "2020*": false, "c0*": true,
		"hr/.*": false, "[a-z/]*": false, `a\*`: false, `a\/b*[0-9]`: false, "0*1": false, "a *b": false, "(ab)*": false, "[/*]": false, "hr": false,
	} {
		c := ruleCase{global: fmt.Sprintf(`deny "r" { when = matches(resource.id, %q) }`, pattern)}
		if isGlob {
			c.says = fmt.Sprintf("notice: %q looks like a glob", pattern)
		}
		cases = append(cases, c)
	}
	for _, c := range cases {
		var said []string
		for _, d := range notice.OfPolicies(compile(t, c.global, c.local), now) {
			said = append(said, d.String())
		}
		wantSaid(t, c, c.says, said...)
	}
}

func TestNoticesAboutGrants(t *testing.T) {
	site := notice.At(compile(t, `permit "lent" {
		  roles        = ["nurse"]
		  resource     = "chart"
		  operations   = ["read"]
		  resource_ids = ["c1", "*c"]
		  valid_until  = "2028-01-01T00:00:00Z"
		  delegable    = true
		}
		permit "kept" { resource = "chart" }`, "")["general"])
	for _, c := range []struct {
		says   string
		change func(*access.Grant)
	}{
		{"", func(*access.Grant) {}},
		{"", func(g *access.Grant) { g.To = access.Grantee{Subject: "ada@general", Role: "nurse"} }},
		{"", func(g *access.Grant) { g.To = access.Grantee{Subject: "sam@nhs.example", Organisation: "other"} }},
		{`resource id "*c" matches only`, func(g *access.Grant) { g.Resource.ID = "*c" }},
		{`receiver "*@general" matches only`, func(g *access.Grant) { g.To.Subject = "*@general" }},
		{"not in the directory", func(g *access.Grant) { g.To.Subject = "sam@general" }},
		{"not in the directory", func(g *access.Grant) { g.To.Organisation = "general" }},
		{"does not hold", func(g *access.Grant) { g.To = access.Grantee{Subject: "bob@nhs.example", Role: "nurse"} }},
		{"can hold it", func(g *access.Grant) { g.To = access.Grantee{Organisation: "other", Role: "porter"} }},
		{`cannot lend "write":`, func(g *access.Grant) { g.Operations = []string{"read", "write"} }},
		{`cannot lend "read"`, func(g *access.Grant) { g.From = "bob@nhs.example" }},
		{`cannot lend "read"`, func(g *access.Grant) { g.Resource.ID = "c2" }},
		{`cannot lend "read"`, func(g *access.Grant) { g.ValidFrom = now.AddDate(1, 0, 0) }},
	} {
		grant := access.Grant{
			From: "ada@general", To: access.Grantee{Subject: "kim@university"}, Resource: access.ResourceRef{Type: "chart", ID: "c1"},
			Operations: []string{"read"}, ValidUntil: now.AddDate(2, 0, 0),
		}
		c.change(&grant)
		wantSaid(t, grant, c.says, site.OfGrant(grant)...)
	}
}
