package pdp_test

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func loadFlat(t *testing.T, source string) *pdp.Policy {
	t.Helper()
	policy, err := pdp.LoadFS(fstest.MapFS{"policy.hcl": {Data: []byte(source)}}, "")
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

const typedPolicy = `
subject { attributes = { rank = optional(number, 1) } }
context {
  attributes = {
    n      = optional(number)
    tags   = optional(list(enum("a", "é")))
    labels = optional(map(string))
    seen   = optional(timestamp)
    retiré = optional(bool, false)
  }
}
resource "dossié" {
  attributes = { owner = string }
  operation "lié" { level = 4 / subject.rank }
}
user "zoë" { attributes = { rank = 2 } }
policy_set "é" {
  permit "all" { delegable = true }
  deny "retired" { when = context.retiré }
  deny "seven" { when = context.n != null && context.n == 7 }
  deny "labelled" { when = context.labels["é"] != null }
}`

func typedRequest() access.Request {
	return access.Request{
		Subject: access.Subject{ID: "u"}, Operation: "lié",
		Resource: access.Resource{Type: "dossié", ID: "d", Attributes: access.Attributes{"owner": ""}},
	}
}

func TestValuesAreReadByTheirDeclaredTypes(t *testing.T) {
	type name string
	seven, cyclic := 7, map[string]any{}
	cyclic["k"] = cyclic
	policy := loadFlat(t, typedPolicy)
	for _, c := range []struct {
		context access.Attributes
		// want is the deciding rule's name, or the start of the error.
		want string
	}{
		{access.Attributes{"n": nil, "undeclared": cyclic, "tags": []name{"a", "e\u0301"}, "seen": time.Now()}, "all"},
		{access.Attributes{"n": (*int)(nil), "labels": map[string]any{"é": nil}, "tags": [0]string{}}, "all"},
		{access.Attributes{"n": &seven}, "seven"},
		{access.Attributes{"n": uint8(7)}, "seven"},
		{access.Attributes{"n": json.Number("7.0")}, "seven"},
		{access.Attributes{"retire\u0301": true}, "retired"},
		{access.Attributes{"labels": map[name]string{"e\u0301": ""}}, "labelled"},
		{access.Attributes{"retire\u0301": true, "retiré": false}, "context.retiré is given twice"},
		{access.Attributes{"labels": map[string]any{"e\u0301": "a", "é": nil}}, `context.labels["é"] is given twice`},
		{access.Attributes{"labels": cyclic}, `context.labels["k"] must be a string, not an object`},
		{access.Attributes{"retiré": "false"}, "context.retiré must be a bool, not a string"},
		{access.Attributes{"n": "7"}, "context.n must be a number, not a string"},
		{access.Attributes{"n": int64(1 << 53)}, "context.n must be a finite number of magnitude below the limit of 2^53"},
		{access.Attributes{"n": math.NaN()}, "context.n must be a finite number"},
		{access.Attributes{"n": func() {}}, "context.n must be a number, not a Go func()"},
		{access.Attributes{"tags": []any{"a", "A"}}, `context.tags[1] must be one of "a", "é", not "A"`},
		{access.Attributes{"tags": []any{nil}}, "context.tags[0] must be one of"},
		{access.Attributes{"seen": "2026-01-01"}, "context.seen must be a timestamp"},
		{access.Attributes{"justification": 1}, "context.justification must be a string"},
		{access.Attributes{"justification": "\xff"}, "context.justification is not valid UTF-8"},
	} {
		request := typedRequest()
		request.Context = c.context
		got := policy.Decide(request)
		if got.Rule != "global/é/"+c.want && !(strings.HasPrefix(got.Error, c.want) && got.Reason == access.ReasonInvalidRequest) || got.Allowed != (c.want == "all") {
			t.Errorf("want %s, got %+v", c.want, got)
		}
	}
}

func TestAnInvalidRequestNamesItsField(t *testing.T) {
	policy := loadFlat(t, typedPolicy)
	rank := func(n float64) func(*access.Request) {
		return func(r *access.Request) { r.Subject.Attributes = access.Attributes{"rank": n} }
	}
	for want, change := range map[string]func(*access.Request){
		"subject.id is empty":                                  func(r *access.Request) { r.Subject.ID = "" },
		"resource.id is empty":                                 func(r *access.Request) { r.Resource.ID = "" },
		"resource.type is missing":                             func(r *access.Request) { r.Resource.Type = "" },
		`operation "Lié" is not declared; did you mean "lié"?`: func(r *access.Request) { r.Operation = "Lié" },
		`policy_set "other" is not declared`:                   func(r *access.Request) { r.PolicySet = "other" },
		"resource.owner is required but absent":                func(r *access.Request) { r.Resource.Attributes["owner"] = nil },
		"level is unknown: the arithmetic has no finite":       rank(0),
		"level is unknown: 8 is not a whole number from 0":     rank(0.5),
		"level is unknown: 0.5 is not":                         rank(8),
	} {
		request := typedRequest()
		change(&request)
		if got := policy.Decide(request); got.Allowed || got.Reason != access.ReasonInvalidRequest || !strings.HasPrefix(got.Error, want) {
			t.Errorf("want %s, got %+v", want, got)
		}
	}
}

func TestNamesMatchInAnyUnicodeFormAndTheDirectoryWins(t *testing.T) {
	request := typedRequest()
	request.Subject = access.Subject{ID: "zoe\u0308", Attributes: access.Attributes{"rank": "not even a number"}}
	request.Resource.Type, request.Operation, request.PolicySet = "dossie\u0301", "lie\u0301", "e\u0301"
	if got := loadFlat(t, typedPolicy).Decide(request); !got.Allowed || got.Level != access.LevelOf(2) {
		t.Errorf("got %+v", got)
	}
}

func TestGrantsAreChecked(t *testing.T) {
	for want, change := range map[string]func(*access.Grant){
		"already has this id":      func(g *access.Grant) { g.ID = "first" },
		"from is missing":          func(g *access.Grant) { g.From = "" },
		"to needs one or more":     func(g *access.Grant) { g.To = access.Grantee{} },
		"needs a type and an id":   func(g *access.Grant) { g.Resource.ID = "" },
		"operations is empty":      func(g *access.Grant) { g.Operations = nil },
		"a grant needs an end":     func(g *access.Grant) { g.ValidUntil = time.Time{} },
		"is not after valid_from":  func(g *access.Grant) { g.ValidFrom = g.ValidUntil },
		"justification is missing": func(g *access.Grant) { g.Justification = " " },
	} {
		first := access.Grant{
			ID: "first", From: "a", To: access.Grantee{Role: "r"}, Resource: access.ResourceRef{Type: "t", ID: "i"},
			Operations: []string{"o"}, ValidUntil: instants[0], Justification: "j",
		}
		second := first
		second.ID = "second"
		change(&second)
		if _, err := pdp.NewGrants([]access.Grant{first, second}); err == nil || !strings.HasPrefix(err.Error(), "grant 2 ") || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
