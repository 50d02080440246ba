package pdp_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

const recordsGlobal = `
role "nurse" {}
context { attributes = { purpose = optional(string) } }
resource "clinical" {
  attributes = {
    patient  = object({ id = optional(string), born = date })
    consents = optional(list(object({ withdrawn = optional(bool, false), until = optional(date) })), [])
    embargo  = optional(duration)
  }
  about = resource.patient.id
  operation "read" {}
}
resource "rota" {
  operation "read" {}
}
policy_set "s" {
  permit "all" {}
  deny "withdrawn" {
    message   = "The patient has withdrawn."
    mandatory = true
    resource  = "clinical"
    when      = anytrue([for c in resource.consents : c.withdrawn])
  }
}
`

func recordsPolicy(site string) *pdp.Policy {
	return testkit.Must(pdp.LoadFS(fstest.MapFS{
		"global/g.hcl":     {Data: []byte(recordsGlobal)},
		"sites/home/s.hcl": {Data: []byte("resource \"scan\" { inherits = [\"clinical\"] }\nuser \"ada\" {}\n" + site)},
	}, ""))
}

func scan(t *testing.T, attributes string) access.Request {
	request := access.Request{Subject: access.Subject{ID: "ada"}, Resource: access.Resource{Type: "scan", ID: "s"}, Operation: "read"}
	if err := json.Unmarshal([]byte("{"+attributes+"}"), &request.Resource.Attributes); err != nil {
		t.Fatal(err)
	}
	return request
}

const patient = `"patient": {"id": "p7", "born": "2000-01-01"}`

func TestAnObjectsFaultGivesItsPath(t *testing.T) {
	policy := recordsPolicy("")
	for attributes, want := range map[string]string{
		`"patient": {}`:                                            "resource.patient.born is required but absent",
		`"patient": "p7"`:                                          "resource.patient must be an object, not a string",
		`"patient": {"born": "2000-1-1"}`:                          `resource.patient.born must be a date: "2000-1-1" is not a date such as "2027-01-31"`,
		`"patient": {"born": "2000-01-01T00:00:00Z"}`:              "resource.patient.born must be a date",
		patient + `, "consents": [{}, {"until": 1}]`:               "resource.consents[1].until must be a date, not a number",
		patient + `, "consents": [null]`:                           "resource.consents[0] must be an object, not null",
		patient + `, "embargo": "2 days"`:                          "resource.embargo must be a duration",
		patient + `, "consents": [{}, {"With-drawn": true}]`:       `field "With-drawn" of resource.consents[1] is declared as "withdrawn"`,
		patient + `, "Consents": [{"Withdrawn": true}]`:            `resource attribute "Consents" is declared as "consents", and field "Withdrawn" of resource.consents[0]`,
		patient + `, "consents": [{"Withdrawn": false, "x": [1]}]`: "",
	} {
		if got := policy.Decide(scan(t, attributes)); got.Allowed != (want == "") || !strings.Contains(got.Error, want) {
			t.Errorf("%s: got %+v, want %q", attributes, got, want)
		}
	}
}

func TestAGoStructIsAnObject(t *testing.T) {
	type consent struct{ Withdrawn bool }
	type tagged struct {
		Withdrawn bool `json:"withdrawn"`
	}
	policy, request := recordsPolicy(""), scan(t, patient)
	request.Resource.Attributes["embargo"] = time.Hour
	request.Resource.Attributes["consents"] = []tagged{{true}}
	if got := policy.Decide(request); got.Reason != access.ReasonMandatoryDeny || got.Message != "The patient has withdrawn." {
		t.Errorf("a site's own type gets %+v", got)
	}
	request.Resource.Attributes["consents"] = []*consent{{true}}
	if got := policy.Decide(request); got.Reason != access.ReasonInvalidRequest {
		t.Errorf("without tags: %+v", got)
	}
}

func TestAbout(t *testing.T) {
	policy := recordsPolicy("")
	for attributes, want := range map[string]string{patient: "p7", patient + `, "embargo": 1`: "p7", `"patient": {"born": "2000-01-01"}`: "", ``: ""} {
		if got := policy.About(scan(t, attributes).Resource); got != want {
			t.Errorf("%s: got %q, want %q", attributes, got, want)
		}
	}
	if got := policy.About(access.Resource{Type: "rota"}) + policy.About(access.Resource{Type: "none"}); got != "" {
		t.Errorf("got %q", got)
	}
}

