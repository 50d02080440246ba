package site_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/spec/access"
)

var june = time.Date(2026, 6, 1, 10, 0, 0, 0, time.UTC)

func birmingham(where store.Location) site.Config {
	return site.Config{Location: where, Policy: testkit.Must(pdp.LoadFS(healthagents.Policy(), "birmingham")), Now: func() time.Time { return june }}
}

func forBothStores(t *testing.T, test func(t *testing.T, config site.Config)) {
	t.Run("embedded", func(t *testing.T) { test(t, birmingham(store.Location{Data: t.TempDir()})) })
	t.Run("postgres", func(t *testing.T) {
		test(t, birmingham(store.Location{Data: t.TempDir(), Database: pgtest.Database(t)}))
	})
}

func decide(t *testing.T, s *site.Site, request access.Request) (decision access.Decision) {
	t.Helper()
	err := s.Answer(t.Context(), site.Origin{Caller: "spiffe://birmingham/agent/a"}, func(round *site.Round) (err error) {
		decision, err = round.Decide(request)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return decision
}

// pauReads is allowed only by a grant.
func pauReads(id string) access.Request {
	return access.Request{
		Subject:   access.Subject{ID: "pau@valencia", Organisation: "valencia", Attributes: access.Attributes{"member": true, "in_eea": true}},
		Resource:  access.Resource{Type: "case", ID: id, Attributes: access.Attributes{"visibility": "private", "physician": "ada@birmingham", "age": 52}},
		Operation: "read",
	}
}

func TestARecordAndItsRevisionAreEnoughToDecideAgain(t *testing.T) {
	forBothStores(t, func(t *testing.T, config site.Config) {
		config.FileGrants = testkit.Must(jsonin.Grants("grants", strings.NewReader(string(healthagents.Grants()))))
		s := sitetest.Open(t, config)
		file := testkit.Must(os.Open("../../../spec/conformance/healthagents/birmingham.requests.jsonl"))
		defer file.Close()
		var answers []access.Decision
		for c := range jsonin.Requests("requests", file) {
			c.Request.Context["notes"], c.Request.Subject.Attributes["notes"] = "secret", "secret"
			if c.Request.Resource.Attributes != nil {
				c.Request.Resource.Attributes["notes"] = "secret"
			}
			if answers = append(answers, decide(t, s, c.Request)); c.Request.Context["notes"] == nil {
				t.Fatal("the caller's request was changed")
			}
		}

		log := testkit.Must(store.OpenReader(t.Context(), config.Location))
		defer log.Close()
		for line := range log.Lines(t.Context()) {
			if strings.Contains(string(line.Bytes), "secret") {
				t.Fatalf("an undeclared attribute is in %s", line.Bytes)
			}
		}
		dir := filepath.Join(t.TempDir(), "old")
		if err := testkit.Must(log.Source(t.Context(), answers[0].Revision)).Restore(dir); err != nil {
			t.Fatal(err)
		}
		old, grants := testkit.Must(pdp.Load(dir, "")), testkit.Must(pdp.NewGrants(config.FileGrants))
		records := sitetest.Records(t, config.Location, audit.KindDecision)
		if len(records) != len(answers) || len(records) < 40 {
			t.Fatalf("%d records of %d answers", len(records), len(answers))
		}
		for i, record := range records {
			again := old.DecideAt(*record.Request, record.Time, grants)
			diff := cmp.Diff(*record.Decision, again)
			again.ID, again.Revision = record.ID, old.Revision()
			if diff += cmp.Diff(answers[i], again); diff != "" || record.Caller != "spiffe://birmingham/agent/a" {
				t.Errorf("record %d, by %s:\n%s", record.Seq, record.Caller, diff)
			}
		}
	})
}

func TestARoundKeepsItsRevisionAndARefusalLeavesTheLastGoodOne(t *testing.T) {
	forBothStores(t, func(t *testing.T, config site.Config) {
		s := sitetest.Open(t, config)
		load := func(source string) (*pdp.Policy, error) {
			return pdp.LoadFS(fstest.MapFS{"sites/birmingham/a.hcl": {Data: []byte(source)}}, "")
		}
		next := testkit.Must(load(`role "a" {}`))
		var during access.Decision
		err := s.Answer(t.Context(), site.Origin{}, func(round *site.Round) (err error) {
			if err := s.Install(t.Context(), next.Compiled()); err != nil {
				return err
			}
			during, err = round.Decide(pauReads("c"))
			return err
		})
		if err != nil || during.Revision != config.Policy.Revision() || during.Reason != access.ReasonNoRule {
			t.Errorf("got %+v, %v", during, err)
		}

		_, broken := load(`user "mrs-private" { roles = ["b"] }`)
		if err := s.RefusePolicy(t.Context(), broken); err != nil {
			t.Fatal(err)
		}
		const why = `sites/birmingham/a.hcl:1: role "b" is not declared`
		if status := s.Status(); status.Refusal != why || decide(t, s, pauReads("c")).Revision != next.Revision() || s.Ready(t.Context()) != nil {
			t.Errorf("status = %+v", status)
		}
		if err := errors.Join(s.Install(t.Context(), next.Compiled()), s.Install(t.Context(), next.Compiled())); err != nil || s.Status().Refusal != "" {
			t.Errorf("status = %+v, %v", s.Status(), err)
		}
		wantKinds(t, config, "policy_loaded policy_loaded decision policy_refused decision policy_loaded")
	})
}

func wantKinds(t *testing.T, config site.Config, want string) {
	t.Helper()
	var kinds []string
	for _, record := range sitetest.Records(t, config.Location, "") {
		kinds = append(kinds, string(record.Kind))
	}
	if got := strings.Join(kinds, " "); got != want {
		t.Errorf("the log holds %s\nwant          %s", got, want)
	}
}

func TestADatabaseThatHasOutgrownItsSizeIsLow(t *testing.T) {
	config := birmingham(store.Location{Data: t.TempDir(), Database: pgtest.Database(t)})
	config.DatabaseBytes = 1000
	disks := sitetest.Open(t, config).Status().Disks
	if last := disks[len(disks)-1]; last.Name != "database" || last.Size != 1000 || last.Free != 0 || !last.Low() {
		t.Errorf("got %+v", disks)
	}
}
