package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

// day is a time in the past, so that only a test's own records are older than it.
func day(n int) time.Time { return time.Date(2020, 1, n, 0, 0, 0, 0, time.UTC) }

// agedLog is a log whose records a test has dated, with a folder for its archives.
type agedLog struct {
	*testing.T
	where Location
	dir   string
	store *Store
	// decided holds the details of its decisions.
	decided []string
	readers map[string]*Reader
}

func forBothAgedLogs(t *testing.T, test func(l *agedLog)) {
	forBothStores(t, func(t *testing.T, where Location) {
		t.Parallel()
		test(newAgedLog(t, where))
	})
}

func newAgedLog(t *testing.T, where Location) *agedLog {
	return &agedLog{T: t, where: where, dir: filepath.Join(t.TempDir(), "old [logs]"), store: open(t, where), readers: map[string]*Reader{}}
}

func (l *agedLog) append(records ...*audit.Record) {
	l.Helper()
	var bodies []audit.Body
	for _, record := range records {
		record.ID = audit.NewID()
		bodies = append(bodies, testkit.Must(record.Encode()))
	}
	must(l.T, l.store.Log.Checkpoint(l.Context(), testkit.Must(l.store.Log.Append(l.Context(), bodies))))
}

// add writes a policy and two decisions, which in a data folder make a segment.
func (l *agedLog) add(at time.Time) (revision string) {
	l.Helper()
	source := model.Source{Site: "leeds", Files: []model.SourceFile{{Path: "a.hcl", Text: "# " + at.Format(time.DateOnly)}}}
	must(l.T, l.store.Log.SaveSource(l.Context(), source))
	records := []*audit.Record{{Time: at, Kind: audit.KindPolicyLoaded, Revision: source.Revision()}}
	for range 2 {
		l.decided = append(l.decided, fmt.Sprint("d", len(l.decided)))
		records = append(records, &audit.Record{Time: at, Kind: audit.KindDecision, Revision: source.Revision(), About: "pat", Detail: l.decided[len(l.decided)-1]})
	}
	l.append(records...)
	if log, ok := l.store.Log.(*fileLog); ok {
		must(l.T, log.closeSegment())
	}
	return source.Revision()
}

func (l *agedLog) archive(before time.Time) Moved {
	l.Helper()
	moved, err := Archive(l.Context(), l.where, Archiving{Before: before, To: l.dir})
	must(l.T, err)
	return moved
}

func (l *agedLog) expire(before time.Time) (Moved, error) {
	return Expire(l.Context(), l.where, Expiry{Before: before, Archives: []string{l.dir}, Delete: true})
}

func (l *agedLog) restart() {
	must(l.T, l.store.Close())
	l.store = open(l.T, l.where)
}

// faultsOf is "" for a log that verifies.
func faultsOf(t *testing.T, where Location, archives ...string) (faults string) {
	t.Helper()
	log := testkit.Must(OpenReader(t.Context(), where, archives...))
	defer log.Close()
	return faultsIn(t, log)
}

func faultsIn(t *testing.T, log audit.Reader) (faults string) {
	report, err := audit.Verify(t.Context(), log, testkit.Must(log.Keys(t.Context())), nil)
	if err != nil {
		return err.Error()
	}
	for _, fault := range report.Faults {
		faults += fault.Error() + "\n"
	}
	return faults
}

func decisionsIn(t *testing.T, where Location, filter audit.Filter, archives ...string) (details []string, _ error) {
	log := testkit.Must(OpenReader(t.Context(), where, archives...))
	defer log.Close()
	return selectDecisions(t, log, filter)
}

func selectDecisions(t *testing.T, log audit.Reader, filter audit.Filter) (details []string, _ error) {
	filter.Kinds = []audit.Kind{audit.KindDecision}
	for entry, err := range filter.Select(t.Context(), log) {
		if err != nil {
			return details, err
		}
		details = append(details, entry.Detail)
	}
	return details, nil
}

