package dryrun

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestAFlagReachesAnyPartOfAnAttribute(t *testing.T) {
	policy := policygen.Load(t, `
resource "r" {
  attributes = {
    "p.q"  = optional(number)
    p      = optional(object({ id = string, n = optional(number), kin = optional(object({ born = date })) }))
    waits  = optional(list(duration))
    visits = optional(list(object({ day = date, n = number })))
    labels = optional(map(string))
    beds   = optional(map(object({ free = bool })))
  }
  operation "read" {}
}`, "").Compiled()
	for flags, want := range map[string]string{
		`resource.p.id=007 resource.p.n=7 r/a.b.p.kin.born=2001-02-03`: `{"p":{"id":"007","kin":{"born":"2001-02-03"},"n":7}}`,
		`resource.p={"id":"x"} resource.p.n=1`:                         `{"p":{"id":"x","n":1}}`,
		`resource.p.q=1`:                                               `{"p.q":1}`,
		`resource.p.other.id=1`:                                        `{"p":{"other.id":"1"}}`,
		`resource.waits=90m,2d`:                                        `{"waits":["90m","2d"]}`,
		`resource.visits={"day":"2026-01-02","n":1}`:                   `{"visits":[{"day":"2026-01-02","n":1}]}`,
		`resource.labels.hl7.org=R resource.beds.b1.free=true`:         `{"beds":{"b1":{"free":true}},"labels":{"hl7.org":"R"}}`,
		`resource.p.id=a resource.p.id=b`:                              `--attr resource.p.id is given twice`,
		`resource.p.id=a resource.p={}`:                                `--attr resource.p is given twice`,
		`resource.p=ann resource.p.id=a`:                               `"p", which is already given as something other than a JSON object`,
		`resource.visits.0.n=1`:                                        `the list "visits"; give the whole list, as JSON`,
		`resource.p.id.x=1`:                                            `"id", which is a string and has no fields`,
		`resource.=1`:                                                  `write subject.NAME=VALUE`,
	} {
		c, err := Flags{Subject: "s", Operation: "read", Resources: []string{"r/a.b"}, Attributes: strings.Fields(flags)}.Case(policy)
		if !strings.HasPrefix(want, "{") {
			testkit.WantError(t, err, want)
		} else if got := string(testkit.Must(json.Marshal(c.Request.Resource.Attributes))); err != nil || got != want {
			t.Errorf("%s gives %s (%v), want %s", flags, got, err, want)
		}
	}
}
