package console

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/spec/access"
)

const firstSegment = "audit/0000000000000001.jsonl"

// longLog has every thousandth line damaged, and returns the ids that a search must find.
func longLog(lines int, match func(i int) bool) (log string, want []string) {
	var out []byte
	var head audit.Head
	for i := range lines {
		if i%1000 == 500 {
			out = append(out, "damaged\n"...)
			continue
		}
		record := audit.Record{ID: fmt.Sprint("r", i), Time: time.Unix(int64(i), 0), Kind: audit.KindDecision,
			Request: &access.Request{Subject: access.Subject{ID: fmt.Sprint("u", i%400)}}, Decision: &access.Decision{Allowed: i >= 50}}
		out, head = head.Extend(out, testkit.Must(json.Marshal(record)))
		if out = append(out, '\n'); match(i) {
			want = append(want, record.ID)
		}
	}
	slices.Reverse(want)
	return string(out), want
}

func TestPagesHoldEachMatchOnceWhileTheLogGrows(t *testing.T) {
	const lines = 18000 // More than two stretches.
	for name, test := range map[string]struct {
		query object
		match func(i int) bool
	}{
		"spread thinly":    {object{"subject": "u7"}, func(i int) bool { return i%400 == 7 }},
		"two pages, early": {object{"allowed": false}, func(i int) bool { return i < 50 }},
		"across a stretch": {object{"since": time.Unix(lines-1100, 0), "until": time.Unix(lines-1000, 0)}, func(i int) bool { return i >= lines-1100 && i < lines-1000 }},
		"none":             {object{"subject": "nobody"}, func(int) bool { return false }},
	} {
		data := t.TempDir()
		log, want := longLog(lines, test.match)
		write(t, data, firstSegment, log)
		c := serve(t, optionsFor(t, healthAgents, data))
		var got []string
		unreadable := 0
		for more := true; more; {
			page := call[found](c, "search", test.query)
			if more = page.Older != 0; len(page.Rows) > pageRows || more && len(page.Rows) < pageRows || got != nil && len(page.Rows) == 0 {
				t.Fatalf("%s: a page has %d rows", name, len(page.Rows))
			}
			for _, row := range page.Rows {
				got = append(got, row.ID)
			}
			test.query["before"], unreadable = page.Older, unreadable+page.Unreadable
			again, _ := longLog(30, test.match)
			log += again
			write(t, data, firstSegment, log)
		}
		if diff := cmp.Diff(want, got); diff != "" || unreadable != lines/1000 {
			t.Errorf("%s: %d unreadable lines\n%s", name, unreadable, diff)
		}
	}
}

func TestSearchFindsWhatTheFilterDoes(t *testing.T) {
	options := optionsFor(t, healthAgents, demoData(t))
	c := serve(t, options)
	for _, test := range []struct {
		query  object
		filter audit.Filter
	}{
		{object{}, audit.Filter{}},
		{object{"kind": "grant_made"}, audit.Filter{Kinds: []audit.Kind{audit.KindGrantMade}}},
		{object{"levels": []int{0}}, audit.Filter{Levels: []int{0}}},
		{object{"allowed": false}, audit.Filter{Allowed: new(false)}},
		{object{"allowed": true, "levels": []int{1}}, audit.Filter{Allowed: new(true), Levels: []int{1}}},
		{object{"caller": "spiffe://birmingham/agent/database"}, audit.Filter{Caller: "spiffe://birmingham/agent/database"}},
	} {
		var got, want []string
		for entry, err := range test.filter.Select(t.Context(), options.Log) {
			want = slices.Insert(want, 0, testkit.Must(entry, err).ID)
		}
		for test.query["before"] != 0 {
			page := call[found](c, "search", test.query)
			for _, row := range page.Rows {
				got = append(got, row.ID)
			}
			test.query["before"] = page.Older
		}
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%v: got %d records, want %d", test.query, len(got), len(want))
		}
	}
}

func TestRecordsAreExplainedUnderTheirOwnRevision(t *testing.T) {
	dir := copyOf(t, healthAgents)
	write(t, dir, "sites/birmingham/new.hcl", closed)
	c := serve(t, optionsFor(t, dir, demoData(t)))
	rows, lent := call[found](c, "search", object{"kind": "decision", "resource": "case/c7"}).Rows, 0
	for _, row := range rows {
		got := call[recalled](c, "record", object{"id": row.ID})
		then := got.Record.Decision
		if got.Answer == nil || got.Answer.Revision != got.Record.Revision || got.Answer.Decision.Rule != then.Rule || got.Answer.Decision.Grant != then.Grant {
			t.Errorf("%v: got %+v", then, got)
		}
		if then.Grant != "" {
			lent++
		}
	}
	if len(rows) < 3 || lent == 0 {
		t.Errorf("%d records, %d by a grant", len(rows), lent)
	}
	c.refuses("record", object{"id": "x"}, `no record "x"`)
	c.refuses("search", object{"kind": "x"}, "no kind")
}