// reader stays open while the log is archived, as a console's does.
func (l *agedLog) reader(archives ...string) *Reader {
	name := strings.Join(archives, " ")
	if l.readers[name] == nil {
		log := testkit.Must(OpenReader(l.Context(), l.where, archives...))
		l.Cleanup(func() { log.Close() })
		l.readers[name] = log
	}
	return l.readers[name]
}

// wantDecisions wants a log that verifies, and in which a scan and a search both find the decisions.
func (l *agedLog) wantDecisions(want []string, archives ...string) {
	l.Helper()
	log := l.reader(archives...)
	if faults := faultsIn(l.T, log); faults != "" {
		l.Fatalf("with the archives %v:\n%s", archives, faults)
	}
	for _, filter := range []audit.Filter{{}, {About: "pat"}} {
		if got, err := selectDecisions(l.T, log, filter); err != nil || !slices.Equal(got, want) {
			l.Fatalf("with the archives %v, %+v finds %v, %v; want %v", archives, filter, got, err, want)
		}
	}
}

func (l *agedLog) oldest() uint64 {
	var live liveLog = liveFiles{dataFiles: dataFiles{l.where.Data}}
	if log, ok := l.store.Log.(*postgresLog); ok {
		live = &liveTables{postgresLog: log}
	}
	return testkit.Must(live.oldest(l.Context()))
}

func TestArchivingMovesOnlyOldRecordsAndLosesNone(t *testing.T) {
	forBothAgedLogs(t, func(l *agedLog) {
		for n := 1; n <= 3; n++ {
			l.add(day(n))
		}
		if moved := l.archive(day(1)); moved.Archives != 0 {
			l.Errorf("moved %+v, which is not from before the time", moved)
		}
		want := audit.Period{First: 1, Last: 6, From: day(1), Until: day(2)}
		if moved := l.archive(day(3)); moved.Period != want || l.oldest() != 7 {
			l.Errorf("moved %+v, and the oldest left is %d", moved, l.oldest())
		}
		l.wantDecisions(l.decided[4:])
		l.wantDecisions(l.decided, l.dir)
		if unread := verify(l.T, l.where).Unread; !slices.Equal(unread, []audit.Period{want}) {
			l.Errorf("unread: %+v", unread)
		}
		if again := l.archive(day(3)); again.Archives != 0 {
			l.Errorf("moved %+v again", again)
		}

		// Now with no server, and with the first record of an archiving among what is moved.
		must(l.T, l.store.Close())
		if moved := l.archive(time.Now().Add(time.Hour)); moved.First != 7 || moved.Last != 10 {
			l.Errorf("moved %+v", moved)
		}
		l.wantDecisions(nil)
		l.restart()
		l.add(day(4))
		l.wantDecisions(l.decided[6:])
		l.wantDecisions(l.decided, l.dir)

		alone, err := decisionsIn(l.T, Location{}, audit.Filter{About: "pat"}, l.dir)
		if faults := faultsOf(l.T, Location{}, l.dir); faults != "" || err != nil || !slices.Equal(alone, l.decided[:6]) {
			l.Errorf("the archive alone has %v, %v, %s", alone, err, faults)
		}
	})
}

func TestAQuietSitesOpenSegmentIsArchived(t *testing.T) {
	l := newAgedLog(t, Location{Data: t.TempDir()})
	l.append(&audit.Record{Time: day(1), Kind: audit.KindSignedIn})
	if moved := l.archive(day(2)); moved.Last != 1 || l.oldest() != 2 {
		t.Errorf("moved %+v", moved)
	}
	// The server has written nothing since, and still holds a head that is now archived.
	must(t, l.store.Log.Checkpoint(t.Context(), audit.Head{Seq: 1}))
	l.restart()
	l.add(day(3))
	l.wantDecisions(l.decided, l.dir)
}

