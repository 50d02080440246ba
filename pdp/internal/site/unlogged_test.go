package site_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/spec/access"
)

const chartSchema = `
types { person = object({ id = string, name = optional(string, ""), born = optional(date) }) }
subject { attributes = { pay = optional(number) } }
context { attributes = { address = optional(string, "192.0.2.1") } }
resource "chart" {
  attributes = {
    patient = type.person
    carers  = optional(list(type.person), [])
    notes   = optional(map(object({ by = string, kind = optional(enum("a", "b"), "a") })), {})
    flags   = optional(list(enum("x", "y")), [])
  }
  about = resource.patient.id
  operation "read" { level = cidrcontains("192.0.2.0/24", context.address) ? 2 : 1 }
}
resource "letter" {
  attributes = { patient = type.person }
  about      = resource.patient.name
  operation "read" {}
}
policy_set "s" {
  permit "ann" { subjects = ["ann"] }
}
`

const chartSettings = `settings {
  unlogged = ["resource.patient.name", "resource.carers.name", "resource.notes", "resource.flags", "subject.pay", "context.address", "context.justification"]
}
`

func chartPolicy(more string) *pdp.Policy {
	return testkit.Must(pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(chartSchema + more)}}, ""))
}

func obliging(parameters string) string {
	return "policy_set \"s\" {\n obligation \"o\" {\n resource = \"chart\"\n action = \"tell\"\n parameters = " + parameters + "\n}\n}\n"
}

// chartRequest has "SECRET" in each place that must not be recorded. The patch is laid over it.
func chartRequest(patch string) (request access.Request) {
	for _, layer := range []string{`{
		"subject": {"id": "ann", "attributes": {"pay": 9876543}}, "operation": "read", "context": {"justification": "SECRET"},
		"resource": {"type": "chart", "id": "c1", "attributes": {
			"patient": {"id": "p1", "name": "SECRET"}, "carers": [{"id": "k1", "name": "SECRET"}], "notes": {"SECRET": {"by": "SECRET", "SECRET": 1}}}}}`, patch} {
		testkit.Must(0, json.Unmarshal([]byte(layer), &request))
	}
	return request
}

func withAttributes(members string) string { return `{"resource": {"attributes": {` + members + `}}}` }

// record returns the answer to a request, and its record.
func record(t *testing.T, s *site.Site, request access.Request) (access.Decision, *audit.Record) {
	t.Helper()
	var answer access.Decision
	before := fmt.Sprint(request)
	testkit.Must(0, s.Answer(t.Context(), site.Origin{}, func(round *site.Round) (err error) {
		round.RecordSearch("subject", request, nil)
		answer, err = round.Decide(request)
		return err
	}))
	if after := fmt.Sprint(request); after != before {
		t.Errorf("the caller's request went from %s to %s", before, after)
	}
	records := pdptest.Records(t, store.Location{Data: s.Data()}, audit.KindDecision, audit.KindSearch)
	search, decision := records[len(records)-2], records[len(records)-1]
	if line := string(testkit.Must(json.Marshal([]any{search, decision}))); strings.Contains(line, "SECRET") || strings.Contains(line, "9876543") {
		t.Errorf("recorded %s", line)
	}
	if search.About != decision.About {
		t.Errorf("a search is about %q, and a decision about %q", search.About, decision.About)
	}
	return answer, decision
}

