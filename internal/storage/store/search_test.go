package store

import (
	"bytes"
	"errors"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
	"github.com/wardpolicy/ward/internal/testing/logtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// indexedLog is a log of four segments, each of several blocks.
type indexedLog struct {
	*Store
	where    Location
	records  []*audit.Record
	segments []logfile.File
}

func newIndexedLog(t *testing.T, seed uint64) *indexedLog {
	l := &indexedLog{where: Location{Data: t.TempDir()}, records: logtest.Records(rand.New(rand.NewPCG(seed, 0)), 800)}
	l.Store = open(t, l.where)
	l.Log.(*fileLog).segmentBytes = 60_000
	for some := range slices.Chunk(l.records, 200) {
		l.add(t, some)
	}
	l.segments = testkit.Must(dataFiles{l.where.Data}.segments())
	if built, of, err := Reindex(t.Context(), l.where); built != 4 || of != 4 || err != nil {
		t.Fatalf("indexed %d of %d: %v", built, of, err)
	}
	return l
}

func (l *indexedLog) add(t *testing.T, records []*audit.Record) {
	must(t, l.Log.Checkpoint(t.Context(), testkit.Must(l.Log.Append(t.Context(), logtest.Bodies(records)))))
}

// search returns what a filter finds by the index, and fails unless a scan finds the same.
func (l *indexedLog) search(t *testing.T, filter audit.Filter) (found []string, notices string) {
	t.Helper()
	log := reader(t, l.where)
	log.Notice = func(message string) { notices += message }
	found = logtest.Found(filter.Select(t.Context(), log))
	if want := logtest.Found(filter.Among(audit.Read(t.Context(), log))); !slices.Equal(found, want) {
		t.Fatalf("%+v: the index gives %d, and a scan %d:\n%.2000q\n%.2000q", filter, len(found), len(want), found, want)
	}
	return found, notices
}

// changeFile changes a file, and its time by so much.
func changeFile(t *testing.T, path string, later time.Duration, change func([]byte) []byte) {
	at := testkit.Must(os.Stat(path)).ModTime().Add(later)
	must(t, errors.Join(os.WriteFile(path, change(testkit.Must(os.ReadFile(path))), 0o600), os.Chtimes(path, at, at)))
}

func TestEveryIndexedSearchEqualsAScan(t *testing.T) {
	other := newIndexedLog(t, 99)
	replace := func(f logfile.File, with logfile.File) {
		must(t, os.WriteFile(f.IndexPath(), testkit.Must(os.ReadFile(with.IndexPath())), 0o600))
	}
	for seed, test := range []struct {
		name, notice string
		faulty       bool
		change       func(l *indexedLog)
	}{
		{"sound", "", false, func(*indexedLog) {}},
		{"missing", "", false, func(l *indexedLog) { must(t, os.Remove(l.segments[1].IndexPath())) }},
		{"behind", "", false, func(l *indexedLog) {
			must(t, logfile.NewIndexer(l.segments[2]).Update(t.Context(), 40_000))
			l.Log.(*fileLog).segmentBytes = segmentBytes
			l.add(t, l.records[:50])
		}},
		{"restored from a backup", "has changed since", false, func(l *indexedLog) { changeFile(t, l.segments[1].Path, time.Hour, bytes.Clone) }},
		{"copied after its segment", "has changed since", false, func(l *indexedLog) {
			l.Log.(*fileLog).segmentBytes = segmentBytes
			last := l.segments[3]
			size, checkpoint := testkit.Must(os.Stat(last.Path)).Size(), dataFiles{l.where.Data}.checkpointPath()
			signed := testkit.Must(os.ReadFile(checkpoint))
			l.add(t, l.records[:50])
			must(t, errors.Join(last.Index(t.Context()), l.Close(), os.Truncate(last.Path, size), os.WriteFile(checkpoint, signed, 0o600)))
			l.Store = open(t, l.where)
		}},
		{"cut short", "is damaged", true, func(l *indexedLog) { must(t, os.Truncate(l.segments[1].IndexPath(), 700)) }},
		{"partly zeros", "is damaged", true, func(l *indexedLog) {
			changeFile(t, l.segments[2].IndexPath(), 0, func(index []byte) []byte { clear(index[len(index)/3:]); return index })
		}},
		{"another segment's", "was not used", true, func(l *indexedLog) { replace(l.segments[1], l.segments[2]) }},
		{"another log's", "was not used", true, func(l *indexedLog) {
			for i := range l.segments {
				replace(l.segments[i], other.segments[i])
			}
		}},
	} {
		t.Run(test.name, func(t *testing.T) {
			l, random := newIndexedLog(t, uint64(seed)), rand.New(rand.NewPCG(uint64(seed), 1))
			test.change(l)
			results, said := 0, ""
			for range max(10, testkit.Size(24)) {
				found, notices := l.search(t, logtest.Filter(random, l.records))
				results, said = results+len(found), said+notices
			}
			if faults := verify(t, l.where).Faults; results == 0 || !strings.Contains(said, test.notice) || test.notice == "" && said != "" || len(faults) > 0 != test.faulty {
				t.Errorf("%d results, notices %q, faults %v", results, said, faults)
			}
			newIndexKeeper(l.Log.(*fileLog), slog.New(slog.DiscardHandler)).step(t.Context())
			for _, segment := range l.segments {
				if !segment.IsIndexed() || segment.CheckIndex(t.Context()) != nil {
					t.Errorf("the server has not mended %s", segment.IndexPath())
				}
			}
		})
	}
}

func TestASearchReadsOnlyTheBlocksThatItNeeds(t *testing.T) {
	l := newIndexedLog(t, 1)
	like := l.records[300]
	for _, filter := range []audit.Filter{{ID: like.ID}, {Subject: "nobody"}, {Resource: "case0/none"}, {About: "nobody"}, {Since: like.Time, Until: like.Time.Add(1)}} {
		read := 0
		for _, err := range audit.Candidates(t.Context(), reader(t, l.where), filter.Query()) {
			must(t, err)
			read++
		}
		if read > len(l.records)/4 {
			t.Errorf("%+v read %d lines", filter, read)
		}
	}
}

func TestAnIndexedSearchSaysThatTheLogIsNotWhole(t *testing.T) {
	edit := func(lines []byte) []byte {
		return bytes.Replace(lines, []byte(`"id":"r300"`), []byte(`"id":"r30x"`), 1)
	}
	dropLast := func(lines []byte) []byte { return lines[:bytes.LastIndexByte(lines[:len(lines)-1], '\n')+1] }
	for name, test := range map[string]struct {
		id     string
		damage func(l *indexedLog)
	}{
		"the first segment is gone": {"none", func(l *indexedLog) { must(t, os.Remove(l.segments[0].Path)) }},
		"a segment is gone":         {"none", func(l *indexedLog) { must(t, os.Remove(l.segments[1].Path)) }},
		"the last segment is gone":  {"none", func(l *indexedLog) { must(t, os.Remove(l.segments[3].Path)) }},
		"a segment is shorter":      {"none", func(l *indexedLog) { changeFile(t, l.segments[1].Path, 0, dropLast) }},
		"the tail is cut and indexed again": {"none", func(l *indexedLog) {
			changeFile(t, l.segments[3].Path, 0, dropLast)
			must(t, l.segments[3].Index(t.Context()))
		}},
		"the checkpoint is gone":           {"none", func(l *indexedLog) { must(t, os.Remove(dataFiles{l.where.Data}.checkpointPath())) }},
		"a record is edited":               {"none", func(l *indexedLog) { changeFile(t, l.segments[1].Path, time.Second, edit) }},
		"a wanted one is, at the old time": {"r300", func(l *indexedLog) { changeFile(t, l.segments[1].Path, 0, edit) }},
		"the last segment is rewritten with its index, and is longer": {"none", func(l *indexedLog) {
			changeFile(t, l.segments[3].Path, 0, func(lines []byte) []byte {
				first, _, _ := bytes.Cut(lines, []byte("\n"))
				lines, head := lines[:len(first)+1], testkit.Must(audit.HeadOf(first))
				for _, body := range logtest.Bodies(l.records[:300]) {
					lines, head = head.Extend(lines, body)
					lines = append(lines, '\n')
				}
				return lines
			})
			must(t, l.segments[3].Index(t.Context()))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			l := newIndexedLog(t, 1)
			test.damage(l)
			if found, _ := l.search(t, audit.Filter{ID: test.id}); len(found) != 1 || !strings.Contains(found[0], audit.ErrNotWhole.Error()) {
				t.Errorf("found %q", found)
			}
		})
	}
}

func TestTheServerIndexesAGrowingLogAndVouchesForNoEdit(t *testing.T) {
	l := &indexedLog{where: Location{Data: t.TempDir()}, records: logtest.Records(rand.New(rand.NewPCG(5, 0)), 800)}
	l.Store = open(t, l.where)
	log := l.Log.(*fileLog)
	var warnings strings.Builder
	keeper := newIndexKeeper(log, slog.New(slog.NewTextHandler(&warnings, nil)))
	first := logfile.File{Path: log.path}
	for _, step := range []struct {
		name    string
		act     func()
		indexed bool
	}{
		{"a short log is not worth it", func() { l.add(t, l.records) }, false},
		{"a long tail is indexed", func() { l.add(t, slices.Repeat(l.records, 3)) }, true},
		{"a deleted index comes back", func() { must(t, os.Remove(first.IndexPath())) }, true},
		{"a short tail waits", func() { keeper.updated = time.Now().Add(time.Hour); l.add(t, l.records[:10]) }, false},
		{"but not for ever", func() { keeper.updated = time.Time{} }, true},
		{"a closed segment is finished", func() { l.add(t, l.records[:10]); log.segmentBytes = log.size; l.add(t, l.records) }, true},
	} {
		step.act()
		if keeper.step(t.Context()); first.IsIndexed() != step.indexed {
			t.Fatal(step.name)
		}
		l.search(t, audit.Filter{ID: "r5"})
	}
	log.segmentBytes = segmentBytes
	changeFile(t, log.path, 0, func(lines []byte) []byte { return bytes.Replace(lines, []byte(`"r300"`), []byte(`"r30x"`), 1) })
	l.add(t, l.records[:1])
	keeper.indexTail(t.Context(), true)
	if found, _ := l.search(t, audit.Filter{ID: "none"}); len(found) != 1 || !strings.Contains(warnings.String(), "does not match its hash") {
		t.Errorf("found %q, and warned %q", found, warnings.String())
	}
}

func TestALogWithNoIndexGetsOneWhileItIsWrittenAndSearched(t *testing.T) {
	l := newIndexedLog(t, 2)
	for _, segment := range l.segments {
		must(t, os.Remove(segment.IndexPath()))
	}
	l.KeepIndexed(slog.New(slog.DiscardHandler))
	for written := 1; !l.segments[0].IsIndexed(); written++ {
		l.add(t, l.records[7:8])
		if found, notices := l.search(t, audit.Filter{ID: "r7"}); len(found) != written+1 || notices != "" {
			t.Fatalf("found %d of %d, with the notices %q", len(found), written+1, notices)
		}
		time.Sleep(50 * time.Millisecond)
	}
	must(t, l.Close())
	if faults := verify(t, l.where).Faults; len(faults) > 0 {
		t.Errorf("faults = %v", faults)
	}
}