func TestAReplicaWhoseLastRecordWasArchivedCarriesOn(t *testing.T) {
	database := pgtest.Database(t)
	idle, stopped, busy := newAgedLog(t, Location{t.TempDir(), database}), newAgedLog(t, Location{t.TempDir(), database}), newAgedLog(t, Location{t.TempDir(), database})
	idle.add(day(1))
	stopped.add(day(1))
	busy.add(day(1))
	must(t, stopped.store.Close())
	busy.archive(day(2))
	stopped.restart()
	for _, replica := range []*agedLog{idle, stopped, busy} {
		replica.add(day(2))
		if faults := faultsOf(t, replica.where) + faultsOf(t, replica.where, busy.dir); faults != "" {
			t.Error(faults)
		}
	}
	// A record that is lost after the cut is still missed.
	pgtest.Exec(t, database, `DELETE FROM ward_audit WHERE seq = 13`)
	_, err := idle.store.Log.Append(t.Context(), []audit.Body{audit.Body(`{"id":"a"}`)})
	testkit.WantError(t, err, "lacks audit record 13")
}

func TestRemovingRecordsByHandIsStillAFault(t *testing.T) {
	forBothAgedLogs(t, func(l *agedLog) {
		for n := 1; n <= 3; n++ {
			l.add(day(n))
		}
		l.archive(day(2))
		if l.where.Database == "" {
			must(l.T, os.Remove(dataFiles{l.where.Data}.segmentPath(4)))
		} else {
			pgtest.Exec(l.T, l.where.Database, `DELETE FROM ward_audit WHERE seq <= 6`)
		}
		for _, archives := range [][]string{nil, {l.dir}} {
			_, err := decisionsIn(l.T, l.where, audit.Filter{About: "pat"}, archives...)
			if faults := faultsOf(l.T, l.where, archives...); !strings.Contains(faults, "records 4 to 6 are missing") || !errors.Is(err, audit.ErrNotWhole) {
				l.Errorf("faults: %s; a search: %v", faults, err)
			}
		}
		if _, err := Archive(l.Context(), l.where, Archiving{Before: day(9), To: l.dir}); !errors.Is(err, audit.ErrNotWhole) || l.oldest() != 7 {
			l.Errorf("archiving signed the loss away: %v", err)
		}
	})
}

func TestACutThatIsForgedOrGoneIsAFault(t *testing.T) {
	l := newAgedLog(t, Location{Data: t.TempDir()})
	l.add(day(1))
	l.add(day(2))
	l.archive(day(2))
	log := l.store.Log.(*fileLog)
	note := testkit.Must(os.ReadFile(log.cutPath()))
	genuine := testkit.Must(audit.UnverifiedCheckpoint(note))
	unrecorded := *genuine.Cut
	unrecorded.Expired = unrecorded.Archived
	for want, forged := range map[string][]byte{
		"damaged or forged":             bytes.Replace(note, []byte(`"seq":3`), []byte(`"seq":6`), 1),
		"does not record the archiving": log.signCut(genuine.Head, unrecorded),
		"records 1 to 3 are missing":    log.seal(genuine.Head),
	} {
		must(t, os.WriteFile(log.cutPath(), forged, 0o600))
		if faults := faultsOf(t, l.where); !strings.Contains(faults, want) {
			t.Errorf("want %q, got %s", want, faults)
		}
	}
}

