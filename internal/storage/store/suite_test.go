package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

// forBothStores runs a test on a new data folder, and again with a new database.
func forBothStores(t *testing.T, test func(t *testing.T, where Location)) {
	t.Run("embedded", func(t *testing.T) { test(t, Location{Data: t.TempDir() + "/a ?#%b"}) })
	t.Run("postgres", func(t *testing.T) { test(t, Location{t.TempDir(), pgtest.Database(t)}) })
}

func open(t *testing.T, where Location) *Store {
	t.Helper()
	s, err := Open(t.Context(), where, "leeds")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

// write appends a record for each detail, and then signs the log.
func write(t *testing.T, s *Store, details ...string) {
	t.Helper()
	log := audit.Start(s.Log, slog.New(slog.DiscardHandler), time.Minute)
	for _, detail := range details {
		if err := log.Append(t.Context(), &audit.Record{ID: audit.NewID(), Kind: audit.KindDecision, Detail: detail}); err != nil {
			t.Error(err)
		}
	}
	if err := log.Close(); err != nil {
		t.Error(err)
	}
}

func reader(t *testing.T, where Location) *Reader {
	r := testkit.Must(OpenReader(t.Context(), where))
	t.Cleanup(func() { r.Close() })
	return r
}

func details(t *testing.T, where Location) (all []string) {
	t.Helper()
	for entry, err := range (audit.Filter{}).Select(t.Context(), reader(t, where)) {
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, entry.Detail)
	}
	return all
}

func verify(t *testing.T, where Location, exported ...audit.Signed) *audit.Report {
	r := reader(t, where)
	return testkit.Must(audit.Verify(t.Context(), r, testkit.Must(r.Keys(t.Context())), exported))
}

func wantSound(t *testing.T, where Location, records uint64) {
	t.Helper()
	if report := verify(t, where); len(report.Faults) > 0 || report.Records != records || report.Signed != records {
		t.Errorf("got %+v, want %d sound records", report, records)
	}
}

// rewrite changes the stored lines of a log that has one segment.
func rewrite(t *testing.T, where Location, change func(lines []string) []string) {
	var lines []string
	for line := range reader(t, where).Lines(t.Context()) {
		lines = append(lines, string(line.Bytes))
	}
	lines = change(lines)
	if where.Database == "" {
		if err := os.WriteFile(dataFiles{where.Data}.segmentPath(1), []byte(strings.Join(append(lines, ""), "\n")), 0o600); err != nil {
			t.Fatal(err)
		}
		return
	}
	statements := "DELETE FROM ward_audit;"
	for i, line := range lines {
		statements += fmt.Sprintf("INSERT INTO ward_audit VALUES (%d, '\\x%x');", i+1, line)
	}
	pgtest.Exec(t, where.Database, statements)
}

func TestRecordsSurviveARestart(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		want := []string{"a", "\x00\n'\\ é😀\u2028", strings.Repeat("long ", 200_000), "d"}
		first := open(t, where)
		write(t, first, want[:3]...)
		first.Close()
		write(t, open(t, where), want[3])
		if wantSound(t, where, 4); !slices.Equal(details(t, where), want) {
			t.Errorf("got %.40q", details(t, where))
		}
	})
}

func TestVerifyingSaysWhereTheLogWasChanged(t *testing.T) {
	rechain := func(lines []string) (forged []string) {
		var head audit.Head
		for _, line := range lines {
			var next []byte
			body := line[strings.Index(line, `"id"`):strings.LastIndex(line, `,"hash"`)]
			next, head = head.Extend(nil, audit.Body("{"+strings.Replace(body, `"c"`, `"x"`, 1)+"}"))
			forged = append(forged, string(next))
		}
		return forged
	}
	forBothStores(t, func(t *testing.T, where Location) {
		write(t, open(t, where), "a", "b", "c", "d", "e")
		var original []string
		rewrite(t, where, func(lines []string) []string { original = lines; return lines })
		for want, change := range map[string]func([]string) []string{
			":3 record 3 does not match its hash": func(l []string) []string { l[2] = strings.Replace(l[2], `"c"`, `"x"`, 1); return l },
			":5 record 5 does not match its hash": func(l []string) []string { l[4] = strings.Replace(l[4], `"e"`, `"e" `, 1); return l },
			":1 record 1 is missing here":         func(l []string) []string { return l[1:] },
			":2 records 2 to 3 are missing here":  func(l []string) []string { return slices.Delete(l, 1, 3) },
			":3 record 3 is missing here":         func(l []string) []string { l[2], l[3] = l[3], l[2]; return l },
			":3 record 2 is out of order":         func(l []string) []string { return slices.Insert(l, 2, l[1]) },
			":2 this line is not a record":        func(l []string) []string { l[1] = l[1][:40]; return l },
			":4 the log ends after record 4":      func(l []string) []string { return l[:4] },
			" the log ends after record 0":        func([]string) []string { return nil },
			":5 record 5 is not the one that":     rechain,
		} {
			rewrite(t, where, func([]string) []string { return change(slices.Clone(original)) })
			if faults := verify(t, where).Faults; len(faults) == 0 || !strings.Contains(faults[0].Place+" "+faults[0].Problem, want) {
				t.Errorf("want %q, got %+v", want, faults)
			}
		}
	})
}