func TestARecordHasNoUnloggedOrUndeclaredValue(t *testing.T) {
	s := sitetest.Open(t, site.Config{Policy: chartPolicy(chartSettings)})
	const hidden = " is unlogged, so the fault that involves it is not recorded"
	for _, c := range []struct{ patch, told, recorded, about, ignored string }{
		{patch: `{}`, about: "p1"},
		{patch: `{"subject": {"id": "bo"}}`, about: "p1"},
		{patch: `{"operation": "burn"}`, told: "burn", recorded: `operation "burn" is not declared`, about: "p1"},
		{patch: `{"resource": {"type": "letter"}}`, ignored: "resource.carers, resource.notes"},
		{patch: withAttributes(`"carers": [{"id": "k", "tel": "SECRET"}, {"id": "l", "tel": "SECRET", "fax": null}], "patient": {"id": "p2", "Name": "SECRET"}`),
			about: "p2", ignored: "resource.carers.tel, resource.patient.Name"},
		{patch: withAttributes(`"patient": {"id": "p2", "born": "May"}`), told: "May", recorded: `resource.patient.born must be a date: "May"`, about: "p2"},
		{patch: withAttributes(`"flags": ["SECRET"]`), told: "SECRET", recorded: "resource.flags" + hidden, about: "p1"},
		{patch: withAttributes(`"notes": {"SECRET": {}}`), told: "SECRET", recorded: "resource.notes" + hidden, about: "p1"},
		{patch: withAttributes(`"carers": [{"id": "k", "name": ["SECRET"]}]`), told: "carers[0].name", recorded: "resource.carers.name" + hidden, about: "p1"},
		{patch: `{"context": {"address": "SECRET"}}`, told: "SECRET", recorded: "context.address" + hidden, about: "p1"},
		{patch: withAttributes(`"patient": "{\"name\": \"SECRET\"}"`), told: "a string", recorded: "resource.patient must be an object, not a string"},
		{patch: withAttributes(`"patient": [{"name": "SECRET"}]`), told: "a list", recorded: "resource.patient must be an object, not a list"},
		{patch: withAttributes(`"carers": {"name": "SECRET"}`), told: "an object", recorded: "resource.carers must be a list", about: "p1"},
	} {
		answer, got := record(t, s, chartRequest(c.patch))
		if !strings.Contains(answer.Error, c.told) || (answer.Error == "") != (c.told == "") || !strings.HasPrefix(got.Decision.Error, c.recorded) {
			t.Errorf("%s: the caller is told %q, and the record says %q", c.patch, answer.Error, got.Decision.Error)
		}
		if got.About != c.about || got.Ignored.String() != c.ignored {
			t.Errorf("%s: the record is about %q, and ignores %q", c.patch, got.About, got.Ignored)
		}
	}
	_, got := record(t, s, chartRequest(`{}`))
	if kept := string(testkit.Must(json.Marshal(got.Request.Resource.Attributes))); kept != `{"carers":[{"id":"k1"}],"patient":{"id":"p1"}}` {
		t.Errorf("the record keeps %s", kept)
	}
}

func TestARecordLacksTheParametersThatReadWhatIsUnlogged(t *testing.T) {
	for parameters, want := range map[string]string{
		`{ to = resource.patient.id, name = upper(resource.patient.name) }`:                            `{"name":"(unlogged)","to":"p1"}`,
		`{ who = resource.patient, n = 1 }`:                                                            `{"n":1,"who":"(unlogged)"}`,
		`{ who = [resource.patient, 1] }`:                                                              `{"who":"(unlogged)"}`,
		`{ ids = [for c in resource.carers : c.id], names = [for c in resource.carers : c.name] }`:     `{"ids":["k1"],"names":"(unlogged)"}`,
		`{ all = [for c in resource.carers : c if c.id != ""], why = "for ${context.justification}" }`: `{"all":"(unlogged)","why":"(unlogged)"}`,
		`{ notes = keys(resource.notes) }`:                                                             `{"notes":"(unlogged)"}`,
		`resource.patient`:                                                                             `{"(unlogged)":"(unlogged)"}`,
	} {
		answer, got := record(t, sitetest.Open(t, site.Config{Policy: chartPolicy(chartSettings + obliging(parameters))}), chartRequest(`{}`))
		if told, recorded := answer.Obligations[0].Parameters.String(), got.Decision.Obligations[0].Parameters.String(); !strings.Contains(told, "SECRET") || recorded != want {
			t.Errorf("%s: the caller is told %s, and the record says %s", parameters, told, recorded)
		}
	}
}

func TestAShadowLogsNothingThatEitherPolicyLeavesUnlogged(t *testing.T) {
	named := obliging(`{ name = resource.patient.name }`)
	for _, pair := range [][2]string{{chartSettings, named}, {named, chartSettings}, {chartSettings + named, ""}} {
		var log testkit.Buffer
		s := sitetest.Open(t, site.Config{Policy: chartPolicy(pair[0]), Log: slog.New(slog.NewTextHandler(&log, nil))})
		shadow := s.Shadow(chartPolicy(pair[1]).Compiled())
		testkit.Must(0, s.Answer(t.Context(), site.Origin{}, func(round *site.Round) error {
			_, err := round.Decide(chartRequest(`{}`))
			return err
		}))
		ctx, stop := context.WithCancel(t.Context())
		go func() {
			defer stop()
			wardtest.Eventually(t, "the difference", func() bool { return strings.Contains(log.String(), "differs") })
		}()
		shadow.Run(ctx)
		if logged := log.String(); strings.Contains(logged, "SECRET") || !strings.Contains(logged, "{…}") {
			t.Errorf("the log is:\n%s", logged)
		}
	}
}
