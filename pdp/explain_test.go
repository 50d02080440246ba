package pdp_test

import (
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func TestAnExplanationNamesWhatFailedForTheGiverAndALimitThatTermsShare(t *testing.T) {
	const pairs = `alltrue([for x in context.l : alltrue([for y in context.l : true])])`
	policy := loadFlat(t, `
		context { attributes = { l = list(number), ward = string } }
		resource "r" {
		  operation "o" {}
		}
		user "giver" {}
		policy_set "s" {
		  permit "long" { when = `+pairs+` && `+pairs+` }
		  permit "lendable" {
		    subjects  = ["giver"]
		    when      = context.ward == "mine"
		    delegable = true
		  }
		}`)
	grants, err := pdp.NewGrants([]access.Grant{{
		ID: "g", From: "giver", To: access.Grantee{Subject: "u"}, Resource: access.ResourceRef{Type: "r", ID: "i"},
		Operations: []string{"o"}, ValidUntil: instants[1], Justification: "j",
	}})
	if err != nil {
		t.Fatal(err)
	}
	got := policy.Explain(access.Request{
		Subject: access.Subject{ID: "u"}, Resource: access.Resource{Type: "r", ID: "i"}, Operation: "o",
		Context: access.Attributes{"l": make([]int, 800), "ward": "other"},
	}, instants[1].Add(-time.Hour), grants).String()
	for _, want := range []string{"limit of 1,000,000 steps", "for the giver, global/s/lendable (policy.hcl:9) fails", `context.ward = "other"`} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}
