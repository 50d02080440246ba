package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/spec/access"
)

var rowsBegan = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// rowRecord is the nth decision, a second after the one before. Each person, resource and patient has ten.
func rowRecord(n int) *audit.Record {
	few := func(prefix string, spread int) string { return fmt.Sprint(prefix, n/(10*spread)*spread+n%spread) }
	return &audit.Record{
		ID: fmt.Sprint("d", n), Time: rowsBegan.Add(time.Duration(n) * time.Second), Kind: audit.KindDecision, About: few("p", 97),
		Caller: "spiffe://leeds/agent/records", Revision: "22e82639017145234b13151e34df9fca", API: "check",
		Request: &access.Request{
			Subject:   access.Subject{ID: few("u", 101), Organisation: "leeds", Roles: []string{"physician"}},
			Resource:  access.Resource{Type: "record", ID: few("r", 89), Attributes: access.Attributes{"unit": "cardiology", "confidentiality": "normal"}},
			Operation: "read", Context: access.Attributes{"purpose": "treatment"},
		},
		Decision: &access.Decision{Allowed: n%7 > 0, Reason: access.ReasonGlobalPermit, Rule: "global/care/team", Level: access.LevelOf(2)},
	}
}

func appendRows(t testing.TB, s *Store, from, to int) {
	for ; from < to; from += 5000 {
		var bodies []audit.Body
		for n := from; n < min(to, from+5000); n++ {
			bodies = append(bodies, testkit.Must(json.Marshal(rowRecord(n))))
		}
		if err := s.Log.Checkpoint(t.Context(), testkit.Must(s.Log.Append(t.Context(), bodies))); err != nil {
			t.Fatal(err)
		}
	}
}

func foundIDs(entries iter.Seq2[audit.Entry, error]) (ids []string, failure error) {
	for entry, err := range entries {
		if err != nil {
			failure = err
			continue
		}
		ids = append(ids, entry.ID)
	}
	return ids, failure
}

