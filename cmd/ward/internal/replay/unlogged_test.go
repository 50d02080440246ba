package replay

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
	"github.com/wardpolicy/ward/spec/access"
)

const unloggedSchema = `
resource "chart" {
  attributes = {
    codes   = list(enum("a", "b"))
    patient = object({ id = string, name = string %s })
    team    = list(object({ id = string, paid = bool }))
    vip     = optional(bool, false)
  }
  operation "read" {}
  operation "write" { level = resource.vip ? 0 : 1 }
}
settings { unlogged = ["resource.codes", "resource.patient.name", "resource.team.paid", "resource.vip", "context.justification"] }
`

var (
	loggedConditions   = []string{`subject.id == resource.patient.id`, `anytrue([for m in resource.team : m.id == subject.id])`, `operation == "read"`, `subject.id != "cy"`}
	unloggedConditions = []string{
		`contains(resource.codes, "a")`, `resource.patient.name == "Jo"`, `anytrue([for m in resource.team : m.paid])`, `resource.vip`, `context.justification != ""`, `level == 0`,
	}
	refuseUndeclared = "settings { undeclared_attributes = \"refuse\" }\n"
)

func loadUnlogged(fields, more string, rules []string) *pdp.Policy {
	source := fmt.Sprintf(unloggedSchema, fields) + more + "policy_set \"s\" {\n" + strings.Join(rules, "") + "}\n"
	return testkit.Must(pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source)}}, ""))
}

// askUnlogged has a real server answer some requests, of which a few are faulty unless they are to be sound.
func (d dice) askUnlogged(t *testing.T, policy *pdp.Policy, sound bool) (where store.Location, log []asked) {
	where.Data = t.TempDir()
	running, client := serve(t, where, server.Config{Policy: policy, Now: func() time.Time { return start }})
	defer running.Stop()
	var requests []access.Request
	for range 60 {
		patient := map[string]any{"id": pick(d, "ann", "bo"), "name": pick(d, "Jo", "Al"), "minor": pick[any](d, nil, true, false)}
		attributes := access.Attributes{
			"codes": []string{pick(d, "a", "b")}, "patient": patient, "vip": pick[any](d, nil, true, false),
			"team": []any{map[string]any{"id": pick(d, "ann", "cy"), "paid": pick(d, true, false)}},
		}
		if !sound && d.IntN(5) == 0 {
			attributes[pick(d, "codes", "patient", "team", "vip")] = pick[any](d, nil, "odd")
		}
		requests = append(requests, access.Request{
			Subject: access.Subject{ID: pick(d, "ann", "bo", "cy")}, Resource: access.Resource{Type: "chart", ID: "c1", Attributes: attributes},
			Operation: pick(d, "read", "write"), Context: access.Attributes{"justification": pick(d, "", "why")},
		})
	}
	for i, answer := range testkit.Must(client.BatchCheck(t.Context(), requests)) {
		log = append(log, asked{request: requests[i], at: start, answer: answer})
	}
	return where, log
}

func TestAReplayNeverMisjudgesWhatIsUnlogged(t *testing.T) {
	seen := map[any]int{}
	const naming = "obligation \"name\" {\nresource = \"chart\"\nsubjects = [\"bo\"]\naction = \"tell\"\nparameters = { name = resource.patient.name }\n}\n"
	for seed := range uint64(12) {
		d, all := dice{rand.New(rand.NewPCG(seed, 5))}, slices.Concat(loggedConditions, loggedConditions, unloggedConditions)
		rules, settings := append(d.rules(all), pick(d, naming, "")), pick(d, "", "", refuseUndeclared)
		made := loadUnlogged("", settings, rules)
		where, log := d.askUnlogged(t, made, false)

		if report, _ := replay(t, where, Run{Candidate: loadUnlogged("", settings, rules)}); report.Unchanged != len(log) {
			t.Fatalf("seed %d, under the policy that made it:\n%s", seed, report)
		}
		reader := testkit.Must(store.OpenReader(t.Context(), where))
		h := testkit.Must(readHistory(t.Context(), reader, made))
		var pasts []Past
		for _, record := range pdptest.Records(t, where, audit.KindDecision) {
			past := testkit.Must(h.recall(t.Context(), record, h.allOnResource))
			why := past.WhyUnexplained()
			if !past.ReachedPolicy() || why == "" && !Same(*record.Decision, past.Explain().Decision) {
				t.Fatalf("seed %d: %+v is held against its record, %+v: %s", seed, past.Explain().Decision, record.Decision, why)
			}
			pasts = append(pasts, past)
			seen[why]++
		}
		reader.Close()

		for _, candidate := range []*pdp.Policy{
			loadUnlogged("", settings, append(d.rules(all)[:2], rules[2:]...)), loadUnlogged("", "", rules), loadUnlogged("", refuseUndeclared, rules),
			loadUnlogged(", minor = optional(bool, false)", settings, d.rules(append(all, "resource.patient.minor"))),
		} {
			judges := logJudges{candidate: newJudge(candidate)}
			for i, past := range pasts {
				o, after := judges.compare(past), log[i].under(candidate)
				truth := change.Between(log[i].answer, after)
				if len(o.Needs) == 0 && o.Kind != truth || len(o.Needs) > 0 && truth == change.NewlyAllowed && !o.MayOpen {
					t.Fatalf("seed %d: %+v goes from %+v to %+v, and is reported as %+v", seed, log[i].request, log[i].answer, after, o)
				}
				seen[o.Kind]++
				seen[len(o.Needs) > 0]++
			}
		}
	}
	for _, wanted := range []any{
		change.NewlyAllowed, change.NewlyDenied, true, false, "the refusal rests on an unlogged attribute, whose value is not recorded",
		"the refusal rests on an undeclared attribute, whose value is not recorded", "the decision rests on unlogged attributes, whose values are not recorded",
	} {
		if seen[wanted] == 0 {
			t.Errorf("no case of %v among %v", wanted, seen)
		}
	}
}

func TestWhatNoRuleReadsMayBeUnloggedAtNoCost(t *testing.T) {
	d := dice{rand.New(rand.NewPCG(1, 5))}
	where, log := d.askUnlogged(t, loadUnlogged("", "", d.rules(loggedConditions)), true)
	log = slices.DeleteFunc(log, func(a asked) bool { return a.request.Operation == "write" }) // Its level reads one.
	candidate := loadUnlogged("", "", d.rules(loggedConditions))
	report, changes := replay(t, where, Run{Candidate: candidate})
	for _, a := range log {
		if want := change.Between(a.answer, a.under(candidate)); changes[a.answer.ID].Kind != want {
			t.Errorf("%+v is reported as %+v, want %q", a.request, changes[a.answer.ID], want)
		}
	}
	if len(changes) == 0 || report.Unjudged > 60-len(log) {
		t.Errorf("the report is:\n%s", report)
	}
}
