package store

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// The fixtures are what a server of each released format left behind. They are
// never regenerated, and their keys protect nothing.
func TestWhatFormatOneStoredOpensWhole(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		fixture := "testdata/v1/embedded"
		if where.Database != "" {
			fixture = "testdata/v1/postgres"
			pgtest.Exec(t, where.Database, string(testkit.Must(os.ReadFile(fixture+".sql"))))
		}
		must(t, os.CopyFS(filepath.Clean(where.Data), os.DirFS(fixture)))
		wantSound(t, where, 5)

		var records []*audit.Record
		for entry, err := range (audit.Filter{}).Select(t.Context(), reader(t, where)) {
			must(t, err)
			records = append(records, entry.Record)
		}
		const want = "ALLOW  kim@university  read  record/r1  local/records/university_study  level 1  must anonymise"
		if got := records[4].String(); got[22:] != want || records[3].Kind != audit.KindGrantRevoked {
			t.Errorf("got %s, after %s", got, records[3])
		}
		if source := testkit.Must(reader(t, where).Source(t.Context(), records[4].Revision)); len(source.Files) != 3 {
			t.Errorf("source = %+v", source)
		}

		s, err := Open(t.Context(), where, "general")
		must(t, err)
		defer s.Close()
		all := testkit.Must(s.Grants.Page(t.Context(), "", 10))
		live := liveOn(t, s, "r1", time.Now())
		if len(all) != 2 || all[1].Revoked.Reason != "answered" || len(live) != 1 || live[0].To.Subject != "kim@university" {
			t.Errorf("all %+v, live %+v", all, live)
		}
		if got := mayBeFor(t, s, "kim@university", "university", time.Now()); got != live[0].ID {
			t.Errorf("a filter would read the grants %q, want %s", got, live[0].ID)
		}
		write(t, s, "more")
		wantSound(t, where, 6)
	})
}

func TestWhatSchemaThreeStoredOpensWhole(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		fixture := "testdata/v3/embedded"
		if where.Database != "" {
			fixture = "testdata/v3/postgres"
			pgtest.Exec(t, where.Database, string(testkit.Must(os.ReadFile(fixture+".sql"))))
		}
		must(t, os.CopyFS(filepath.Clean(where.Data), os.DirFS(fixture)))
		wantSound(t, where, 3)
		filters := testkit.Must(Records(t.Context(), where, audit.Filter{Kinds: []audit.Kind{audit.KindFilter}, Subject: "kim"}))
		if len(filters) != 1 || filters[0].String()[22:] != "FILTER  kim  read  record  exact" {
			t.Errorf("the filters are %s", filters)
		}

		s, err := Open(t.Context(), where, "local")
		must(t, err)
		defer s.Close()
		lent := liveOn(t, s, "r1", time.Now())[0].ID
		if kims, lees := mayBeFor(t, s, "kim", "", time.Now()), mayBeFor(t, s, "lee", "", time.Now()); kims != lent || lees != "" {
			t.Errorf("kim gets %q and lee %q, want only kim to get %s", kims, lees, lent)
		}
	})
}

func TestAStoredTraceIsReadAndVerified(t *testing.T) {
	where := Location{Data: t.TempDir()}
	must(t, os.CopyFS(where.Data, os.DirFS("testdata/traced-v1")))
	wantSound(t, where, 2)
	found := testkit.Must(Records(t.Context(), where, audit.Filter{Subject: "ada"}))
	if len(found) != 1 || found[0].TraceID != "7d1c0a5e93b24f6a8c3e5b7f10d2a4c6" {
		t.Errorf("got %+v", found)
	}
}
