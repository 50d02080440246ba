package testwriter

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func decided(policy *pdp.Policy, request access.Request, at time.Time, grants []access.Grant) replay.Past {
	grants = slices.DeleteFunc(slices.Clone(grants), func(g access.Grant) bool {
		return g.Resource != access.ResourceRef{Type: request.Resource.Type, ID: request.Resource.ID}
	})
	lent := testkit.Must(pdp.NewGrants(grants))
	decision := policy.DecideAt(request, at, lent)
	return replay.Past{Record: &audit.Record{Time: at, Revision: policy.Revision(), Request: &request, Decision: &decision}, Policy: policy, Grants: grants, Lent: lent}
}

func TestAnyDecisionBecomesATestWithNoRealValueUnannounced(t *testing.T) {
	testkit.SkipUnderRace(t)
	seen := map[string]int{}
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := policygen.New(seed)
			policy, grants := g.PolicyWithSettings(t), g.Grants()
			for range 15 {
				past := decided(policy, g.Request(), g.Time(), grants)
				test, err := Write(past)
				if err != nil {
					t.Fatalf("%v\n%+v", err, past.Request)
				}
				var left []string
				for _, real := range []string{"ann@", "bob@", "zoë@", "cal@", "dee@", "rec-7", "icu", "ward-9", "annexe", "home/agent", "surgery", "medicine", "1961-07-23", "2012-02-29", "2026-01-31\""} {
					if strings.Contains(string(test.HCL), real) {
						left = append(left, real)
					}
				}
				seen[fmt.Sprint(past.Decision.Grant != "", len(left) > 0)]++
				if len(left) > 0 != (len(test.Kept) > 0) || slices.ContainsFunc([]string{"Smith", "Jones", "lent-"}, func(s string) bool { return strings.Contains(string(test.HCL), s) }) {
					t.Fatalf("%q are left, and it says %q:\n%s", left, test.Kept, test.HCL)
				}
				if _, changed, err := dsl.Format(dsl.Source{FS: fstest.MapFS{"a.test.hcl": {Data: test.HCL}}}, "a.test.hcl"); changed || err != nil {
					t.Fatalf("it is not laid out (%v):\n%s", err, test.HCL)
				}
			}
		})
	}
	if len(seen) != 3 {
		t.Errorf("by grant and real values left, the random cases reach %v", seen)
	}
}

const schema = `
subject { attributes = { staff_no = optional(number), patients = optional(list(string), []) } }
resource "chart" {
  attributes = { owner = optional(string), owner_no = optional(number), born = optional(timestamp), seen = optional(map(string)), note = optional(string) }
  operation "read" {}
}
`

const request = `{"subject": {"id": "ann@home"}, "operation": "read", "context": {"justification": " INC: Mrs Smith has had a bad fall "},
 "resource": {"type": "chart", "id": "nhs/4857", "attributes": {"owner": "ann@home", "owner_no": 99887766, "born": "1961-07-23T00:00:00Z", "seen": {"ann@home": "nhs/4857"}}}}`

func written(t testing.TB, rules string, change func(*access.Request)) (Test, error) {
	var r access.Request
	if err := json.Unmarshal([]byte(request), &r); err != nil {
		t.Fatal(err)
	}
	change(&r)
	policy := policygen.Load(t, schema+"policy_set \"s\" {\n"+strings.ReplaceAll(rules, "; ", "\n")+"\n}", `user "ann@home" { attributes = { staff_no = 99887766, patients = ["nhs/4857"] } }`)
	return Write(decided(policy, r, time.Now(), nil))
}

