package replay

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
	"github.com/wardpolicy/ward/spec/access"
)

const structured = `
hierarchy "unit" { parents = { ccu = "cardiology", cardiology = "medicine", w9 = "psychiatry" } }
resource "clinical" {
  attributes = {
    unit     = string
    patient  = object({ id = string })
    consents = optional(list(object({ from = date })), [])
  }
  operation "read" {}
}
resource "lab" { inherits = ["clinical"] }
policy_set "s" {
  permit "medicine" {
    resource = "clinical"
    when     = within(hierarchy.unit, resource.unit, "medicine")
  }
  deny "psychiatry" {
    message  = "Ask the ward."
    resource = "clinical"
    when     = within(hierarchy.unit, resource.unit, "psychiatry")
  }
  obligation "tell" {
    resource   = "clinical"
    action     = "notify"
    parameters = { to = resource.patient.id }
  }
}
`

// edited compiles the structured policy with each odd text replaced by the one after it.
func edited(t *testing.T, edits ...string) *pdp.Policy {
	t.Helper()
	policy, err := pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(strings.NewReplacer(edits...).Replace(structured))}}, "")
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

// recorded has a server decide three requests. The first two are in medicine, the first has a
// consent, and the second has an undeclared attribute.
func recorded(t *testing.T, policy *pdp.Policy) store.Location {
	where := store.Location{Data: t.TempDir()}
	running, client := serve(t, where, server.Config{Policy: policy})
	defer running.Stop()
	for i, attributes := range []access.Attributes{
		{"unit": "ccu", "consents": []any{map[string]any{"from": "2026-01-02"}}}, {"unit": "cardiology", "bed": 4}, {"unit": "w9"},
	} {
		attributes["patient"] = map[string]any{"id": fmt.Sprint("patient-", i)}
		testkit.Must(client.Check(t.Context(), access.Request{Subject: access.Subject{ID: "bo"}, Resource: access.Resource{Type: "lab", ID: "r", Attributes: attributes}, Operation: "read"}))
	}
	return where
}

const (
	rules  = `policy_set "s" {`
	strict = `settings { undeclared_attributes = "refuse" }` + "\n" + rules
)

func TestAReplayOfStructuredRequests(t *testing.T) {
	const (
		patient, withVIP   = `{ id = string }`, `{ id = string, vip = optional(bool, false) }`
		consent, withUntil = `{ from = date }`, `{ from = date, until = optional(date) }`
		medicine, tell     = `resource.unit, "medicine")`, `{ to = resource.patient.id }`
		same               = "3 requests: no change"
	)
	where := recorded(t, edited(t))
	for name, c := range map[string]struct {
		edits []string
		want  string
	}{
		"a message":                         {[]string{"Ask the ward.", "No."}, same},
		"a member that moves":               {[]string{`w9 = "psychiatry"`, `w9 = "medicine", w10 = "psychiatry"`}, "1 newly allowed, 0 newly denied"},
		"parameters":                        {[]string{tell, `{ to = upper(resource.patient.id) }`}, "drops notify {…} of global/s/tell; adds notify {…} of global/s/tell: 2 requests"},
		"a field that nothing reads":        {[]string{patient, withVIP}, same},
		"a field that a rule reads":         {[]string{patient, withVIP, medicine, medicine + " && !resource.patient.vip"}, "resource.patient.vip was never recorded: 2 requests"},
		"a field in raw CEL":                {[]string{patient, withVIP, medicine, medicine + ` && cel("!resource.patient.vip")`}, "resource.patient.vip was never recorded: 2 requests"},
		"a field in a raw loop":             {[]string{consent, withUntil, medicine, medicine + ` && cel("resource.consents.all(c, !has(c.until))")`}, "resource.consents.until was never recorded: 1 request"},
		"a field in a loop":                 {[]string{consent, withUntil, medicine, medicine + " && alltrue([for c in resource.consents : c.until == null])"}, "resource.consents.until was never recorded: 1 request"},
		"a loop over other fields":          {[]string{consent, withUntil, medicine, medicine + ` && length(resource.consents) < 2 && alltrue([for c in resource.consents : c.from > date("2020-01-01")])`}, same},
		"a field in a branch not taken":     {[]string{patient, withVIP, medicine, medicine + ` && (resource.unit == "w9" ? resource.patient.vip : true)`}, same},
		"a field in a loop that is settled": {[]string{patient, withVIP, medicine, medicine + ` && anytrue([for u in ["w9", resource.unit] : u != "w9" || resource.patient.vip])`}, same},
		"a field in one turn of a loop":     {[]string{patient, withVIP, medicine, medicine + ` && alltrue([for u in [resource.unit] : u != "ccu" || resource.patient.vip])`}, "resource.patient.vip was never recorded: 1 request"},
		"a required field":                  {[]string{consent, `{ from = date, by = string }`}, "resource.consents.by was never recorded: 1 request"},
		"a field in parameters":             {[]string{patient, withVIP, tell, `{ vip = resource.patient.vip }`}, "resource.patient.vip was never recorded: 2 requests"},
		"an object as parameters":           {[]string{patient, withVIP, tell, `resource.patient`}, "resource.patient.vip was never recorded: 2 requests"},
		"an attribute in parameters":        {[]string{"unit     = string", "unit = string\nbed = optional(number, 0)", tell, `{ bed = resource.bed }`}, "resource.bed was never recorded: 2 requests"},
		"an object that is now a map":       {[]string{"object(" + patient + ")", "map(string)", tell, "{}"}, "resource.patient was never recorded: 2 requests"},
		"undeclared names refused":          {[]string{rules, strict}, "0 newly allowed, 1 newly denied"},
		"unlisted people refused":           {[]string{rules, `settings { unlisted_people = "refuse" }` + "\n" + rules}, "0 newly allowed, 2 newly denied"},
	} {
		for _, against := range []*pdp.Policy{nil, edited(t)} {
			report, _ := replay(t, where, Run{Candidate: edited(t, c.edits...), Against: against})
			if !strings.Contains(report.String(), c.want) {
				t.Errorf("%s: want %q in\n%s", name, c.want, report)
			}
		}
	}
}

func TestAReplayOfARequestThatWasRefusedForAnUndeclaredName(t *testing.T) {
	where := recorded(t, edited(t, rules, strict))
	for want, candidate := range map[string]*pdp.Policy{
		"3 requests: no change":           edited(t, rules, strict, "Ask the ward.", "No."),
		"1 newly allowed, 0 newly denied": edited(t),
	} {
		if report, _ := replay(t, where, Run{Candidate: candidate}); !strings.Contains(report.String(), want) || report.Skipped > 0 {
			t.Errorf("want %q in\n%s", want, report)
		}
	}
}
