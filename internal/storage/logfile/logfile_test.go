package logfile

import (
	"bytes"
	"errors"
	"iter"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/logtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sample returns the same records as a segment and as a compressed file, each with its index.
func sample(t *testing.T, count int) (records []*audit.Record, segment, compressed File) {
	records = logtest.Records(rand.New(rand.NewPCG(1, uint64(count))), count)
	var lines []byte
	var head audit.Head
	for _, body := range logtest.Bodies(records) {
		lines, head = head.Extend(lines, body)
		lines = append(lines, '\n')
	}
	segment, compressed = File{Path: filepath.Join(t.TempDir(), "1.jsonl")}, File{Path: filepath.Join(t.TempDir(), "1.zst")}
	must(t, os.WriteFile(segment.Path, lines, 0o600))
	must(t, segment.Index(t.Context()))
	if end := testkit.Must(Compress(t.Context(), compressed.Path, audit.Head{}, segment.Lines(t.Context()))); end != head {
		t.Fatalf("the file ends at %v", end)
	}
	return records, segment, compressed
}

// candidates counts the notices.
func candidates(t *testing.T, f File, query audit.Query, notices *int) iter.Seq2[audit.Line, error] {
	query.Notice = func(string) { *notices++ }
	return func(yield func(audit.Line, error) bool) {
		search := Search{Query: query, Chain: audit.NewChain(nil), Yield: yield}
		if search.In(t.Context(), f) {
			search.End()
		}
	}
}

func TestACompressedFileGivesBackItsLinesAndIsSearchedAsTheyAre(t *testing.T) {
	records, segment, compressed := sample(t, 1200)
	random, notices := rand.New(rand.NewPCG(3, 4)), 0
	filters := []audit.Filter{{}}
	for range max(10, testkit.Size(40)) {
		filters = append(filters, logtest.Filter(random, records))
	}
	for _, filter := range filters {
		want := logtest.Found(filter.Among(segment.Lines(t.Context())))
		if got := logtest.Found(filter.Among(candidates(t, compressed, filter.Query(), &notices))); !slices.Equal(got, want) || notices > 0 {
			t.Fatalf("%+v: got %d records and %d notices, want %d", filter, len(got), notices, len(want))
		}
	}
	index := testkit.Must(os.ReadFile(compressed.IndexPath()))
	must(t, os.Remove(compressed.IndexPath()))
	if got := logtest.Found(audit.Filter{}.Among(compressed.Lines(t.Context()))); strings.Join(got, "\n")+"\n" != string(testkit.Must(os.ReadFile(segment.Path))) {
		t.Error("without its index, the file gives other lines")
	}
	if must(t, compressed.Index(t.Context())); !bytes.Equal(testkit.Must(os.ReadFile(compressed.IndexPath())), index) {
		t.Error("the index was rebuilt otherwise")
	}
	// Any zstd reads it.
	stock := testkit.Must(zstd.NewReader(nil))
	defer stock.Close()
	if plain := testkit.Must(stock.DecodeAll(testkit.Must(os.ReadFile(compressed.Path)), nil)); bytes.Count(plain, []byte("}\n{\"v\":1,")) != len(records)-1 {
		t.Errorf("the stream starts %.300s", plain)
	}
}

// eachDamage changes each byte of a file in turn, and then cuts it at each length.
func eachDamage(t *testing.T, path string, check func(at int)) {
	sound := testkit.Must(os.ReadFile(path))
	file := testkit.Must(os.OpenFile(path, os.O_WRONLY, 0))
	defer file.Close()
	for at := range sound {
		testkit.Must(file.WriteAt([]byte{sound[at] ^ 1<<(at%8)}, int64(at)))
		check(at)
		testkit.Must(file.WriteAt(sound[at:at+1], int64(at)))
	}
	for at := len(sound) - 1; at >= 0; at-- {
		must(t, file.Truncate(int64(at)))
		check(at)
	}
}

func TestNoDamageToAnIndexHidesARecordOrPassesItsCheck(t *testing.T) {
	records, segment, compressed := sample(t, 6)
	filter := audit.Filter{ID: records[3].ID}
	for _, f := range []File{segment, compressed} {
		if !f.IsIndexed() || f.CheckIndex(t.Context()) != nil {
			t.Fatalf("%s starts with a bad index", f.Path)
		}
		eachDamage(t, f.IndexPath(), func(at int) {
			notices := 0
			got := logtest.Found(filter.Among(candidates(t, f, filter.Query(), &notices)))
			if len(got) != 1 || !strings.Contains(got[0], `"id":"r3"`) || notices != 1 || f.IsIndexed() || f.CheckIndex(t.Context()) == nil {
				t.Fatalf("%s, byte %d: found %q with %d notices", f.Path, at, got, notices)
			}
		})
	}
}

func TestEveryEditToACompressedFileIsNoticed(t *testing.T) {
	records, _, compressed := sample(t, 6)
	eachDamage(t, compressed.Path, func(at int) {
		for _, lines := range []iter.Seq2[audit.Line, error]{compressed.Lines(t.Context()), candidates(t, compressed, audit.Filter{ID: records[3].ID}.Query(), new(0))} {
			var last error
			for _, err := range lines {
				last = err
			}
			if !errors.Is(last, audit.ErrNotWhole) {
				t.Fatalf("byte %d: %v", at, last)
			}
		}
	})
}

func TestOnlyTheCheckFindsAnIndexThatWasForgedWithItsChecksums(t *testing.T) {
	_, segment, _ := sample(t, 200)
	forger := NewIndexer(segment)
	must(t, forger.read(t.Context(), WholeFile))
	forger.postings = forger.postings[1:]
	must(t, os.WriteFile(segment.IndexPath(), forger.encode(), 0o600))
	if faults := segment.CheckIndex(t.Context()); !segment.IsIndexed() || len(faults) != 1 || !strings.Contains(faults[0].Problem, "does not match the records") {
		t.Errorf("faults = %v", faults)
	}
	if built := testkit.Must(Reindex(t.Context(), []File{segment})); built != 1 || segment.CheckIndex(t.Context()) != nil {
		t.Error("it was not rebuilt")
	}
}

func TestAnIndexThatGrewIsTheOneThatIsBuiltAtOnce(t *testing.T) {
	_, segment, _ := sample(t, 400)
	want, growing := testkit.Must(os.ReadFile(segment.IndexPath())), NewIndexer(segment)
	for _, limit := range []int64{10, 700, 701, 20_000, 33_000, 70_000, WholeFile} {
		if must(t, growing.Update(t.Context(), limit)); segment.CheckIndex(t.Context()) != nil {
			t.Errorf("the index up to %d fails its check", limit)
		}
	}
	if !bytes.Equal(testkit.Must(os.ReadFile(segment.IndexPath())), want) {
		t.Error("the indexes differ")
	}
}

func TestABrokenChainIsNotCompressed(t *testing.T) {
	_, segment, _ := sample(t, 6)
	dir := t.TempDir()
	_, err := Compress(t.Context(), filepath.Join(dir, "1.zst"), audit.Head{Hash: [32]byte{1}}, segment.Lines(t.Context()))
	if testkit.WantError(t, err, "record 1 does not match its hash"); len(testkit.Must(os.ReadDir(dir))) > 0 {
		t.Error("a file was left")
	}
}

func TestVersion1OfTheFormatsIsRead(t *testing.T) {
	for _, f := range []File{{Path: "testdata/v1/segment.jsonl"}, {Path: "testdata/v1/archive.zst"}} {
		// A checkout does not keep times, so the segment has grown since it was indexed.
		notices, filter := 0, audit.Filter{ID: "r3"}
		got := logtest.Found(filter.Among(candidates(t, f, filter.Query(), &notices)))
		if len(got) != 1 || !strings.HasPrefix(got[0], `{"v":1,"seq":4,"id":"r3"`) || notices > 0 || f.CheckIndex(t.Context()) != nil {
			t.Errorf("%s: found %q with %d notices", f.Path, got, notices)
		}
		testkit.Must(os.Stat(f.IndexPath()))
	}
}