func TestWhatIsReplacedAndWhatMustStay(t *testing.T) {
	permit := func(lines string) string { return `permit "p" {; resource = "chart"; ` + lines + `; }` }
	for _, c := range []struct{ name, rules, left, says string }{
		{"an equality", permit(`when = subject.id == resource.owner`), "", `"person-1@home"`},
		{"the directory's list", permit(`when = contains(subject.patients, resource.id)`), "", `patients = ["resource-1"]`},
		{"a number", permit(`when = subject.staff_no == resource.owner_no`), "", `staff_no = 1001`},
		{"a map's key", permit(`when = resource.seen[subject.id] == resource.id`), "", `{ "person-1@home" = "resource-1" }`},
		{"a prefix and a length", permit(`when = startswith(context.justification, "INC:") && length(context.justification) > 30`), "", `"INC:reason-1xxx`},
		{"a stand-in that the policy uses", permit(`when = resource.id != "resource-1"`), "", `"resource-2"`},
		{"a time that a rule reads", permit(`when = resource.born < now`), "", `"1961-01-01T00:00:00Z"`},
		{"a time that decides", permit(`when = resource.born > timestamp("1961-06-01T00:00:00Z")`), "07-23", `REAL value is left in resource.born`},
		{"a rule names the person", permit(`subjects = ["ann@home"]`), "ann@", "REAL value is left in subject.id, and wherever it recurs: the policy names it"},
		{"a rule names the record", permit(`resource_ids = ["nhs/4857"]`), "4857", "REAL value is left in resource.id"},
		{"a pattern", permit(`when = matches(context.justification, ".*fall")`), "Smith", "REAL value is left in context.justification"},
		{"a rule that names it but does not decide", permit(``) + `; permit "q" { subjects = ["ann@home"] }`, "", `fare otherwise with the stand-ins: "global/s/q"`},
		{"a parameter", permit(``) + `; obligation "o" {; action = "tell"; parameters = { to = ["ann@home"] }; }`, "", `action = "tell" }`},
	} {
		t.Run(c.name, func(t *testing.T) {
			test, err := written(t, c.rules, func(*access.Request) {})
			if err != nil {
				t.Fatal(err)
			}
			got := strings.Join(strings.Fields(string(test.HCL)), " ")
			for _, real := range []string{"ann@", "4857", "99887766", "07-23", "Smith"} {
				if strings.Contains(got, real) != (real == c.left) {
					t.Errorf("%s should be left only if the decision needs it:\n%s", real, test.HCL)
				}
			}
			if !strings.Contains(got, c.says) || !strings.Contains(got, "allowed = true") {
				t.Errorf("it does not allow, or lacks %s:\n%s", c.says, test.HCL)
			}
		})
	}
}

func TestAnInvalidRequestStaysInvalidForTheSameField(t *testing.T) {
	test, err := written(t, "", func(r *access.Request) { r.Resource.Attributes["born"] = []any{"Mrs Smith"} })
	if err != nil || !strings.Contains(string(test.HCL), `"invalid_request"`) || strings.Contains(string(test.HCL), "Smith") {
		t.Errorf("%v\n%s", err, test.HCL)
	}
	_, err = written(t, "", func(r *access.Request) { r.Resource.Attributes["owner_no"] = 1e300 })
	testkit.WantError(t, err, "a test cannot express")
}

func TestTextStaysText(t *testing.T) {
	g := policygen.New(1)
	for range 2000 {
		s := text.NFC(g.Text())
		file := "fixtures {\nx = " + literal(map[string]any{s: s}) + "\n}\n"
		folder := testkit.Must(dsl.Load(dsl.Source{FS: fstest.MapFS{"a.test.hcl": {Data: []byte(file)}}}))
		if folder.Diagnostics.HasErrors() {
			t.Fatalf("%v", folder.Diagnostics)
		}
		if entry := folder.Tests[0].Blocks[0].Value("x").Args; len(entry) != 2 || entry[0].Text != s || entry[1].Text != s {
			t.Fatalf("%q is not read back from\n%s", s, file)
		}
	}
}

func TestARequestThatNeverReachedThePolicyIsNoTest(t *testing.T) {
	g := policygen.New(1)
	past := decided(g.Policy(t), g.Request(), g.Time(), nil)
	past.Decision = &access.Decision{Reason: access.ReasonInvalidRequest, Error: "subject.roles must be a list of strings"}
	_, err := Write(past)
	testkit.WantError(t, err, "before it reached the policy")
}

func TestNothingOfTheRecordsServiceGetsOut(t *testing.T) {
	const records = "../../../../spec/conformance/records/"
	policy := testkit.Must(pdp.LoadFS(os.DirFS(records+"policy"), "general"))
	file := testkit.Must(os.Open(records + "general.requests.jsonl"))
	defer file.Close()
	var all strings.Builder
	for c, err := range jsonin.Requests("requests", file) {
		if err != nil {
			t.Fatal(err)
		}
		test, err := Write(decided(policy, c.Request, c.Time, nil))
		if of := policy.Compiled().Resources[c.Request.Resource.Type]; of.Operations[c.Request.Operation] == nil {
			testkit.WantError(t, err, "tests no rule")
			continue
		}
		if err != nil {
			t.Fatalf("%s: %v", c.Name, err)
		}
		for _, real := range []string{"ada@", "ben@", "kim@", `"p1"`, `"r1"`, "1980-05-05", "ccu", "ward_9", "stroke", "annexe", "100.7", "openid", "signed_by"} {
			if strings.Contains(string(test.HCL), real) {
				t.Errorf("%s: %s is left in\n%s", c.Name, real, test.HCL)
			}
		}
		all.WriteString(strings.Join(strings.Fields(string(test.HCL)), " "))
	}
	for _, want := range []string{`born = "1980-01-01"`, `unit = "mental_health"`, `parameters = { by = "letter", to = "text-`, `address = "198.51.100.0"`, "a REAL member of a hierarchy stands in"} {
		if !strings.Contains(all.String(), want) {
			t.Errorf("no test has %s", want)
		}
	}
}