func TestARecordThatCannotBeExplainedIsStillShown(t *testing.T) {
	for words, damage := range map[string]func(data string){
		"cannot read revision": func(data string) { os.RemoveAll(filepath.Join(data, "revisions")) },
		"decides it otherwise": func(data string) {
			write(t, data, firstSegment, strings.ReplaceAll(read(data, firstSegment), `"purpose":"emergency"`, `"purpose":"diagnosis"`))
		},
	} {
		dir, data := copyOf(t, healthAgents), copyOf(t, demoData(t))
		write(t, dir, "global/new.hcl", closed)
		damage(data)
		c := serve(t, optionsFor(t, dir, data))
		id := call[found](c, "search", object{"obligation": "review"}).Rows[0].ID
		if got := call[recalled](c, "record", object{"id": id}); got.Answer != nil || !got.Record.Allowed() || !strings.Contains(got.Unexplained, words) {
			t.Errorf("got %+v, want %q", got, words)
		}
	}
}

func TestReplayAgreesWithTheCommand(t *testing.T) {
	c, candidate := serve(t, optionsFor(t, healthAgents, demoData(t))), copyOf(t, healthAgents)
	if got := call[replayed](c, "replay", nil); got.Requests == 0 || got.Unchanged != got.Requests {
		t.Errorf("with no edit: %+v", got)
	}
	write(t, candidate, "sites/birmingham/new.hcl", closed)
	want, _ := wardtest.Build(t).Run(t, 0, "dry-run", candidate, "--site", "birmingham", "--replay", demoData(t))
	got := call[replayed](c, "replay", object{"edits": edits{"sites/birmingham/new.hcl": closed}})
	if len(got.Sections) != 1 || !strings.Contains(want, got.Summary) || !strings.Contains(want, got.Sections[0].Title+": "+got.Sections[0].Tally) {
		t.Errorf("got %+v, want\n%s", got, want)
	}
	if got := call[replayed](c, "replay", object{"since": time.Now().Add(time.Hour)}); got.Requests != 0 {
		t.Errorf("the future has %d requests", got.Requests)
	}
}

func TestTheConsoleSaysWhatIsArchived(t *testing.T) {
	const words = "are archived and were not read"
	where, dir := store.Location{Data: copyOf(t, demoData(t))}, t.TempDir()
	options := optionsFor(t, healthAgents, where.Data)
	c, decisions := serve(t, options), object{"kind": "decision"}
	before := call[found](c, "search", decisions)
	testkit.Must(store.Archive(t.Context(), where, store.Archiving{Before: time.Now().AddDate(200, 0, 0), To: dir}))
	got, unread := call[found](c, "search", decisions), call[totals](c, "totals", decisions).Unread
	if len(got.Rows) > 0 || got.NotWhole != "" || len(unread) != 1 || !strings.Contains(unread[0], words) {
		t.Errorf("without the archive: %+v, %v", got, unread)
	}
	options.Log = testkit.Must(store.OpenReader(t.Context(), where, dir))
	c = serve(t, options)
	got, unread = call[found](c, "search", decisions), call[totals](c, "totals", decisions).Unread
	if len(got.Rows) != len(before.Rows) || got.Rows[0].ID != before.Rows[0].ID || got.NotWhole != "" || len(unread) > 0 {
		t.Errorf("with the archive: %+v, %v", got, unread)
	}
}

func TestEveryViewSaysThatTheLogIsNotWhole(t *testing.T) {
	const words = "the audit log is not whole"
	data := copyOf(t, demoData(t))
	c := serve(t, optionsFor(t, healthAgents, data))
	whole := call[found](c, "search", object{"kind": "decision"})
	if whole.NotWhole != "" || call[recalled](c, "record", object{"id": whole.Rows[0].ID}).NotWhole != "" {
		t.Errorf("a whole log: %s", whole.NotWhole)
	}
	_, rest, _ := strings.Cut(read(data, firstSegment), "\n")
	write(t, data, firstSegment, rest)
	for _, query := range []object{{}, {"subject": "nobody"}, {"before": 3}} {
		if got := call[found](c, "search", query); !strings.Contains(got.NotWhole, words) {
			t.Errorf("%v: got %+v", query, got)
		}
	}
	if got := call[recalled](c, "record", object{"id": whole.Rows[0].ID}); !strings.Contains(got.NotWhole, words) {
		t.Errorf("got %+v", got)
	}
	c.refuses("record", object{"id": "x"}, words)
	c.refuses("replay", nil, words)
}
