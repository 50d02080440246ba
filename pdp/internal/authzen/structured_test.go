package authzen_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pdp"
)

const (
	strict = `settings {
  undeclared_attributes = "refuse"
  unlisted_people       = "refuse"
  unlogged              = ["resource.patient.born", "resource.consents.until"]
}
`
	consent = `"consents":[{"purpose":"research","from":"2020-01-01","until":"2999-12-31"}]`
	refused = ` is not declared, and the policy has undeclared_attributes = "refuse"`
)

var (
	ada        = user("ada@general")
	researcher = user("rae@uni", `"roles":["researcher"]`, `"organization":"uni"`, `"scopes":"study.read"`)
	research   = context(`"purpose":"research"`, `"address":"192.0.2.7"`, supports("notify"))
)

// structured is the conformance suite's policy of objects, hierarchies and dates, with more in its site's layer.
func structured(t testing.TB, more string) *pdp.Policy {
	dir := t.TempDir()
	testkit.Must(0, os.CopyFS(dir, os.DirFS("../../../spec/conformance/records/policy")))
	testkit.Must(0, os.WriteFile(filepath.Join(dir, "sites/general/more.hcl"), []byte(more), 0o644))
	return testkit.Must(pdp.Load(dir, "general"))
}

func lab(more ...string) string {
	return resource("lab", "l1", append(more, `"unit":"ccu"`, `"patient":{"id":"p1","born":"2012-02-29"}`, `"reported":"2020-01-01T00:00:00Z"`)...)
}

func TestObjectsDatesAndDurations(t *testing.T) {
	c, patient := serve(t, structured(t, "")), user("p1", `"roles":["patient"]`)
	c.ask(single, patient, read, lab(`"embargo":"1d12h"`)).is(yes)
	c.ask(single, patient, read, lab(`"embargo":"100000d"`)).is(no)
	c.ask(single, patient, read, lab(`"embargo":5`)).is(invalid("resource.embargo must be a duration, not a number"))
	c.ask(single, ada, read, lab(`"care_team":[{"id":"x"},{}]`)).is(invalid("resource.care_team[1].id is required but absent"))
	c.ask(single, researcher, read, lab(strings.Replace(consent, "2999", "2021", 1)), research).is(no)
	c.ask(batch, researcher, read, research, items(object(lab(consent)))).
		is(`{"evaluations":[{"decision":true,"context":{"obligations":[{"rule":"global/records/tell_patient","action":"notify","parameters":{"by":"letter","to":"p1"}}]}}]}`)
	c.ask(subjectSearch, anyone, read, lab()).is(object(users("ada@general")))
	c.ask(subjectSearch, anyone, read, lab(`"care_team":[{"id":"ben@general"}]`)).is(object(users("ada@general", "ben@general")))
	c.ask(actionSearch, ada, lab()).is(object(actions("read")))

	records := append(c.logged(audit.KindDecision), c.logged(audit.KindSearch)...)
	for _, record := range records {
		if record.About != "p1" || record.Ignored != nil {
			t.Errorf("%s is about %q, and ignores %q", record, record.About, record.Ignored)
		}
	}
	if len(records) != 9 {
		t.Errorf("there are %d records", len(records))
	}
}

// askOddly asks twice with only AuthZEN's own keys, and then three times with what strict settings refuse.
func askOddly(c *client) []reply {
	return []reply{
		c.ask(single, researcher, read, lab(consent), research),
		c.ask(single, user("spiffe://general/agent/x", `"roles":["clinician"]`, `"organisation":"general"`, `"units":["ccu"]`), read, lab()),
		c.ask(single, user("ada@general", `"shoe":9`), read, lab()),
		c.ask(single, ada, read, lab(`"care_team":[{"id":"x","phone":"1"}]`)),
		c.ask(single, user("zed", `"roles":["clinician"]`, `"units":["ccu"]`), read, lab()),
	}
}

func TestSettingsRefuseAllButAuthZENsOwnKeys(t *testing.T) {
	c := serve(t, structured(t, strict))
	replies := askOddly(c)
	if !strings.HasPrefix(replies[0].body, `{"decision":true`) {
		t.Errorf("a visitor gets %s", replies[0].body)
	}
	replies[1].is(yes)
	replies[2].is(invalid(`subject attribute "shoe"` + refused))
	replies[3].is(invalid(`field "phone" of resource.care_team[0]` + refused))
	replies[4].is(invalid(`subject.id "zed" is not in the site's directory, and the policy has unlisted_people = "refuse"`))
	c.ask(subjectSearch, `"subject":{"type":"user","properties":{"organisation":"general"}}`, read, lab(), context(supports("notify"))).is(object(users("ada@general")))
}

func TestAShadowTriesTheSettings(t *testing.T) {
	c := serve(t, structured(t, ""))
	shadow := c.site.Shadow(structured(t, strict).Compiled())
	ended := make(chan struct{})
	go func() { defer close(ended); shadow.Run(t.Context()) }()
	t.Cleanup(func() { <-ended })
	askOddly(c)
	wardtest.Eventually(t, "three of five to be newly denied", func() bool {
		compared := c.site.Status().Shadow.Compared
		return compared[change.None] == 2 && compared[change.NewlyDenied] == 3
	})
}