func TestAnyChangeToAnArchiveIsNoticed(t *testing.T) {
	l := newAgedLog(t, Location{Data: t.TempDir()})
	for n := 1; n <= 3; n++ {
		l.add(day(n))
	}
	l.archive(day(4))
	var paths []string
	must(t, filepath.WalkDir(l.dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && entry.Name() != ".lock" {
			paths = append(paths, path)
		}
		return err
	}))
	if len(paths) != 18 {
		t.Fatalf("the files are %v", paths)
	}
	wantNoticed := func(change string) {
		t.Helper()
		if faultsOf(t, l.where, l.dir) == "" {
			t.Errorf("%s was not noticed", change)
		}
		if got, err := decisionsIn(t, l.where, audit.Filter{About: "pat"}, l.dir); err == nil && !slices.Equal(got, l.decided) {
			t.Errorf("after %s, a search finds only %v", change, got)
		}
	}
	for _, path := range paths {
		content := testkit.Must(os.ReadFile(path))
		for _, at := range []int{0, len(content) / 2, len(content) - 10} {
			edited := slices.Clone(content)
			edited[at] ^= 1
			must(t, os.WriteFile(path, edited, 0o600))
			wantNoticed(fmt.Sprintf("an edit to byte %d of %s", at, path))
		}
		must(t, os.WriteFile(path, content[:len(content)/2], 0o600))
		wantNoticed("cutting " + path)
		must(t, os.Remove(path))
		wantNoticed("removing " + path)
		must(t, os.WriteFile(path, content, 0o600))
	}
	swap := func(suffixes ...string) {
		for _, suffix := range suffixes {
			a, b := shelf(l.dir).path(1, suffix), shelf(l.dir).path(4, suffix)
			must(t, errors.Join(os.Rename(a, a+"~"), os.Rename(b, a), os.Rename(a+"~", b)))
		}
	}
	for _, suffixes := range [][]string{{archiveSuffix}, {indexSuffix}, {manifestSuffix}, {archiveSuffix, indexSuffix, manifestSuffix}} {
		swap(suffixes...)
		wantNoticed(fmt.Sprint("swapping ", suffixes))
		swap(suffixes...)
	}
	l.wantDecisions(l.decided, l.dir)

	other := newAgedLog(t, Location{Data: t.TempDir()})
	for n := 1; n <= 3; n++ {
		other.add(day(n))
	}
	_, err := Archive(t.Context(), other.where, Archiving{Before: day(4), To: l.dir})
	testkit.WantError(t, err, "another log's")
	other.archive(day(4))
	_, err = Expire(t.Context(), l.where, Expiry{Before: day(9), Archives: []string{other.dir}, Delete: true})
	testkit.WantError(t, err, "another log's")
	l.dir = other.dir
	wantNoticed("another log's archive")
}

func TestACopyThatIsNotSoundRemovesNothing(t *testing.T) {
	forBothAgedLogs(t, func(l *agedLog) {
		l.add(day(1))
		_, err := Archive(l.Context(), l.where, Archiving{Before: day(2), To: l.dir, Step: func(done string) {
			if path, wrote := strings.CutPrefix(done, "wrote "); wrote {
				must(l.T, os.Truncate(path, 150))
			}
		}})
		if err == nil || l.oldest() != 1 {
			l.Errorf("got %v, and the oldest record is %d", err, l.oldest())
		}
		l.wantDecisions(l.decided)
	})
}

func TestArchivesMayLieInSeveralFolders(t *testing.T) {
	l := newAgedLog(t, Location{Data: t.TempDir()})
	first := l.dir
	l.add(day(1))
	l.add(day(2))
	l.archive(day(2))
	l.dir = t.TempDir()
	l.archive(day(3))
	l.wantDecisions(l.decided, l.dir, first)
	if faults := faultsOf(t, l.where, l.dir); !strings.Contains(faults, "in a folder that was not given") {
		t.Errorf("faults: %s", faults)
	}
	testkit.Must(Expire(t.Context(), l.where, Expiry{Before: day(2), Archives: []string{l.dir, first}, Delete: true}))
	l.wantDecisions(l.decided[2:], l.dir)
}

func TestTwoArchiversAndAWriterKeepOneChain(t *testing.T) {
	forBothAgedLogs(t, func(l *agedLog) {
		l.add(day(1))
		var archivers sync.WaitGroup
		for range 2 {
			archivers.Go(func() {
				for range 3 {
					if _, err := Archive(l.Context(), l.where, Archiving{Before: time.Now(), To: l.dir}); err != nil && !errors.Is(err, ErrBusy) {
						l.Error(err)
					}
				}
			})
		}
		for range 10 {
			l.add(day(1))
			if faults := faultsOf(l.T, l.where); faults != "" {
				l.Error(faults)
			}
		}
		archivers.Wait()
		l.wantDecisions(l.decided, l.dir)
	})
}

func TestASecondArchiverIsKeptOut(t *testing.T) {
	forBothAgedLogs(t, func(l *agedLog) {
		l.add(day(1))
		first, _, err := openLive(l.Context(), l.where)
		must(l.T, err)
		defer first.close()
		ctx, cancel := context.WithTimeout(l.Context(), 200*time.Millisecond)
		defer cancel()
		if moved, err := Archive(ctx, l.where, Archiving{Before: day(2), To: l.dir}); err == nil {
			l.Errorf("moved %+v", moved)
		}
	})
}

