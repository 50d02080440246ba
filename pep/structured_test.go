package pep_test

import (
	"context"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

func TestAServiceGivesItsOwnStructs(t *testing.T) {
	type patient struct {
		ID   string `json:"id"`
		Born day    `json:"born"`
		Name string `json:"name"`
	}
	type consent struct {
		Purpose string `json:"purpose"`
		From    day    `json:"from"`
		Until   *day   `json:"until"`
	}
	policy := testkit.Must(pdp.Load("../spec/conformance/records/policy", "general"))
	site := pdptest.Start(t, policy)
	longAgo := day{time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC)}
	study := func(unit string, until *day) access.Request {
		return access.Request{
			Subject:   access.Subject{ID: "rae", Roles: []string{"researcher"}, Attributes: access.Attributes{"scopes": "study.read"}},
			Operation: "read", Context: access.Attributes{"purpose": "research", "address": "192.0.2.7"},
			Resource: access.Resource{Type: "lab", ID: "l1", Attributes: access.Attributes{
				"patient": patient{"p1", longAgo, secret}, "consents": []consent{{"research", longAgo, until}},
				"unit": unit, "reported": noon, "embargo": 48 * time.Hour,
			}},
		}
	}
	for _, decider := range []pep.Decider{policy, newClient(t, site.Address, pep.WithIdentity(site.Agent), pep.WithTimeout(time.Minute))} {
		var notified struct{ To, By string }
		guard := pep.New(decider, quiet, pep.WithEffect("notify", func(_ context.Context, o pep.Obligation) error { return o.Parameters.Decode(&notified) }))
		if err := guard.Enforce(t.Context(), study("ccu", nil)); err != nil || notified.To != "p1" {
			t.Errorf("%T: %v, and %+v is notified", decider, err, notified)
		}
		wantRefusal(t, guard.Enforce(t.Context(), study("ccu", &longAgo)), pep.ErrDenied, "no_rule")
		wantRefusal(t, guard.Enforce(t.Context(), study("ward_9", nil)), pep.ErrDenied, "Only the care team may open a mental health record.")
	}
	records := pdptest.Records(t, site.Store, audit.KindDecision)
	for _, record := range records {
		if kept := record.Request.Resource.Attributes["patient"].(map[string]any); record.About != "p1" || len(kept) != 2 || record.Ignored.String() != "resource.patient.name" {
			t.Errorf("a record about %q keeps %v, and ignores %q", record.About, kept, record.Ignored)
		}
	}
	if len(records) != 3 {
		t.Errorf("there are %d records", len(records))
	}
}
