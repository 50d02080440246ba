package signin_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

const strictPolicy = `
settings {
  undeclared_attributes = "refuse"
  unlisted_people       = "refuse"
  unlogged              = ["subject.licence.number", "subject.contract.fee"]
}
subject {
  attributes = {
    member   = optional(bool, false)
    licence  = optional(object({ number = string, until = date, leave = optional(duration, "0s") %s }))
    contract = optional(object({ fee = string, until = date }))
  }
}
resource "record" {
  attributes = { physician = string }
  operation "read" {}
}
policy_set "s" {
  permit "members" { when = subject.member }
  deny "lapsed" { when = subject.licence != null && subject.licence.until < date(now, "UTC") }
  deny "on_leave" { when = subject.licence != null && subject.licence.leave >= duration("30d") }
  deny "ended" { when = subject.contract != null && subject.contract.until < date(now, "UTC") }
}
`

func strictHospital(t *testing.T, id, moreFields, users string) *hospital {
	files := fstest.MapFS{"global/p.hcl": {Data: fmt.Appendf(nil, strictPolicy, moreFields)}, "sites/" + id + "/u.hcl": {Data: []byte(users)}}
	return newHospitalUnder(t, testkit.Must(pdp.LoadFS(files, id)), store.Location{})
}

func TestTokensAndFactsCarryObjectsUnderStrictSettings(t *testing.T) {
	t.Parallel()
	// Site a has a newer schema than b, with one more field.
	a, b := strictHospital(t, "a", ", ban = optional(bool)", `
user "ada@a" { attributes = { licence = { number = "SECRET", until = "2999-01-01" } } }
user "lou@a" { attributes = { licence = { number = "SECRET", until = "2001-01-01" } } }
user "lee@a" { attributes = { licence = { number = "SECRET", until = "2999-01-01", leave = "45d" } } }
user "ban@a" { attributes = { licence = { number = "SECRET", until = "2999-01-01", ban = true } } }
`), strictHospital(t, "b", "", "")
	federate(t, a, b)
	contexts, toB := b.capture(), a.desk.Agent("b", records)
	decide := func(name string) string {
		ctx := t.Context()
		if name != "" {
			ctx = a.signIn(name)
		}
		want(t, get(ctx, toB, b.url+"/stream"), "200")
		visit, request := <-contexts, read("x")
		request.Subject, _ = pep.SubjectFromContext(visit)
		decision := testkit.Must(b.holder.Check(visit, request))
		return decision.Rule + decision.Error
	}
	for name, outcome := range map[string]string{
		"": "s/members", "ada": "s/members", "lou": "s/lapsed", "lee": "s/on_leave", "ban": `field "ban" of subject.licence is not declared`,
	} {
		want(t, decide(name), outcome)
	}

	setContract := func(fields map[string]any) error {
		return b.Trust.SetFacts(t.Context(), "", "a", access.Attributes{"contract": fields})
	}
	testkit.WantError(t, setContract(map[string]any{"fee": "SECRET", "until": "2001-01-01", "untl": 1}), `the undeclared field "untl"; did you mean "until"?`)
	check(t, setContract(map[string]any{"fee": "SECRET", "until": "2001-01-01"}))
	want(t, decide(""), "s/ended")
	want(t, decide("ada"), "s/ended")

	log := string(testkit.Must(json.Marshal(append(a.records(""), b.records("")...))))
	if strings.Contains(log, "SECRET") || !strings.Contains(log, `"licence":{"leave":"0s","until":"2001-01-01"}`) {
		t.Errorf("the logs are %s", log)
	}
}