func TestAReadingThatArchivingOvertakesIsNoAlarm(t *testing.T) {
	l := newAgedLog(t, Location{Data: t.TempDir()})
	l.add(day(1))
	l.add(day(2))
	var last error
	for line, err := range audit.Read(t.Context(), reader(t, l.where)) {
		last = err
		if err == nil && line.Number == 1 {
			l.archive(day(3))
		}
	}
	if !errors.Is(last, audit.ErrMoved) {
		t.Errorf("got %v", last)
	}
}

func TestExpiryIsToldFromLoss(t *testing.T) {
	forBothAgedLogs(t, func(l *agedLog) {
		var revisions []string
		for n := 1; n <= 4; n++ {
			revisions = append(revisions, l.add(day(n)))
		}
		for n := 2; n <= 4; n++ {
			l.archive(day(n))
		}
		if would := testkit.Must(Expire(l.Context(), l.where, Expiry{Before: day(3), Archives: []string{l.dir}})); would.Last != 6 {
			l.Errorf("would delete %+v", would)
		}
		l.wantDecisions(l.decided, l.dir)

		lost := shelf(l.dir).path(4, archiveSuffix)
		must(l.T, os.Rename(lost, lost+"~"))
		if _, err := l.expire(day(3)); !errors.Is(err, audit.ErrNotWhole) {
			l.Errorf("a loss passed for expiry: %v", err)
		}
		must(l.T, os.Rename(lost+"~", lost))

		want := audit.Period{First: 1, Last: 6, From: day(1), Until: day(2), Expired: true}
		if expired := testkit.Must(l.expire(day(3))); expired.Period != want || verify(l.T, l.where).Unread[0] != want {
			l.Errorf("expired %+v", expired)
		}
		l.wantDecisions(l.decided[4:], l.dir)
		left := testkit.Must(shelves{shelf(l.dir)}.list(archiveSuffix, 0, 99))
		if _, err := shelf(l.dir).revisions().Source(l.Context(), revisions[0]); len(left) != 1 || !errors.Is(err, fs.ErrNotExist) {
			l.Errorf("left %v, and the first revision: %v", left, err)
		}
		if faults := faultsOf(l.T, Location{}, l.dir); faults != "" {
			l.Error(faults)
		}

		// The record of the expiry can itself be archived, and the next archive is still missed.
		l.archive(time.Now())
		l.restart()
		l.wantDecisions(l.decided[4:], l.dir)
		for _, suffix := range []string{archiveSuffix, indexSuffix, manifestSuffix} {
			must(l.T, os.Remove(shelf(l.dir).path(7, suffix)))
		}
		if faults := faultsOf(l.T, l.where, l.dir); !strings.Contains(faults, "records 7 to 9, which were archived and have not expired") {
			l.Errorf("faults: %s", faults)
		}
	})
}

