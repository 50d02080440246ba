package replay

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/pdp/server"
	"github.com/wardpolicy/ward/pep"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

const schema = `
role "nurse" {}
user "ann" { roles = ["nurse"] }
user "bo" { roles = [] }
subject { attributes = { years = optional(number) } }
resource "chart" {
  attributes = { owner = string, tags = optional(list(string), []) %s }
  operation "read" { level = %s }
  operation "write" {}
}
`

var (
	conditions = []string{
		`subject.id == resource.owner`, `subject.years > 2`, `contains(resource.tags, "x")`, `contains(subject.roles, "nurse")`,
		`operation == "read"`, `hour(now, "UTC") < 12`, `resource.id == "c1"`, `level == 1`,
	}
	// These read what the recording policy does not declare.
	newConditions = []string{`resource.vip`, `resource.ward == null`, `resource.ward == "a"`}
	start         = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
)

type dice struct{ *rand.Rand }

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d dice) rules(conditions []string) (rules []string) {
	for range 7 {
		when := pick(d, "", "!") + "(" + pick(d, conditions...) + ") " + pick(d, "&&", "&&", "||") + " " + pick(d, conditions...)
		kind, extra := "permit", "delegable = true"
		if n := d.IntN(6); n == 0 {
			kind, extra = "deny", ""
		} else if n < 3 {
			kind, extra = "obligation", fmt.Sprintf("action = %q\nparameters = { n = %d }", pick(d, "mask", "note"), d.IntN(2))
		}
		rules = append(rules, fmt.Sprintf("%s \"r%d\" {\nresource = \"chart\"\nwhen = %s\n%s\n}\n", kind, d.Uint32(), when, extra))
	}
	return rules
}

func load(t testing.TB, attributes, level string, rules []string) *pdp.Policy {
	source := fmt.Sprintf(schema, attributes, level) + "policy_set \"s\" {\n" + strings.Join(rules, "") + "}\n"
	policy, err := pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source)}}, "")
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

// asked is a request as it was sent, with all that held when it was.
type asked struct {
	request access.Request
	at      time.Time
	grants  *pdp.Grants
	answer  access.Decision
}

func (a asked) under(policy *pdp.Policy) access.Decision {
	return policy.DecideAt(a.request, a.at, a.grants)
}

func (d dice) grant(now time.Time) access.Grant {
	return access.Grant{
		From: "ann", To: access.Grantee{Subject: pick(d, "bo", "cy")}, Resource: access.ResourceRef{Type: "chart", ID: pick(d, "c1", "c2")},
		Operations: []string{"read", "write"}, ValidUntil: now.Add(pick[time.Duration](d, 5, 50, 500) * time.Hour), Justification: "cover",
	}
}

// serve starts a PDP that anyone may ask and administer.
func serve(t testing.TB, where store.Location, config server.Config) (*pdptest.PDP, *pep.Client) {
	config.Data, config.Database, config.Plaintext = where.Data, where.Database, true
	running := pdptest.Serve(t, config)
	client := testkit.Must(pep.NewClient(running.Address, pep.WithPlaintext(), pep.WithTimeout(time.Minute)))
	t.Cleanup(client.Close)
	return running, client
}