func TestSettings(t *testing.T) {
	policy := recordsPolicy("settings {\nundeclared_attributes = \"refuse\"\nunlisted_people = \"refuse\"\n}\n" + `settings { unlisted_people = "allow" }`)
	for want, change := range map[string]func(*access.Request){
		`resource attribute "embargoe" is not declared, and the policy has undeclared_attributes = "refuse"; did you mean "embargo"?`: func(r *access.Request) { r.Resource.Attributes["embargoe"] = "1h" },
		`field "name" of resource.patient is not declared`: func(r *access.Request) { r.Resource.Attributes["patient"].(map[string]any)["name"] = "x" },
		`subject attribute "x"`:                            func(r *access.Request) { r.Subject.Attributes = access.Attributes{"x": 1} },
		`context attribute "x"`:                            func(r *access.Request) { r.Context = access.Attributes{"x": 1} },
		`"kim" is not in the site's directory`:             func(r *access.Request) { r.Subject.ID = "kim" },
		`"Ada" is not in the site's directory`:             func(r *access.Request) { r.Subject = access.Subject{ID: "Ada", Organisation: "home"} },
		`subject.organisation "Home" is declared as`:       func(r *access.Request) { r.Subject = access.Subject{ID: "kim", Organisation: "Home"} },
	} {
		request := scan(t, patient)
		change(&request)
		if got := policy.Decide(request); got.Reason != access.ReasonInvalidRequest || !strings.Contains(got.Error, want) {
			t.Errorf("got %+v, want %q", got, want)
		}
	}
	for _, subject := range []access.Subject{{ID: "ada", Roles: []string{"undeclared"}}, {ID: "kim", Organisation: "away"}, {ID: "spiffe://home/agent/a", Organisation: "home"}} {
		request := scan(t, patient+`, "gone": null`)
		request.Subject, request.Context = subject, access.Attributes{"justification": "j", "purpose": "p"}
		if got := policy.Decide(request); !got.Allowed {
			t.Errorf("%s: %+v", subject.ID, got)
		}
	}
}

func TestAReusedGlobalRuleCoversTheTypesAndMembersThatASiteAddsLater(t *testing.T) {
	files := fstest.MapFS{"global/g.hcl": {Data: []byte(recordsGlobal + "hierarchy \"unit\" {\nopen = true\nparents = { b = \"a\", z = [] }\n}\n" +
		"policy_set \"s\" {\ndeny \"unit\" { when = within(hierarchy.unit, resource.id, \"a\") }\n}")}}
	var previous *dsl.Folder
	for _, c := range []struct{ site, rule string }{
		{"resource \"scan\" {\noperation \"read\" {}\n}\n" + `hierarchy "unit" { parents = { s = "z" } }`, "global/s/all"},
		{"resource \"scan\" {\noperation \"read\" {}\n}\n" + `hierarchy "unit" { parents = { s = "b" } }`, "global/s/unit"},
		{`resource "scan" { inherits = ["image"] }` + "\n" + `resource "image" { inherits = ["clinical"] }`, "global/s/withdrawn"},
		{"resource \"scan\" {\noperation \"read\" {}\n}\n" + `hierarchy "unit" { parents = { s = "z" } }`, "global/s/all"},
	} {
		files["sites/home/s.hcl"] = &fstest.MapFile{Data: []byte(c.site)}
		previous = testkit.Must(dsl.Load(dsl.Source{FS: files, Previous: previous}))
		policies, diagnostics := compiler.Compile(previous)
		if policies == nil {
			t.Fatal(diagnostics.Errors())
		}
		if got := pdp.New(policies["home"]).Decide(scan(t, patient+`, "consents": [{"withdrawn": true}]`)); got.Rule != c.rule {
			t.Errorf("%s: got %+v, want %s", c.site, got, c.rule)
		}
	}
}

// BenchmarkWithin decides for members all over a hierarchy, in which one in ten has a second parent.
func BenchmarkWithin(b *testing.B) {
	for _, members := range []int{100, 100_000} {
		b.Run(fmt.Sprint("members=", members), func(b *testing.B) {
			g, source := newGenerator(1), new(strings.Builder)
			source.WriteString("subject { attributes = { unit = string } }\nresource \"r\" {\noperation \"read\" {}\n}\nhierarchy \"unit\" {\nparents = {\n")
			for i := 1; i < members; i++ {
				second := i / 4
				if i%10 == 0 {
					second = g.IntN(i/4 + 1)
				}
				fmt.Fprintf(source, "u%06d = [\"u%06d\", \"u%06d\"]\n", i, i/4, second)
			}
			source.WriteString("}\n}\npolicy_set \"s\" {\npermit \"p\" { when = within(hierarchy.unit, resource.id, subject.unit) }\n}\n")
			policy := testkit.Must(pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source.String())}}, ""))
			requests := make([]access.Request, 10_000)
			for i := range requests {
				member := g.IntN(members)
				requests[i] = access.Request{
					Subject:  access.Subject{ID: "a", Attributes: access.Attributes{"unit": fmt.Sprintf("u%06d", oneOf(g, member/16, g.IntN(members)))}},
					Resource: access.Resource{Type: "r", ID: fmt.Sprintf("u%06d", member)}, Operation: "read",
				}
			}
			for i := 0; b.Loop(); i++ {
				policy.Decide(requests[i%len(requests)])
			}
		})
	}
}