func TestTheGrantsThatAreLiveAtACutAreCarriedOverIt(t *testing.T) {
	forBothAgedLogs(t, func(l *agedLog) {
		grant := func(kind audit.Kind, id string, at, until int, detail string) *audit.Record {
			return &audit.Record{Time: day(at), Kind: kind, Grant: &access.Grant{ID: id, ValidUntil: day(until)}, Detail: detail}
		}
		revision := l.add(day(1))
		start := &audit.Record{Time: day(1), Kind: audit.KindPolicyLoaded, API: audit.AtStart, Revision: revision}
		l.append(
			grant(audit.KindGrantMade, "before the restart", 1, 90, audit.FromGrantsFile), start, grant(audit.KindGrantMade, "filed", 1, 90, audit.FromGrantsFile),
			grant(audit.KindGrantMade, "live", 1, 90, ""), grant(audit.KindGrantMade, "over", 1, 2, ""), grant(audit.KindGrantMade, "revoked", 1, 90, ""),
			grant(audit.KindGrantMade, "later", 1, 15, ""), grant(audit.KindGrantRevoked, "revoked", 2, 90, ""))
		l.add(day(10))
		l.archive(day(11))
		l.add(day(20))
		l.archive(time.Now())
		testkit.Must(l.expire(day(11)))
		log := reader(l.T, l.where)
		cut := testkit.Must(audit.CutOf(l.Context(), log))
		for edge, want := range map[audit.Edge]string{cut.Expired: "filed live later", cut.Archived: ""} {
			var ids []string
			for _, line := range testkit.Must(audit.CarriedTo(l.Context(), log, edge)) {
				if record := testkit.Must(audit.Parse(line.Bytes)); record.Grant != nil {
					ids = append(ids, record.Grant.ID)
				}
			}
			if got := strings.Join(ids, " "); got != want {
				l.Errorf("after record %d: got %q, want %q", edge.Seq, got, want)
			}
		}
		if name := carriedPrefix + cut.Archived.Carried.String(); l.where.Database == "" {
			appendTo(l.T, dataFiles{l.where.Data}.sourcePath(name), " ")
		} else {
			pgtest.Exec(l.T, l.where.Database, `DELETE FROM ward_revisions WHERE revision = '`+name+`'`)
		}
		if faults := faultsOf(l.T, l.where); !strings.Contains(faults, "the grants that were live") {
			l.Errorf("faults: %s", faults)
		}
	})
}

// The fixture is a log of which one archive has expired and two are kept. It is never regenerated.
func TestWhatArchiveFormatOneStoredOpensWhole(t *testing.T) {
	root := t.TempDir()
	must(t, os.CopyFS(root, os.DirFS("testdata/archive-v1")))
	l := newAgedLog(t, Location{Data: filepath.Join(root, "data")})
	l.dir, l.decided = filepath.Join(root, "archive"), []string{"d2", "d3", "d4", "d5", "d6", "d7"}
	l.wantDecisions(l.decided, l.dir)
	l.archive(day(5))
	testkit.Must(l.expire(day(3)))
	l.wantDecisions(l.decided[2:], l.dir)
}

func TestExpiryTouchesNothingButThisLogsArchives(t *testing.T) {
	l, other := newAgedLog(t, Location{Data: t.TempDir()}), newAgedLog(t, Location{Data: t.TempDir()})
	other.add(day(1))
	l.add(day(1))
	l.add(day(2))
	l.archive(day(2))
	expire := func(also string) error {
		_, err := Expire(t.Context(), l.where, Expiry{Before: day(2), Archives: []string{l.dir, also}, Delete: true})
		return err
	}
	for _, data := range []string{l.where.Data, other.where.Data} {
		for _, dir := range []string{data, filepath.Join(data, auditFolder), filepath.Join(data, revisionsFolder)} {
			testkit.WantError(t, expire(dir), "a server's own files")
			_, err := Archive(t.Context(), l.where, Archiving{Before: day(3), To: dir})
			testkit.WantError(t, err, "a server's own files")
		}
	}

	stranger := t.TempDir()
	kept := []string{shelf(stranger).revisions().sourcePath(strings.Repeat("a", 32)), shelf(l.dir).revisions().sourcePath("notes")}
	for _, path := range kept {
		must(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, nil, 0o600)))
	}
	must(t, expire(stranger))
	for _, path := range kept {
		testkit.Must(os.Stat(path))
	}
	if _, err := os.Stat(shelf(stranger).checkpointPath()); err == nil {
		t.Error("a folder with no archive was given a checkpoint")
	}
	l.wantDecisions(l.decided[2:], l.dir)
	other.wantDecisions(other.decided)
}

func TestArchivesThatAreReadAloneSayWhatFollowsThem(t *testing.T) {
	l := newAgedLog(t, Location{Data: t.TempDir()})
	l.add(day(1))
	l.add(day(2))
	l.archive(day(2))
	got := testkit.Must(audit.Unread(t.Context(), testkit.Must(OpenReader(t.Context(), Location{}, l.dir)), day(9)))
	if want := []audit.Period{{First: 4, From: day(1), Live: true}}; !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}
