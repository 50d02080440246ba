package pdp_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func TestAnExplanationNamesWhatFailedForTheGiverAndALimitThatTermsShare(t *testing.T) {
	testkit.SkipUnderRace(t)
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

func TestAnExplanationSpeaksTheAuthorsHCL(t *testing.T) {
	const schema = `
		context {
		  attributes = {
		    consents = list(object({ purpose = string, from = date, until = optional(date), active = optional(bool, true) }))
		    labels   = map(string)
		    expires  = timestamp
		    none     = list(string)
		  }
		}
		resource "r" {
		  operation "o" {}
		}
		locals {
		  today     = date(now, "UTC")
		  limits    = { u = 1, secret_one = 2 }
		  consented = anytrue([for c in context.consents : c.purpose == "research" && c.from <= local.today && (c.until == null || local.today <= c.until) if c.active])
		  under     = local.limits[subject.id] > 1
		  either    = local.under || context.expires - context.expires > duration("1h")
		}
	`
	request := access.Request{Subject: access.Subject{ID: "u"}, Resource: access.Resource{Type: "r", ID: "i"}, Operation: "o"}
	if err := json.Unmarshal([]byte(`{"none": [], "labels": {"a": "x", "b": "y"}, "expires": "2030-01-01T00:00:00Z", "consents": [
		{"purpose": "treatment", "from": "2030-01-01"},
		{"purpose": "research", "from": "2020-01-01", "until": "2021-01-01"},
		{"purpose": "research", "from": "2030-01-01", "active": false}]}`), &request.Context); err != nil {
		t.Fatal(err)
	}
	for condition, want := range map[string]string{
		`local.consented`: `
local.consented  is false
  the nearest item is context.consents[1]:
  c.until == null || local.today <= c.until  is false
    c.until == null  is false
      c.until = "2021-01-01"
    local.today <= c.until  is false
      local.today = "2026-03-01", now = timestamp("2026-03-01T09:00:00Z"), c.until = "2021-01-01"`,
		`local.either`: `
local.either  is false
  local.under  is false
    local.limits[subject.id] > 1  is false
      local.limits[subject.id] = 1, subject.id = "u"
  context.expires - context.expires > duration("1h0m0s")  is false
    context.expires = timestamp("2030-01-01T00:00:00Z")`,
		`alltrue([for c in context.consents : c.until > local.today if c.purpose == "treatment"])`: `
alltrue([for c in context.consents : c.until > local.today if c.purpose == "treatment"])  is unknown
  for the item context.consents[0]:
  c.until > local.today  is unknown
    c.until is absent, local.today = "2026-03-01", now = timestamp("2026-03-01T09:00:00Z")`,
		`alltrue([for k, v in context.labels : v == "x"])`: `
alltrue([for k, v in context.labels : v == "x"])  is false
  for the item context.labels["b"]:
  context.labels[k] == "x"  is false
    context.labels = {"a": "x", "b": "y"}, k = "b"`,
		`anytrue([for n in context.none : n == subject.id])`: `
anytrue([for n in context.none : n == subject.id])  is false
  context.none = []`,
		`anytrue([for c in context.consents : c.purpose == "research" && c.from > local.today && c.active])`: `
anytrue([for c in context.consents : c.purpose == "research" && c.from > local.today && c.active])  is false
  the nearest item is context.consents[2]:
  c.active  is false
    c.active = false`,
		`anytrue([for c in context.consents : c.from > local.today && c.active && c.purpose == "research"])`: `
anytrue([for c in context.consents : c.from > local.today && c.active && c.purpose == "research"])  is false
  the nearest item is context.consents[2]:
  c.active  is false
    c.active = false`,
	} {
		explained := loadFlat(t, schema+"policy_set \"s\" {\npermit \"p\" { when = "+condition+" }\n}").Explain(request, instants[0], nil)
		if got := strings.ReplaceAll(explained.String(), "\n"+strings.Repeat(" ", 19), "\n"); !strings.Contains(got, want+"\n  6.") {
			t.Errorf("want%s\nin\n%s", want, got)
		}
	}
}

func TestAConditionPrintedAsHCLMeansTheSame(t *testing.T) {
	for seed := range min(*seeds, 10) {
		g, conditions := newGenerator(seed), make([]string, 25)
		for i := range conditions {
			conditions[i] = g.expand("bool", 1+g.IntN(3), 0)
		}
		policy, decide := truths(t, conditions)
		var printed []string
		for i := range conditions {
			var terms []*expr.Node
			for _, term := range policy.Compiled().Rules[2*i+1].Terms {
				terms = append(terms, term.Node)
			}
			printed = append(printed, "("+expr.And(diag.Span{}, terms...).HCL(100_000)+")")
		}
		_, decideAgain := truths(t, printed)
		for range 20 {
			request, _ := g.loweredFacts(instants[0])
			again := decideAgain(request, instants[0])
			for i, want := range decide(request, instants[0]) {
				if again[i] != want || strings.Contains(printed[i], "cel(") {
					t.Fatalf("seed %d: %s is %v, and prints as %s, which is %v", seed, conditions[i], want, printed[i], again[i])
				}
			}
		}
	}
}