func TestASearchOfPostgreSQLEqualsAScanWhateverItsIndexIsLike(t *testing.T) {
	t.Parallel()
	const records = 1400
	ctx, where := t.Context(), Location{t.TempDir(), pgtest.Database(t)}
	s, log, admin := open(t, where), reader(t, where), sessions(t, where.Database)
	fill := func() error {
		indexer := newRowIndexer(s.Log.(*postgresLog).tables)
		indexer.lengths = []uint64{512, 128, 32}
		_, err := indexer.fill(ctx)
		return err
	}
	wantRuns := func(want string) {
		t.Helper()
		if got := queryText(t, admin, `SELECT string_agg(first_seq || '-' || last_seq, ' ' ORDER BY first_seq) FROM ward_audit_index`); got != want {
			t.Errorf("the runs are %s, want %s", got, want)
		}
	}
	// scanned holds what a plain scan finds with each filter.
	var filters []audit.Filter
	var scanned [][]string
	scan := func() {
		var lines []audit.Line
		for line, err := range audit.Read(ctx, log) {
			lines = append(lines, testkit.Must(line, err))
		}
		for _, n := range []int{0, 511, 512, 777, records - 1} {
			r := rowRecord(n)
			filters = append(filters, []audit.Filter{
				{ID: r.ID}, {Subject: r.Request.Subject.ID}, {Resource: "record/" + r.Request.Resource.ID}, {About: r.About, Until: r.Time.Add(1)},
				{Since: r.Time, Until: r.Time.Add(time.Minute), Skim: true}, {After: uint64(n), Before: uint64(n + 3)},
			}...)
		}
		for _, f := range filters {
			scanned = append(scanned, testkit.Must(foundIDs(f.Among(func(yield func(audit.Line, error) bool) {
				_ = slices.ContainsFunc(lines, func(line audit.Line) bool { return !yield(line, nil) })
			}))))
		}
	}
	// compare returns what the searches said of their indexes, and how many lines they read for one id.
	compare := func(state string) (notices string, read int) {
		t.Helper()
		for i, f := range filters {
			query := f.Query()
			query.Notice = func(message string) { notices += message }
			got, err := foundIDs(f.Among(audit.Candidates(ctx, log.Reader, query)))
			if want := scanned[i]; err != nil || len(want) == 0 || !slices.Equal(got, want) {
				t.Fatalf("%s: %+v finds %v, %v; want %v", state, f, got, err, want)
			}
		}
		for range log.Candidates(ctx, audit.Filter{ID: "d100"}.Query()) {
			read++
		}
		return notices, read
	}

	appendRows(t, s, 0, 700)
	must(t, fill())
	wantRuns("1-512 513-640 641-672")
	appendRows(t, s, 700, records)
	scan()
	compare("behind")
	var replicas sync.WaitGroup
	for range 2 {
		replicas.Go(func() {
			if err := fill(); err != nil {
				t.Error(err)
			}
		})
	}
	replicas.Wait()
	must(t, fill())
	const whole = "1-512 513-1024 1025-1152 1153-1280 1281-1312 1313-1344 1345-1376"
	wantRuns(whole)
	if notices, read := compare("whole"); notices != "" || read > 150 {
		t.Errorf("a sound index: %d lines were read; %s", read, notices)
	}
	wantSound(t, where, records)

	for state, content := range map[string]string{
		"empty":          `''`,
		"cut short":      `substring(content FOR 1000)`,
		"another run's":  `(SELECT content FROM ward_audit_index WHERE first_seq = 1025)`,
		"no postings":    `substring(content FOR length(content) - 5000) || decode(repeat('00', 5000), 'hex')`,
		"a block edited": `set_byte(content, 200, get_byte(content, 200) # 1)`,
	} {
		testkit.Must(admin.Exec(`UPDATE ward_audit_index SET content = ` + content + ` WHERE first_seq = 1`))
		if notices, _ := compare(state); !strings.Contains(notices, "(records 1 to 512) was not used") {
			t.Errorf("%s: the searches said %q", state, notices)
		}
		if faults := verify(t, where).Faults; len(faults) != 1 || !strings.Contains(faults[0].Place, "records 1 to 512") {
			t.Errorf("%s: verifying finds %v", state, faults)
		}
		_, _, err := reindexDatabase(ctx, where.Database)
		must(t, err)
		wantSound(t, where, records)
		testkit.Must(admin.Exec(`DELETE FROM ward_audit_index WHERE first_seq = 1`))
		must(t, fill())
		wantRuns(whole)
	}
	testkit.Must(admin.Exec(`ALTER TABLE ward_audit_index RENAME TO away`))
	if _, read := compare("of an earlier schema"); read != records {
		t.Errorf("with no index, %d lines were read", read)
	}
	testkit.Must(admin.Exec(`ALTER TABLE away RENAME TO ward_audit_index; CREATE TABLE kept AS SELECT * FROM ward_audit`))

	for _, loss := range []string{
		"DELETE FROM ward_audit WHERE seq = 101", "DELETE FROM ward_audit WHERE seq > 1300", "DELETE FROM ward_audit WHERE seq BETWEEN 513 AND 1024",
		`UPDATE ward_audit SET line = convert_to(replace(convert_from(line, 'UTF8'), 'd100', 'x100'), 'UTF8') WHERE seq = 101`,
	} {
		testkit.Must(admin.Exec("DELETE FROM ward_audit; INSERT INTO ward_audit SELECT * FROM kept; " + loss))
		if _, err := foundIDs(audit.Filter{ID: "d100"}.Select(ctx, log)); !errors.Is(err, audit.ErrNotWhole) {
			t.Errorf("%s: got %v", loss, err)
		}
	}
	testkit.Must(admin.Exec(`TRUNCATE ward_audit_index`))
	testkit.WantError(t, fill(), "ward_audit:101")
	wantRuns("1-32 33-64 65-96 129-256 257-384 385-512" + strings.TrimPrefix(whole, "1-512"))
}

func TestAReplicaIndexesALogThatHasNoIndex(t *testing.T) {
	t.Parallel()
	where := Location{t.TempDir(), pgtest.Database(t)}
	s := open(t, where)
	appendRows(t, s, 0, 1100)
	s.KeepIndexed(slog.New(slog.DiscardHandler))
	wardtest.Eventually(t, "the index", func() bool {
		return holds(t, where.Database, "max(last_seq) IS NOT DISTINCT FROM 1024 FROM ward_audit_index")
	})
	wantSound(t, where, 1100)
}