func TestAServerWillNotSignOverACutTail(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		s := open(t, where)
		write(t, s, "a", "b")
		rewrite(t, where, func(lines []string) []string { return lines[:1] })
		if _, err := s.Log.Append(t.Context(), []audit.Body{audit.Body(`{"id":"c"}`)}); err == nil {
			t.Error("a running server went on writing")
		}
		s.Close()
		_, err := Open(t.Context(), where, "leeds")
		testkit.WantError(t, err, "record 2")
	})
}

func TestAnExportedCheckpointAndKeyExposeAWholeNewLog(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		genuine := Location{Data: t.TempDir()}
		write(t, open(t, genuine), "a")
		_, note, err := audit.Newest(t.Context(), reader(t, genuine))
		if err != nil {
			t.Fatal(err)
		}
		mailed := testkit.Must(audit.Tidy([]byte("\uFEFF\r\n" + strings.ReplaceAll(string(note), "\n", " \r\n"))))
		if report := verify(t, genuine, audit.Signed{Place: "kept", Note: mailed}); len(report.Faults) > 0 || report.Checkpoints != 2 {
			t.Errorf("the genuine log: %+v", report)
		}
		write(t, open(t, where), "forged")
		if faults := verify(t, where, audit.Signed{Place: "kept", Note: note}).Faults; len(faults) != 1 || faults[0].Place != "kept" {
			t.Errorf("against the checkpoint: %+v", faults)
		}
		report := testkit.Must(audit.Verify(t.Context(), reader(t, where), testkit.Must(localKeys(genuine.Data)), nil))
		if len(report.Faults) == 0 || !strings.Contains(report.Faults[0].Problem, "not signed by a trusted key") {
			t.Errorf("against the key: %+v", report)
		}
	})
}

func TestAStoreBelongsToOneServerOneSiteAndThisRelease(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		first := open(t, where)
		_, err := Open(t.Context(), where, "leeds")
		testkit.WantError(t, err, "in use by another server")
		first.Close()
		_, err = Open(t.Context(), where, "york")
		testkit.WantError(t, err, `belongs to site "leeds"`)

		again := open(t, where)
		testkit.Must(again.Grants.db.exec(t.Context(), `UPDATE ward_schema SET version = 99`))
		again.Close()
		if _, err := Open(t.Context(), where, "leeds"); !errors.Is(err, audit.ErrNewerFormat) {
			t.Errorf("err = %v", err)
		}
	})
}

func TestAMigrationKeepsTheDataOrChangesNothing(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		s, next := open(t, where), sqlite
		if where.Database != "" {
			next = postgres
		}
		if err := s.Grants.Add(t.Context(), Grant{Grant: access.Grant{ID: "g"}}); err != nil {
			t.Fatal(err)
		}
		next.migrations = append(slices.Clone(next.migrations), `ALTER TABLE ward_grants ADD COLUMN extra TEXT`, `nonsense`)
		testkit.WantError(t, migrate(t.Context(), s.Grants.db, next, "leeds"), fmt.Sprint("migration ", len(next.migrations)))
		next.migrations = next.migrations[:len(next.migrations)-1]
		for range 2 {
			if err := migrate(t.Context(), s.Grants.db, next, "leeds"); err != nil {
				t.Fatal(err)
			}
		}
		if found, err := s.Grants.query(t.Context(), `extra IS NULL`); err != nil || len(found) != 1 {
			t.Errorf("got %v, %v", found, err)
		}
	})
}

