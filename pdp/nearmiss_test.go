package pdp_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

const nearMissPolicy = `
role "clinician" {}
role "under_review" {}
subject { attributes = { suspended = optional(bool, false) } }
context { attributes = { "größe" = optional(number, 0) } }
resource "record" {
  attributes = { withdrawn = optional(bool, false), vip = optional(bool, false) }
  operation "read" {}
}
user "Zoë@local" { attributes = { suspended = true } }
user "ada@local" { roles = ["clinician"] }
policy_set "s" {
  permit "ordinary" {
    resource = "record"
    unless   = resource.vip
  }
  permit "clinicians" {
    roles     = ["clinician"]
    delegable = true
  }
  deny "closed" {
    resource = "record"
    when     = resource.withdrawn || subject.suspended || context["größe"] > 1 || context.justification == "none"
  }
  deny "review" { roles = ["under_review"] }
}
`

func TestNearMisses(t *testing.T) {
	policy := testkit.Must(pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(nearMissPolicy)}}, ""))
	type attributes = access.Attributes
	kim := access.Subject{ID: "kim"}
	for _, c := range []struct {
		subject           access.Subject
		resource, context attributes
		// says is "" if the request stays allowed.
		says string
	}{
		{kim, attributes{"Withdrawn": true}, nil, `resource attribute "Withdrawn" is declared as "withdrawn"; with the declared spelling the request is denied`},
		{kim, attributes{"with-drawn": true, "withdrawn": nil}, nil, `"with-drawn"`},
		{kim, attributes{"Withdrawn": true, "withdrawn": (*bool)(nil), "vip": false}, nil, `"Withdrawn"`},
		{kim, attributes{"Withdrawn": "yes"}, nil, `"Withdrawn"`},
		{kim, attributes{"WITHDRAWN": false, "Withdrawn": true}, nil, `"Withdrawn"`},
		{kim, attributes{"WITHDRAWN": false, "Withdrawn": false, "With_Drawn": nil}, nil, ""},
		{kim, nil, attributes{"GRO\u0308SSE": 2}, `is declared as "größe"`},
		{kim, nil, attributes{"Justification": "none"}, `"Justification"`},
		{access.Subject{ID: "kim", Attributes: attributes{"Suspended": true}}, nil, nil, `subject attribute "Suspended"`},
		{access.Subject{ID: "kim", Roles: []string{"UnderReview"}}, nil, nil, `role "UnderReview" is declared as "under_review"`},
		{access.Subject{ID: "ada@local", Roles: []string{"UnderReview"}}, nil, nil, ""},
		{access.Subject{ID: "zoë@local"}, nil, nil, `subject.id "zoë@local" is declared as "Zoë@local"`},
		{access.Subject{ID: "ZOE\u0308@LOCAL", Organisation: "Local"}, nil, nil, `subject.organisation "Local" is declared as "local", and subject.id`},
		{access.Subject{ID: "zoë@local", Organisation: "away"}, nil, nil, ""},
		{access.Subject{ID: "zo-ë@local"}, nil, nil, ""},
		{access.Subject{ID: "ADA@local"}, nil, nil, ""},
	} {
		request := access.Request{Subject: c.subject, Resource: access.Resource{Type: "record", ID: "r", Attributes: c.resource}, Operation: "read", Context: c.context}
		before := fmt.Sprint(request)
		got := policy.Decide(request)
		if got.Allowed != (c.says == "") || !strings.Contains(got.Error, c.says) || !got.Allowed && got.Reason != access.ReasonInvalidRequest {
			t.Errorf("%s: got %+v, want %q", before, got, c.says)
		}
		if fmt.Sprint(request) != before {
			t.Errorf("the caller's request has become %v", request)
		}
	}

	request := access.Request{Subject: kim, Resource: access.Resource{Type: "record", ID: "r", Attributes: attributes{"VIP": true}}, Operation: "read"}
	lent := testkit.Must(pdp.NewGrants([]access.Grant{{
		ID: "g", From: "ada@local", To: access.Grantee{Subject: "kim"}, Resource: access.ResourceRef{Type: "record", ID: "r"},
		Operations: []string{"read"}, ValidUntil: instants[1], Justification: "cover",
	}}))
	if policy.DecideAt(request, instants[0], nil).Allowed || !policy.DecideAt(request, instants[0], lent).Allowed {
		t.Error("the second decision must count the grants")
	}
}