// live runs a real site through restarts, with grants made, revoked and given in files.
func (d dice) live(t *testing.T, where store.Location, policies ...*pdp.Policy) (log []asked) {
	now, ctx, stored := start, t.Context(), map[string]access.Grant{}
	var clock atomic.Pointer[time.Time]
	clock.Store(new(now))
	for _, policy := range policies {
		fromFile := d.grant(now)
		fromFile.ID = "g1"
		config := server.Config{Policy: policy, Now: func() time.Time { return *clock.Load() }, Grants: pick(d, nil, []access.Grant{fromFile})}
		running, client := serve(t, where, config)
		admin := wardv1connect.NewAdminServiceClient(http.DefaultClient, "http://"+running.Address)
		for range 50 {
			now = now.Add(time.Hour)
			clock.Store(new(now))
			if n := d.IntN(12); n == 0 {
				made := testkit.Must(admin.CreateGrant(ctx, &wardv1.CreateGrantRequest{Grant: wire.EncodeGrant(d.grant(now))})).GetGrant()
				stored[made.GetId()] = testkit.Must(wire.DecodeGrant(made))
			} else if n == 1 && len(stored) > 0 {
				id := pick(d, slices.Sorted(maps.Keys(stored))...)
				delete(stored, testkit.Must(admin.RevokeGrant(ctx, &wardv1.RevokeGrantRequest{Id: id})).GetGrant().GetId())
			}
			a := asked{at: now, grants: testkit.Must(pdp.NewGrants(slices.AppendSeq(slices.Clone(config.Grants), maps.Values(stored))))}
			a.request = access.Request{
				Subject: access.Subject{ID: pick(d, "ann", "bo", "cy"), Attributes: access.Attributes{"years": pick[any](d, nil, 1, 5, 5, 5, "many")}},
				Resource: access.Resource{Type: "chart", ID: pick(d, "c1", "c2"), Attributes: access.Attributes{
					"owner": pick(d, "ann", "bo"), "tags": []string{pick(d, "x", "y")}, "vip": pick[any](d, nil, true, false), "ward": pick[any](d, nil, "a", "b"),
				}},
				Operation: pick(d, "read", "write"),
			}
			if d.IntN(20) == 0 {
				// This is refused, and recorded, before it reaches the policy.
				testkit.Must(client.CheckRole(ctx, access.RoleRequest{Subject: a.request.Subject, FunctionRole: "undeclared", Resources: []access.Resource{a.request.Resource}}))
			}
			a.answer = testkit.Must(client.Check(ctx, a.request))
			log = append(log, a)
		}
		running.Stop()
	}
	return log
}

func replay(t testing.TB, where store.Location, run Run) (*change.Report, map[string]change.Change) {
	log, changes := testkit.Must(store.OpenReader(context.Background(), where)), map[string]change.Change{}
	defer log.Close()
	run.Each = func(c change.Change) error { changes[c.ID] = c; return nil }
	report, err := run.Log(context.Background(), log)
	if err != nil {
		t.Fatal(err)
	}
	return report, changes
}

// effect is what two separate dry runs would be compared by.
func effect(d access.Decision) string {
	duties := map[string]bool{}
	for _, o := range d.Obligations {
		duties[o.Action+o.Parameters.String()] = true
	}
	return fmt.Sprint(d.Allowed, duties)
}

func TestAReplayReportsExactlyWhereTwoDryRunsDiffer(t *testing.T) {
	testkit.Slow(t)
	seen := map[any]int{}
	for seed := range uint64(16) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			d, where := dice{rand.New(rand.NewPCG(seed, 1))}, store.Location{Data: t.TempDir()}
			if seed == 15 {
				where.Database = pgtest.Database(t)
			}
			rules := d.rules(conditions)
			made := load(t, "", "1", rules)
			log := d.live(t, where, made, made, made)

			var renamed []string
			for _, rule := range rules {
				renamed = append(renamed, strings.Replace(rule, ` "r`, ` "`+pick(d, "a", "z"), 1))
			}
			for _, same := range []*pdp.Policy{made, load(t, "", "1", renamed)} {
				if report, _ := replay(t, where, Run{Candidate: same}); report.Unchanged != len(log) || report.Requests != len(log)+report.Skipped {
					t.Fatalf("under the policy that made it:\n%s", report)
				}
			}

			other, third := load(t, "", "2", d.rules(conditions)), load(t, "", "1", append(d.rules(conditions)[:2], rules[2:]...))
			for _, run := range []Run{{Candidate: other}, {Candidate: third}, {Candidate: third, Against: other}} {
				report, changes := replay(t, where, run)
				for _, a := range log {
					before, after := a.answer, a.under(run.Candidate)
					if run.Against != nil {
						before = a.under(run.Against)
					}
					c, reported := changes[a.answer.ID]
					if reported != (effect(before) != effect(after)) || reported && fmt.Sprint(c.After) != fmt.Sprint(after) {
						t.Fatalf("%+v goes from %+v to %+v, and is reported as %+v", a.request, before, after, c)
					}
					seen[c.Kind]++
					seen[c.After.Reason]++
				}
				seen["skipped"] += report.Skipped
			}
		})
	}
	for _, wanted := range []any{change.None, change.NewlyAllowed, change.NewlyDenied, change.Obligations, access.ReasonDelegated, "skipped"} {
		if seen[wanted] == 0 {
			t.Errorf("no case is %q", wanted)
		}
	}
}

