package store

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// sought is the number of records that each search of the benchmark finds.
const sought = 100

var quietHour = time.Date(2027, 6, 1, 3, 0, 0, 0, time.UTC)

const hospitalRecord = `{"id":%[1]q,"time":%[2]q,"kind":"decision","caller":"spiffe://leeds/agent/app%[3]d","revision":"22e82639017145234b13151e34df9fca",` +
	`"api":"Check","about":%[4]q,"request":{"subject":{"id":%[5]q,"organisation":"leeds","roles":["physician"]},` +
	`"resource":{"type":"case","id":%[6]q,"attributes":{"patient":%[4]q,"ward":%[7]d}},"operation":"read","context":{"purpose":%[8]q}},` +
	`"decision":{"allowed":true,"reason":"global_permit","rule":"global/case_access/rule%[9]d","level":1,"id":%[1]q,"revision":"22e82639017145234b13151e34df9fca"}}`

// hospitalLog writes and indexes ten decisions a second, by 5,000 people about a million patients,
// all at random. One person, one resource and one patient each have their records spread evenly
// through the log, and the quiet hour lies in its middle. Its last 200 records are not indexed.
func hospitalLog(b *testing.B, count int) Location {
	where, random := Location{Data: b.TempDir()}, rand.New(rand.NewPCG(1, 1))
	s := testkit.Must(Open(b.Context(), where, "leeds"))
	defer s.Close()
	var bodies []audit.Body
	for n := range count {
		at := quietHour.Add(time.Duration(n-count/2)*100*time.Millisecond + time.Duration(random.Int64N(1e8)))
		if n >= count/2+sought {
			at = at.Add(time.Hour)
		}
		patient := random.IntN(1e6)
		names := [3]string{fmt.Sprintf("p%07d", patient), fmt.Sprintf("user%d@leeds", random.IntN(5000)), fmt.Sprintf("c%08d", (patient*8+random.IntN(8))*7919%1e8)}
		if turn, step := n%(count/sought), count/sought/4; turn%step == 0 && turn > 0 {
			names[turn/step-1] = "sought"
		}
		id := fmt.Sprintf("%08x-%04x-7%03x-%04x-%012x", at.UnixMilli()>>16, at.UnixMilli()&0xffff, random.IntN(1<<12), 0x8000|random.IntN(1<<14), random.Int64N(1<<48))
		bodies = append(bodies, fmt.Appendf(make([]byte, 0, 700), hospitalRecord, id, at.Format(time.RFC3339Nano), random.IntN(4), names[0], names[1], names[2],
			random.IntN(40), []string{"treatment", "diagnosis", "research"}[random.IntN(3)], random.IntN(20)))
		if n == count-200 {
			if _, _, err := Reindex(b.Context(), where); err != nil {
				b.Fatal(err)
			}
		}
		if len(bodies) == 5000 || n == count-201 || n == count-1 {
			if err := s.Log.Checkpoint(b.Context(), testkit.Must(s.Log.Append(b.Context(), bodies))); err != nil {
				b.Fatal(err)
			}
			bodies = bodies[:0]
		}
	}
	return where
}

// BenchmarkSearch takes turns between two logs, and reports the median time of each. It needs 7 GB of disk.
func BenchmarkSearch(b *testing.B) {
	logs := []Location{hospitalLog(b, 100_000), hospitalLog(b, testkit.Size(10_000_000))}
	for _, search := range []struct {
		name   string
		filter audit.Filter
	}{
		{"person", audit.Filter{Subject: "sought"}},
		{"resource", audit.Filter{Resource: "case/sought"}},
		{"patient", audit.Filter{About: "sought"}},
		{"hour", audit.Filter{Since: quietHour, Until: quietHour.Add(time.Hour)}},
	} {
		b.Run(search.name, func(b *testing.B) {
			var took [2][]float64
			for b.Loop() {
				for i, where := range logs {
					began := time.Now()
					if found := testkit.Must(Records(b.Context(), where, search.filter)); len(found) != sought {
						b.Fatalf("found %d", len(found))
					}
					took[i] = append(took[i], time.Since(began).Seconds()*1000)
				}
			}
			small, large := median(took[0]), median(took[1])
			b.ReportMetric(small, "ms/100k")
			b.ReportMetric(large, "ms/10M")
			b.ReportMetric(large/small, "ratio")
		})
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// BenchmarkBytesARecord compresses one full segment. A longer log is only more of those.
func BenchmarkBytesARecord(b *testing.B) {
	segment := testkit.Must(dataFiles{hospitalLog(b, 120_000).Data}.segments())[0]
	archive := logfile.File{Path: filepath.Join(b.TempDir(), "1"+logfile.CompressedSuffix)}
	var end audit.Head
	for b.Loop() {
		end = testkit.Must(logfile.Compress(b.Context(), archive.Path, audit.Head{}, segment.Lines(b.Context())))
	}
	for name, path := range map[string]string{"segment": segment.Path, "segment-index": segment.IndexPath(), "archive": archive.Path, "archive-index": archive.IndexPath()} {
		b.ReportMetric(float64(testkit.Must(os.Stat(path)).Size())/float64(end.Seq), name+"-B/record")
	}
}

// BenchmarkIndexing builds the index of one full segment, at full speed.
func BenchmarkIndexing(b *testing.B) {
	segments := testkit.Must(dataFiles{hospitalLog(b, 120_000).Data}.segments())
	for b.Loop() {
		if err := segments[0].Index(b.Context()); err != nil {
			b.Fatal(err)
		}
	}
	_, firsts, _ := dataFiles{filepath.Dir(filepath.Dir(segments[0].Path))}.numbered(segmentSuffix)
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/float64(firsts[1]-1), "ns/record")
}