func TestSourcesAreKept(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		s, want := open(t, where), model.Source{Site: "leeds", Files: []model.SourceFile{{Path: "global/é.hcl", Text: "# a\n"}}}
		log := audit.Start(s.Log, slog.New(slog.DiscardHandler), time.Minute)
		if err := errors.Join(log.Append(t.Context(), &audit.Record{Kind: audit.KindPolicyLoaded, Revision: want.Revision()}), log.Close()); err != nil {
			t.Fatal(err)
		}
		if faults := verify(t, where).Faults; len(faults) != 1 || !strings.Contains(faults[0].Problem, "is missing") {
			t.Errorf("faults = %+v", faults)
		}
		if err := errors.Join(s.Log.SaveSource(t.Context(), want), s.Log.SaveSource(t.Context(), want)); err != nil {
			t.Fatal(err)
		}
		if got, err := reader(t, where).Source(t.Context(), want.Revision()); err != nil || !cmp.Equal(want, got) {
			t.Errorf("got %+v, %v", got, err)
		}
		wantSound(t, where, 1)
		if _, err := reader(t, where).Source(t.Context(), "../keys/audit\x00"); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("err = %v", err)
		}
	})
}

func TestReplicasThatStartTogetherShareOneChain(t *testing.T) {
	database := pgtest.Database(t)
	t.Run("replicas", func(t *testing.T) {
		for i := range 4 {
			t.Run(fmt.Sprint(i), func(t *testing.T) {
				t.Parallel()
				write(t, open(t, Location{t.TempDir(), database}), slices.Repeat([]string{"a"}, 50)...)
			})
		}
	})
	wantSound(t, Location{Database: database}, 200)
}

func TestADatabaseCannotHideACutByDroppingCheckpointsOrFromANewReplica(t *testing.T) {
	where := Location{t.TempDir(), pgtest.Database(t)}
	write(t, open(t, where), "a", "b")
	rewrite(t, where, func(lines []string) []string { return lines[:1] })
	_, err := Open(t.Context(), Location{t.TempDir(), where.Database}, "leeds")
	testkit.WantError(t, err, "lacks audit record 2")

	pgtest.Exec(t, where.Database, "DELETE FROM ward_checkpoints WHERE segment > 0")
	if report := verify(t, Location{Database: where.Database}); len(report.Faults) == 0 {
		t.Errorf("got %+v", report)
	}
	_, err = reader(t, Location{t.TempDir(), where.Database}).Checkpoints(t.Context())
	testkit.WantError(t, err, "is not the data folder of a replica")
}

func TestADataFolderDoesNotSlipFromOneStoreToTheOther(t *testing.T) {
	embedded, replica := Location{Data: t.TempDir()}, Location{t.TempDir(), pgtest.Database(t)}
	must(t, errors.Join(open(t, embedded).Close(), open(t, replica).Close()))
	_, err := Open(t.Context(), Location{embedded.Data, replica.Database}, "leeds")
	testkit.WantError(t, err, "not carried over")
	_, err = Open(t.Context(), Location{Data: replica.Data}, "leeds")
	testkit.WantError(t, err, "give --database")
	_, err = OpenReader(t.Context(), Location{Data: replica.Data})
	testkit.WantError(t, err, "give --database")
}

func TestALostGrantsFileIsNotTakenForAnEmptyOne(t *testing.T) {
	where := Location{Data: t.TempDir()}
	path := filepath.Join(where.Data, grantsFile)
	must(t, errors.Join(open(t, where).Close(), os.Remove(path)))
	_, err := Open(t.Context(), where, "leeds")
	testkit.WantError(t, err, "put an empty file there")
	must(t, os.WriteFile(path, nil, 0o600))
	open(t, where)
}

func TestABadDatabaseURLDoesNotShowItsPassword(t *testing.T) {
	for _, address := range []string{"postgres://u:secret@[/db", "host=x password=secret", "postgres://127.0.0.1:1/secret@127.0.0.1/db", "postgres://u:secret@127.0.0.1/db?sslmode=nonsense"} {
		if _, err := OpenReader(t.Context(), Location{Database: address}); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", address, err)
		}
	}
}