func TestWhatIsJudgedWithoutAnAttributeWouldBeTheSameWithIt(t *testing.T) {
	judged, unjudged := 0, 0
	for seed := range uint64(12) {
		d, where := dice{rand.New(rand.NewPCG(seed, 2))}, store.Location{Data: t.TempDir()}
		log := d.live(t, where, load(t, "", "1", d.rules(conditions)))
		const added = ", vip = optional(bool, false), ward = optional(string)"
		for range 4 {
			candidate := load(t, added, pick(d, "1", "1", "resource.vip ? 1 : 2"), d.rules(slices.Concat(conditions, newConditions)))
			report, changes := replay(t, where, Run{Candidate: candidate})
			hidden, opened := 0, 0
			for _, a := range log {
				truly := a.under(candidate)
				if c, reported := changes[a.answer.ID]; reported && effect(c.After) != effect(truly) {
					t.Fatalf("seed %d: %+v is reported as %+v, and would be %+v", seed, a.request, c.After, truly)
				} else if !reported && effect(a.answer) != effect(truly) {
					if hidden++; truly.Allowed && !a.answer.Allowed {
						opened++
					}
				}
			}
			if hidden > report.Unjudged || opened > report.MayOpen {
				t.Fatalf("seed %d: %d changes are not listed, of which %d open, but:\n%s", seed, hidden, opened, report)
			}
			judged, unjudged = judged+len(changes), unjudged+report.Unjudged
		}
	}
	if judged == 0 || unjudged == 0 {
		t.Errorf("%d changes were judged, and %d requests were not", judged, unjudged)
	}
}

func TestOnlyWhatNeedsTheAttributeIsCountedApart(t *testing.T) {
	d, where := dice{rand.New(rand.NewPCG(1, 3))}, store.Location{Data: t.TempDir()}
	open := "permit \"all\" {}\n"
	var valid, writes int
	for _, a := range d.live(t, where, load(t, "", "1", []string{open})) {
		if a.answer.Allowed {
			if valid++; a.request.Operation == "write" {
				writes++
			}
		}
	}
	onWrites := "deny \"vip\" {\nresource = \"chart\"\nwhen = operation == \"write\" && resource.vip\n}\n"
	for name, c := range map[string]struct {
		policy *pdp.Policy
		want   int
	}{
		"optional, and not read": {load(t, ", vip = optional(bool)", "1", []string{open}), 0},
		"read for writes":        {load(t, ", vip = optional(bool), ward = optional(string)", "1", []string{open, onWrites}), writes},
		"required":               {load(t, ", vip = bool", "1", []string{open}), valid},
	} {
		report, changes := replay(t, where, Run{Candidate: c.policy})
		if report.Unjudged != c.want || report.Needs["resource.vip was never recorded"] != c.want || len(report.Needs) > 1 || len(changes) > 0 || report.MayOpen > 0 {
			t.Errorf("%s: want %d apart, and got\n%s", name, c.want, report)
		}
	}
}

