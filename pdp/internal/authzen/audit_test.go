package authzen_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

func TestAnswersAreInTheAuditLog(t *testing.T) {
	c := serve(t, clinic())
	c.post(single, object(user("ned", `"note":"private"`), action("read", `"purpose":"teaching"`), chart), "X-Request-ID", "one").is(yes)
	c.post(batch, object(read, chart, items(object(sam), object(sam, capable), object(user("zoe")))), "X-Request-ID", "two").
		is(object(items(withheld, obliged, no)))
	c.post(subjectSearch, object(anyone, read, chart, page(`"limit":1`)), "X-Request-ID", "three").page()
	c.post(actionSearch, object(ned, chart), "X-Request-ID", "four").is(object(actions("read", "write")))

	var got []string
	for _, r := range append(c.logged(audit.KindDecision), c.logged(audit.KindSearch)...) {
		if r.API != "authzen" || r.Caller != "spiffe://local/agent/gateway" || r.Revision != clinic().Revision() || r.Request.Resource.ID != "c1" {
			t.Errorf("got the record %+v", r)
		}
		line := fmt.Sprintln(r.RequestID, r.Request.Subject.ID, r.Request.Subject.Attributes, r.Request.Operation, r.Request.Context)
		if r.Search != nil {
			line += fmt.Sprintln(*r.Search)
		} else {
			line += fmt.Sprintln(r.Decision.Reason, r.Allowed(), strings.Contains(r.Withheld, "mask, résumé"))
		}
		got = append(got, strings.Join(strings.Fields(line), " "))
	}
	want := []string{
		"one ned map[] read map[purpose:teaching] global_permit true false",
		"two sam map[] read map[] global_permit false true",
		"two sam map[] read map[] global_permit true false",
		"two zoe map[] read map[] no_rule false false",
		"three map[] read map[] {subject [ned]}",
		"four ned map[] map[] {action [read write]}",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestNothingIsAnsweredWithoutTheLog(t *testing.T) {
	c := serve(t, clinic())
	c.ask(single, ned, read, chart).is(yes)
	if err := c.site.Close(); err != nil {
		t.Fatal(err)
	}
	for path, body := range map[string]string{
		single:        object(ned, read, chart),
		batch:         object(ned, read, chart, items("{}", "{}")),
		subjectSearch: object(anyone, read, chart, page(`"limit":1`)),
		actionSearch:  object(ned, chart),
	} {
		got := c.post(path, body, "X-Request-ID", "r1")
		got.fails(503, "audit log")
		if strings.Contains(got.body, "true") || strings.Contains(got.body, c.site.Data()) || got.header.Get("X-Request-ID") != "r1" {
			t.Errorf("%s: got %v %s", path, got.header, got.body)
		}
	}
}

func TestWhatTheAPIReadsIsNotCalledIgnored(t *testing.T) {
	c := serve(t, clinic())
	c.ask(single, user("eve", `"roles":[]`, `"organisation":"x"`, `"shoe":9`), read, chart, context(supports("mask")))
	if got := c.logged(audit.KindDecision)[0].Ignored.String(); got != "subject.shoe" {
		t.Errorf("ignored %q", got)
	}
}
