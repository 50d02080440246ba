package api_test

import (
	"context"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/parallel"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

var longLogRecords = flag.Int("records", 10_000_000, "the length of the log in BenchmarkLongLog")

// BenchmarkLongLog writes one long log, and then searches it, serves on it and archives it. Each
// part sets its own number of turns, so give it -benchtime 1x.
func BenchmarkLongLog(b *testing.B) {
	parallel.PaceCollector()
	w := benchinput.New(1000, 1)
	policy := testkit.Must(pdp.LoadFS(w.Policy(), benchinput.Site))
	for _, kind := range []string{"folder", "postgres"} {
		b.Run(kind, func(b *testing.B) {
			logOf := func(count int) *hospitalLog {
				where := store.Location{Data: b.TempDir()}
				if kind == "postgres" {
					where.Database = pgtest.Database(b)
				}
				return writeHospitalLog(b, where, policy, count)
			}
			short, long := logOf(scaled(100_000)), logOf(scaled(*longLogRecords))
			report(b, "size", func(*testing.B) figures { return long.size })
			b.Run("search", func(b *testing.B) { compareSearches(b, short, long) })
			// This moves nothing, but closes the last segment. So the archive gets none of the decisions that follow.
			testkit.Must(store.Archive(b.Context(), long.where, store.Archiving{To: b.TempDir()}))
			b.Run("decisions", func(b *testing.B) { compareIndexing(b, long.where, policy, w) })
			report(b, "archive", long.archive)
		})
	}
}

// scaled makes a count tiny under -short.
func scaled(count int) int {
	if testing.Short() {
		return min(count, 100_000) / 50
	}
	return count
}

// figures are measurements by their units.
type figures map[string]float64

// report measures once, however often the testing package runs a benchmark.
func report(b *testing.B, name string, measure func(*testing.B) figures) {
	var measured figures
	b.Run(name, func(b *testing.B) {
		if measured == nil {
			measured = measure(b)
		}
		b.ReportMetric(0, "ns/op")
		for unit, value := range measured {
			b.ReportMetric(value, unit)
		}
	})
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// compareSearches takes turns between two logs, and opens the log anew for each search, as a command does.
func compareSearches(b *testing.B, short, long *hospitalLog) {
	for _, search := range []struct {
		name   string
		filter audit.Filter
	}{
		{"person", audit.Filter{Subject: "sought"}},
		{"resource", audit.Filter{Resource: "case/sought"}},
		{"patient", audit.Filter{About: "sought"}},
		{"hour", audit.Filter{Since: quietHour, Until: quietHour.Add(time.Hour)}},
	} {
		report(b, search.name, func(b *testing.B) figures {
			var took [2][]float64
			for range scaled(200) {
				for i, log := range []*hospitalLog{short, long} {
					began := time.Now()
					if found := testkit.Must(store.Records(b.Context(), log.where, search.filter)); len(found) != sought {
						b.Fatalf("found %d", len(found))
					}
					took[i] = append(took[i], time.Since(began).Seconds()*1000)
				}
			}
			return figures{"ms/100k": median(took[0]), "ms/long": median(took[1]), "ratio": median(took[1]) / median(took[0])}
		})
	}
}

// compareIndexing takes turns between servers that index the log and servers that do not. The
// former also find the records that the latter have left, so their indexer is never idle.
func compareIndexing(b *testing.B, where store.Location, policy *pdp.Policy, w *benchinput.Workload) {
	rounds, calls, requests := 16, scaled(100_000), w.Requests(2000)
	if testing.Short() {
		rounds = 2
	}
	rates := map[bool][]float64{}
	for round := range rounds {
		indexed := round%4 == 1 || round%4 == 2
		report(b, fmt.Sprint("indexed=", indexed), func(b *testing.B) figures {
			_, dial := load{}.servePlaintext(b, site.Config{Location: where, Policy: policy, Unindexed: !indexed})
			load{connections: 256}.send(b, calls, requests, dial)
			rate := float64(calls) / b.Elapsed().Seconds()
			rates[indexed] = append(rates[indexed], rate)
			return figures{"decisions/s": rate}
		})
	}
	if len(rates) < 2 {
		return // -bench has left them out.
	}
	report(b, "medians", func(*testing.B) figures {
		with, without := median(rates[true]), median(rates[false])
		return figures{"indexed/s": with, "unindexed/s": without, "%fall": 100 * (1 - with/without)}
	})
}

// sought is the number of records that each search finds.
const sought = 100

var quietHour = time.Date(2020, 6, 1, 3, 0, 0, 0, time.UTC)

const hospitalRecord = `{"id":%[1]q,"time":%[2]q,"kind":"decision","caller":"spiffe://leeds/agent/app%[3]d","revision":%[10]q,` +
	`"api":"Check","about":%[4]q,"request":{"subject":{"id":%[5]q,"organisation":"leeds","roles":["physician"]},` +
	`"resource":{"type":"case","id":%[6]q,"attributes":{"patient":%[4]q,"ward":%[7]d}},"operation":"read","context":{"purpose":%[8]q}},` +
	`"decision":{"allowed":true,"reason":"global_permit","rule":"global/case_access/rule%[9]d","level":1,"id":%[1]q,"revision":%[10]q}}`

// hospitalLog has ten decisions a second, by 5,000 people about a million patients, all at random.
// One person, one resource and one patient each have their records spread evenly through the log,
// and the quiet hour lies in its middle. Its last 200 records are not indexed.
type hospitalLog struct {
	where store.Location
	count int
	size  figures
}

func writeHospitalLog(b *testing.B, where store.Location, policy *pdp.Policy, count int) *hospitalLog {
	if count < 4*sought || count%sought != 0 {
		b.Fatalf("-records must be a multiple of %d, and at least %d", sought, 4*sought)
	}
	ctx, log := b.Context(), &hospitalLog{where: where, count: count, size: figures{}}
	s := testkit.Must(store.Open(ctx, where, policy.Site()))
	defer s.Close()
	check := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	check(s.Log.SaveSource(ctx, policy.Compiled().Source))
	empty := log.liveBytes(ctx, s)

	random, revision, unindexedFrom := rand.New(rand.NewPCG(1, 1)), policy.Revision(), count-200
	var bodies []audit.Body
	for n := range count {
		bodies = append(bodies, log.record(random, n, revision))
		if len(bodies) == 5000 || n+1 == unindexedFrom || n+1 == count {
			check(s.Log.Checkpoint(ctx, testkit.Must(s.Log.Append(ctx, bodies))))
			bodies = bodies[:0]
		}
		if n+1 == unindexedFrom {
			unindexed, began := log.liveBytes(ctx, s), time.Now()
			_, _, err := store.Reindex(ctx, where)
			check(err)
			log.size["index-µs/record"] = time.Since(began).Seconds() * 1e6 / float64(unindexedFrom)
			log.size["index-B/record"] = (log.liveBytes(ctx, s) - unindexed) / float64(unindexedFrom)
		}
	}
	log.size["B/record"] = (log.liveBytes(ctx, s) - empty) / float64(count)
	return log
}

func (l *hospitalLog) record(random *rand.Rand, n int, revision string) audit.Body {
	at := quietHour.Add(time.Duration(n-l.count/2)*100*time.Millisecond + time.Duration(random.Int64N(1e8)))
	if n >= l.count/2+sought {
		at = at.Add(time.Hour)
	}
	patient := random.IntN(1e6)
	about, person := fmt.Sprintf("p%07d", patient), fmt.Sprintf("user%d@leeds", random.IntN(5000))
	resource := fmt.Sprintf("c%08d", (patient*8+random.IntN(8))*7919%1e8)
	switch turn := l.count / sought; n % turn {
	case turn / 4:
		about = "sought"
	case turn / 2:
		person = "sought"
	case turn * 3 / 4:
		resource = "sought"
	}
	id := fmt.Sprintf("%08x-%04x-7%03x-%04x-%012x", at.UnixMilli()>>16, at.UnixMilli()&0xffff, random.IntN(1<<12), 0x8000|random.IntN(1<<14), random.Int64N(1<<48))
	return fmt.Appendf(make([]byte, 0, 700), hospitalRecord, id, at.Format(time.RFC3339Nano), random.IntN(4), about, person, resource,
		random.IntN(40), []string{"treatment", "diagnosis", "research"}[random.IntN(3)], random.IntN(20), revision)
}

func (l *hospitalLog) liveBytes(ctx context.Context, s *store.Store) float64 {
	if l.where.Database != "" {
		return float64(testkit.Must(s.DatabaseBytes(ctx)))
	}
	return bytesIn(filepath.Join(l.where.Data, "audit"), "")
}

// archive moves all the generated records, and counts every file that this makes.
func (l *hospitalLog) archive(b *testing.B) figures {
	dir, began := b.TempDir(), time.Now()
	moved := testkit.Must(store.Archive(b.Context(), l.where, store.Archiving{Before: quietHour.AddDate(5, 0, 0), To: dir}))
	if moved.First != 1 || moved.Last != uint64(l.count) {
		b.Fatalf("moved %+v", moved)
	}
	count := float64(l.count)
	return figures{"records/s": count / time.Since(began).Seconds(), "B/record": bytesIn(dir, "") / count, "index-B/record": bytesIn(dir, logfile.IndexSuffix) / count}
}

// bytesIn adds up the files under a folder whose names end in a suffix.
func bytesIn(dir, suffix string) (size float64) {
	testkit.Must(0, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.HasSuffix(path, suffix) {
			size += float64(testkit.Must(entry.Info()).Size())
		}
		return err
	}))
	return size
}