func TestWhatAReplayCannotSeeIsSaid(t *testing.T) {
	const role = "function_role \"viewer\" {\n needs = { chart = [%s] }\n}\n"
	policy := func(needs, rules string) *pdp.Policy {
		source := fmt.Sprintf(schema+role, "", "1", needs) + "policy_set \"s\" {\npermit \"all\" {}\n" + rules + "\n}\n"
		return testkit.Must(pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source)}}, ""))
	}
	const mask = `obligation "mask" { action = "mask" }`
	where, request := store.Location{Data: t.TempDir()}, access.Request{
		Subject: access.Subject{ID: "bo"}, Resource: access.Resource{Type: "chart", ID: "c1", Attributes: access.Attributes{"owner": "ann"}}, Operation: "read",
	}
	running, client := serve(t, where, server.Config{Policy: policy(`"read"`, mask)})
	testkit.Must(client.CheckRole(t.Context(), access.RoleRequest{Subject: request.Subject, FunctionRole: "viewer", Resources: []access.Resource{request.Resource}}))
	// An AuthZEN client that lists no obligations has its permit withheld.
	for _, path := range []string{"evaluation", "search/subject"} {
		const body = `{"subject": {"type": "user", "id": "bo"}, "action": {"name": "read"}, "resource": {"type": "chart", "id": "c1", "properties": {"owner": "ann"}}}`
		testkit.Must(http.Post("http://"+running.Address+"/access/v1/"+path, "application/json", strings.NewReader(body))).Body.Close()
	}
	running.Stop()
	want := func(candidate *pdp.Policy, words string) {
		t.Helper()
		if report, _ := replay(t, where, Run{Candidate: candidate}); !strings.Contains(report.String(), words) {
			t.Errorf("want %q in\n%s", words, report)
		}
	}
	want(policy(`"read"`, mask), "Note: AuthZEN searches are not replayed, and the log has 1\n2 requests: no change")
	want(policy(`"read", "write"`, mask), "of which 1 might be newly allowed\n  function role \"viewer\" needs other accesses: 1 request")
	want(policy(`"read"`, ""), "1 newly allowed, 0 newly denied, 1 with changed obligations")
	want(policy(`"read"`, `permit "later" { valid_from = "2200-01-01T00:00:00Z" }`), "global/s/later starts at 2200-01-01T00:00:00Z, after every request")

	segment := filepath.Join(where.Data, "audit", "0000000000000001.jsonl")
	lines := strings.SplitAfter(string(testkit.Must(os.ReadFile(segment))), "\n")
	for words, kept := range map[string][]string{"the log ends after record 2, but": lines[:2], "record 2 is missing": slices.Concat(lines[:1], lines[2:])} {
		if err := os.WriteFile(segment, []byte(strings.Join(kept, "")), 0o600); err != nil {
			t.Fatal(err)
		}
		want(policy(`"read"`, mask), words)
	}
}

// BenchmarkReplay reports the most that the heap holds, which must not grow with the log.
func BenchmarkReplay(b *testing.B) {
	w, where := benchinput.New(1000, 1), store.Location{Data: b.TempDir()}
	made, candidate := testkit.Must(pdp.LoadFS(w.Policy(), benchinput.Site)), testkit.Must(pdp.LoadFS(benchinput.New(1000, 2).Policy(), benchinput.Site))
	written := 0
	for _, records := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint("records=", records), func(b *testing.B) {
			running, client := serve(b, where, server.Config{Policy: made})
			for ; written < records; written += 1000 {
				requests := w.Requests(1000)
				for i := range requests {
					requests[i].Resource.ID += fmt.Sprint("-", written+i)
				}
				testkit.Must(client.BatchCheck(b.Context(), requests))
			}
			running.Stop()
			log := testkit.Must(store.OpenReader(b.Context(), where))
			defer log.Close()
			var peak uint64
			run := Run{Candidate: candidate, Progress: func(done, _ int) {
				if done%(16<<10) == 0 {
					var stats runtime.MemStats
					runtime.ReadMemStats(&stats)
					peak = max(peak, stats.HeapAlloc)
				}
			}}
			for b.Loop() {
				if report := testkit.Must(run.Log(b.Context(), log)); report.Requests != records || report.Unchanged == records {
					b.Fatal(report)
				}
			}
			b.ReportMetric(float64(peak)/1e6, "peak-heap-MB")
		})
	}
}
