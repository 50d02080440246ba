package replay

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"math/rand/v2"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// memoryLog is a log with no checkpoints or revisions.
type memoryLog struct {
	audit.Reader
	head  audit.Head
	lines [][]byte
}

func (l *memoryLog) add(record audit.Record) {
	var line []byte
	line, l.head = l.head.Extend(nil, testkit.Must(json.Marshal(record)))
	l.lines = append(l.lines, line)
}

func (l *memoryLog) Checkpoints(context.Context) ([]audit.Signed, error) { return nil, nil }
func (l *memoryLog) Keys(context.Context) ([]string, error)              { return nil, nil }
func (l *memoryLog) HasLiveLog() bool                                    { return true }
func (l *memoryLog) HasArchive() bool                                    { return false }
func (l *memoryLog) Lines(context.Context) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		for _, line := range l.lines {
			if !yield(audit.Line{Bytes: line}, nil) {
				return
			}
		}
	}
}

// lending is a policy under which only one of two users has a right to lend.
func lending(lender string) *pdp.Policy {
	source := fmt.Sprintf(schema, "", "1") + fmt.Sprintf("policy_set \"s\" {\npermit \"p\" {\nsubjects = [%q]\ndelegable = true\n}\n}\n", lender)
	return testkit.Must(pdp.LoadFS(fstest.MapFS{"p.hcl": {Data: []byte(source)}}, ""))
}

var lentChart = access.Resource{Type: "chart", ID: "c1", Attributes: access.Attributes{"owner": "ann"}}

func lentGrant(id string, to access.Grantee, from time.Time, lasts time.Duration) *access.Grant {
	return &access.Grant{
		ID: id, From: "ann", To: to, Resource: access.ResourceRef{Type: lentChart.Type, ID: lentChart.ID},
		Operations: []string{"read"}, ValidFrom: from, ValidUntil: from.Add(lasts), Justification: "cover",
	}
}

func TestTheIndexedGrantsDecideAsAllOfThemDo(t *testing.T) {
	made, candidate, delegated := lending("ann"), lending("bo"), 0
	for seed := range uint64(20) {
		d, log := dice{rand.New(rand.NewPCG(seed, 4))}, new(memoryLog)
		var ids []string
		for i := range 200 {
			// Replicas' clocks differ, so times are not quite in order.
			at := start.Add(time.Duration(i+d.IntN(5)) * time.Hour)
			switch n := d.IntN(10); {
			case n < 4:
				to := pick(d, access.Grantee{Subject: pick(d, "ann", "bo", "cy", "\u00e9")}, access.Grantee{Organisation: pick(d, made.Site(), "away")},
					access.Grantee{Role: "nurse"}, access.Grantee{Subject: "cy", Organisation: "away", Role: pick(d, "", "nurse")})
				g := lentGrant(fmt.Sprint("g", d.Uint32()), to, at.Add(pick[time.Duration](d, 0, 0, 9)*time.Hour), pick[time.Duration](d, 3, 30, 300)*time.Hour)
				g.From, g.Operations = pick(d, "ann", "bo"), pick(d, []string{"read"}, []string{"write", "read"})
				log.add(audit.Record{Kind: audit.KindGrantMade, Time: at, Grant: g, Detail: pick(d, "", "", audit.FromGrantsFile)})
				ids = append(ids, g.ID)
			case n == 4 && len(ids) > 0:
				log.add(audit.Record{Kind: audit.KindGrantRevoked, Time: at, Grant: &access.Grant{ID: pick(d, ids...)}})
			case n == 5:
				log.add(audit.Record{Kind: audit.KindPolicyLoaded, Time: at, API: pick(d, "", audit.AtStart)})
			default:
				subject := access.Subject{ID: pick(d, "ann", "bo", "cy", "e\u0301"), Organisation: pick(d, "", made.Site(), "away"), Roles: pick(d, nil, []string{"nurse"})}
				request := access.Request{Subject: subject, Resource: lentChart, Operation: pick(d, "read", "write")}
				log.add(audit.Record{Kind: audit.KindDecision, Time: at, Request: &request, Decision: &access.Decision{Grant: pick(d, append([]string{""}, ids...)...)}})
			}
		}
		h := testkit.Must(readHistory(t.Context(), log))
		index := newGrantIndex(h.grants)
		for entry, err := range (audit.Filter{Kinds: []audit.Kind{audit.KindDecision}}).Select(t.Context(), log) {
			record := testkit.Must(entry, err).Record
			decide := func(find grantFinder) string {
				_, lent, err := h.grantsAt(record, made, find)
				if err != nil {
					t.Fatal(err)
				}
				then, now := made.DecideAt(*record.Request, record.Time, lent), candidate.DecideAt(*record.Request, record.Time, lent)
				if now.Grant != "" {
					delegated++
				}
				return fmt.Sprint(then, now)
			}
			if got, want := decide(index.contenders), decide(h.allOnResource); got != want {
				t.Fatalf("seed %d, record %d: got %s, want %s", seed, record.Seq, got, want)
			}
		}
	}
	if delegated == 0 {
		t.Error("no grant decided")
	}
}

// BenchmarkReplayOfGrantsOnOneResource has a decision after each grant.
func BenchmarkReplayOfGrantsOnOneResource(b *testing.B) {
	made, candidate := lending("ann"), lending("bo")
	for _, shape := range []struct {
		name      string
		receivers int
		lasts     time.Duration
	}{
		{"each-to-another", 1 << 30, 1000 * time.Hour}, {"all-to-one", 1, 1000 * time.Hour}, {"one-after-another", 1, time.Second},
	} {
		for _, grants := range []int{2000, 20_000} {
			b.Run(fmt.Sprint(shape.name, "/grants=", grants), func(b *testing.B) {
				log := new(memoryLog)
				for i := range grants {
					at, receiver := start.Add(time.Duration(i)*time.Second), fmt.Sprint("u", i%shape.receivers)
					g := lentGrant(fmt.Sprintf("g%06d", i), access.Grantee{Subject: receiver}, at, shape.lasts)
					log.add(audit.Record{Kind: audit.KindGrantMade, Time: at, Grant: g})
					request := access.Request{Subject: access.Subject{ID: receiver}, Resource: lentChart, Operation: "read"}
					decision := made.DecideAt(request, at, testkit.Must(pdp.NewGrants([]access.Grant{*g})))
					if shape.name == "all-to-one" {
						decision.Grant = "g000000"
					}
					log.add(audit.Record{Kind: audit.KindDecision, Time: at, Revision: made.Revision(), Request: &request, Decision: &decision})
				}
				run := Run{Candidate: made, Against: candidate}
				for b.Loop() {
					if report := testkit.Must(run.Log(b.Context(), log)); report.Requests != grants || report.Unchanged > 0 {
						b.Fatal(report)
					}
				}
			})
		}
	}
}
