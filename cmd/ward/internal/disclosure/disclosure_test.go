package disclosure

import (
	"context"
	"encoding/csv"
	"errors"
	"flag"
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

var keepPage = flag.String("page", "", "save the report's page as this `FILE`, to look at it")

var began = time.Date(2026, 6, 1, 8, 0, 0, 0, time.UTC)

const markup = `=<script>alert(1)</script>` + "\u202e"

// loggedYear returns a data folder whose log has one of each thing that a report tells apart.
func loggedYear(t *testing.T) string {
	dir, data := t.TempDir(), t.TempDir()
	const source = "role \"ward_doctor\" {}\nuser \"ada\" { roles = [\"ward_doctor\"] }\n"
	check(t, os.WriteFile(filepath.Join(dir, "policy.hcl"), []byte(source), 0o600))
	policy := testkit.Must(pdp.Load(dir, "local"))
	s := testkit.Must(store.Open(t.Context(), store.Location{Data: data}, "leeds"))
	defer s.Close()
	check(t, s.Log.SaveSource(t.Context(), policy.Compiled().Source))

	var records []*audit.Record
	decide := func(hours int, subject access.Subject, operation, purpose string, duties ...access.Obligation) *audit.Record {
		r := &audit.Record{
			ID: audit.NewID(), Time: began.Add(time.Duration(hours) * time.Hour), Kind: audit.KindDecision, About: "p1", Revision: policy.Revision(),
			Request: &access.Request{Subject: subject, Operation: operation, Resource: access.Resource{Type: "lab_result", ID: "r1"},
				Context: access.Attributes{"purpose": purpose}},
			Decision: &access.Decision{Allowed: true, Obligations: duties},
		}
		records = append(records, r)
		return r
	}
	ada, pau := access.Subject{ID: "ada"}, access.Subject{ID: "pau", Organisation: "valencia", Roles: []string{"radiologist"}}
	form := func(name string) access.Obligation {
		return access.Obligation{Action: "anonymise", Parameters: testkit.Must(access.NewParameters(map[string]any{"form": name}))}
	}
	decide(0, ada, "read", "treatment")
	decide(2, ada, "read", "treatment")
	decide(3, ada, "read", "treatment").About = "p10"
	decide(24, ada, "write", "")
	records = append(records, &audit.Record{Time: began, Kind: audit.KindGrantMade, Grant: &access.Grant{ID: "g", From: "ada", ValidUntil: began.AddDate(1, 0, 0)}})
	decide(48, pau, "read", "second_opinion", form("link")).Decision.Grant = "g"
	decide(500, access.Subject{ID: "ben", Roles: []string{"emergency_clinician"}}, "read", "emergency",
		access.Obligation{Action: "notify_privacy_office"}).Request.Context["justification"] = "unconscious on arrival"
	decide(900, access.Subject{ID: "ada", Organisation: "university"}, "read", "research", form("full"), form("link"))
	decide(901, pau, "export", "research", access.Obligation{Action: "mask_notes"})
	decide(902, pau, "read", "research", form("link")).Withheld = "unsupported"
	hostile := decide(903, access.Subject{ID: markup, Organisation: markup, Roles: []string{markup}}, markup, markup)
	hostile.Decision.Allowed, hostile.Request.Context["justification"] = false, markup
	log := audit.Start(s.Log, slog.New(slog.DiscardHandler), time.Minute)
	check(t, errors.Join(log.Append(t.Context(), records...), log.Close()))
	return data
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func written(t *testing.T, data string, request Request) (report *Report, page string, table [][]string) {
	return writtenFrom(t, openLog(t, data), request)
}

func openLog(t *testing.T, data string, archives ...string) *store.Reader {
	log := testkit.Must(store.OpenReader(t.Context(), store.Location{Data: data}, archives...))
	t.Cleanup(func() { log.Close() })
	return log
}

func writtenFrom(t *testing.T, log audit.Reader, request Request) (report *Report, page string, table [][]string) {
	request.Now = began.AddDate(1, 0, 0).In(testkit.Must(time.LoadLocation("Europe/London")))
	report = testkit.Must(Make(t.Context(), log, request))
	var html, sheet strings.Builder
	check(t, errors.Join(report.WriteHTML(&html), report.WriteCSV(&sheet)))
	return report, html.String(), testkit.Must(csv.NewReader(strings.NewReader(sheet.String())).ReadAll())
}

func wantWords(t *testing.T, in string, wanted ...string) {
	t.Helper()
	for _, words := range wanted {
		if !strings.Contains(in, words) {
			t.Errorf("%q is missing", words)
		}
	}
}

func TestAPatientIsToldOfEachAccess(t *testing.T) {
	report, page, table := written(t, loggedYear(t), Request{About: "p1"})
	var got []string
	for _, row := range table[2:] {
		got = append(got, strings.Join(row[:15], "|"))
	}
	const text = `'=<script>alert(1)</script>\u202e`
	want := []string{
		"allowed|2026-06-01T09:00:00+01:00|ada|ward doctor|leeds|See|lab result|r1|Your care||" + asHeld + "||no|no|",
		"allowed|2026-06-01T11:00:00+01:00|ada|ward doctor|leeds|See|lab result|r1|Your care||" + asHeld + "||no|no|",
		"allowed|2026-06-02T09:00:00+01:00|ada|ward doctor|leeds|Add to or change|lab result|r1|Not stated||" + asHeld + "||no|no|",
		"allowed|2026-06-03T09:00:00+01:00|pau|radiologist|valencia|See|lab result|r1|Second opinion||" + withCode + "||no|yes|ada",
		"allowed|2026-06-22T05:00:00+01:00|ben|emergency clinician|leeds|See|lab result|r1|Emergency care|unconscious on arrival|" + asHeld + "|The privacy office must be told|yes|no|",
		"allowed|2026-07-08T21:00:00+01:00|ada||university|See|lab result|r1|Research||" + anonymous + "||no|no|",
		"allowed|2026-07-08T22:00:00+01:00|pau|radiologist|valencia|Export|lab result|r1|Research||" + underUnknown + "|Mask notes|no|no|",
		"refused|2026-07-08T23:00:00+01:00|pau|radiologist|valencia|See|lab result|r1|Research||||no|no|",
		strings.ReplaceAll("refused|2026-07-09T00:00:00+01:00|#|#|#|#|lab result|r1|#|#|||no|no|", "#", text),
	}
	if diff := cmp.Diff(want, got); diff != "" || len(report.Gaps) > 0 {
		t.Error(diff, report.Gaps)
	}
	const period = "covers 1 June 2026 at 09:00 to 1 June 2027 at 09:00."
	wantWords(t, table[1][16], period)
	wantWords(t, page, period, "4 people or services", "7 times in all", "once in an emergency", "once under a lent right", "refused twice",
		"09:00 to 11:00, twice", "Lent by <bdi>ada", `&lt;script&gt;alert(1)&lt;/script&gt;\u202e`)
	if strings.Contains(page, "<script") || strings.Contains(page, "\u202e") {
		t.Error("a user's text has become markup")
	}
	if *keepPage != "" {
		check(t, os.WriteFile(*keepPage, []byte(page), 0o600))
	}
}

func TestAReportSaysWhatItCouldNotRead(t *testing.T) {
	data := loggedYear(t)
	report, page, _ := written(t, data, Request{About: "p1", Since: began.AddDate(-1, 0, 0), Until: began.Add(24 * time.Hour)})
	wantWords(t, page, "The log began on 1 June 2026 at 09:00", "to 2 June 2026 at 09:00.", "1 person or service", "twice in all")
	if report.Damage != nil {
		t.Error(report.Damage)
	}
	_, page, _ = written(t, data, Request{About: markup})
	wantWords(t, page, "No access to your records was found")

	segment := filepath.Join(data, "audit", "0000000000000001.jsonl")
	lines := strings.SplitAfter(string(testkit.Must(os.ReadFile(segment))), "\n")
	check(t, errors.Join(os.WriteFile(segment, []byte(lines[0]+strings.Join(lines[5:], "")), 0o600), os.RemoveAll(filepath.Join(data, "revisions"))))
	report, page, table := written(t, data, Request{About: "p1"})
	wantWords(t, page, "damaged or missing", "without their role", `Lent right</span></div></td>`)
	if !errors.Is(report.Damage, audit.ErrNotWhole) || table[2][0] != "not read" {
		t.Errorf("got %v and %q", report.Damage, table[2])
	}
}

// archiveAll moves the whole log, which ends on 9 July 2026 at 00:00 in London.
func archiveAll(t *testing.T, data, to string) {
	testkit.Must(store.Archive(t.Context(), store.Location{Data: data}, store.Archiving{Before: began.AddDate(200, 0, 0), To: to}))
}

const archivedPeriod = "The log from 1 June 2026 at 09:00 to 9 July 2026 at 00:00 "

func TestAReportCoversOnlyWhatWasReadOfAnArchivedLog(t *testing.T) {
	data, dir, request := loggedYear(t), t.TempDir(), Request{About: "p1"}
	archiveAll(t, data, dir)
	s := testkit.Must(store.Open(t.Context(), store.Location{Data: data}, "leeds"))
	log := audit.Start(s.Log, slog.New(slog.DiscardHandler), time.Minute)
	lent := &audit.Record{
		Time: began.AddDate(0, 6, 0), Kind: audit.KindDecision, About: "p1",
		Request:  &access.Request{Subject: access.Subject{ID: "pau", Roles: []string{"radiologist"}}},
		Decision: &access.Decision{Allowed: true, Grant: "g"},
	}
	check(t, errors.Join(log.Append(t.Context(), lent), log.Close(), s.Close()))
	want := func(log audit.Reader, accesses, gaps int, words ...string) {
		t.Helper()
		report, page, table := writtenFrom(t, log, request)
		if len(report.Accesses) != accesses || len(report.Gaps) != gaps || report.Damage != nil || len(table) != 2+gaps+accesses {
			t.Errorf("got %d accesses, %q and %v", len(report.Accesses), report.Gaps, report.Damage)
		}
		wantWords(t, page, words...)
	}
	const lender, afterTheCut = "Lent by <bdi>ada", "covers 9 July 2026 at 00:00 to 1 June 2027"
	want(openLog(t, data), 1, 1, archivedPeriod+"is kept in an archive", afterTheCut, lender)
	want(openLog(t, data, dir), 10, 0, "covers 1 June 2026 at 09:00 to 1 June 2027")
	want(openLog(t, "", dir), 9, 1, "not the newer part of the log", "covers 1 June 2026 at 09:00 to 9 July 2026 at 00:00")

	testkit.Must(store.Expire(t.Context(), store.Location{Data: data}, store.Expiry{Before: began.AddDate(0, 3, 0), Archives: []string{dir}, Delete: true}))
	want(openLog(t, data, dir), 1, 1, archivedPeriod+"was deleted", afterTheCut, lender)
	request.Since = began.AddDate(0, 3, 0)
	want(openLog(t, data), 1, 0, lender)
	want(openLog(t, "", dir), 0, 1, "None of the time that was asked for could be searched")
}

// overtaken is a log to which something happens just before each search.
type overtaken struct {
	*store.Reader
	meanwhile func()
}

func (o overtaken) Candidates(ctx context.Context, query audit.Query) iter.Seq2[audit.Line, error] {
	o.meanwhile()
	return o.Reader.Candidates(ctx, query)
}

func TestAReportSaysWhatWasArchivedWhileItWasMade(t *testing.T) {
	data := loggedYear(t)
	_, page, _ := writtenFrom(t, overtaken{openLog(t, data), sync.OnceFunc(func() { archiveAll(t, data, t.TempDir()) })}, Request{About: "p1"})
	wantWords(t, page, archivedPeriod+"is kept in an archive")
}
