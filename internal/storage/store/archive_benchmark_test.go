package store

import (
	"io/fs"
	"path/filepath"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// BenchmarkSizing puts the same records in a data folder, in PostgreSQL and in archives, and
// reports all that each takes for them, with its indexes.
func BenchmarkSizing(b *testing.B) {
	const count = 2 * segmentRecords
	testkit.Slow(b)
	check := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	perRecord := func(dir string) (size float64) {
		check(filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				size += float64(testkit.Must(entry.Info()).Size())
			}
			return err
		}))
		return size / count
	}
	for b.Loop() {
		folder, database, archives := hospitalLog(b, count), Location{b.TempDir(), pgtest.Database(b)}, b.TempDir()
		b.ReportMetric(perRecord(filepath.Join(folder.Data, auditFolder)), "folder-B/record")

		s := testkit.Must(Open(b.Context(), database, "leeds"))
		empty := testkit.Must(s.DatabaseBytes(b.Context()))
		source := model.Source{Site: "leeds", Files: []model.SourceFile{{Path: "policy.hcl"}}}
		check(s.Log.SaveSource(b.Context(), source))
		var bodies []audit.Body
		for line, err := range (dataFiles{folder.Data}).Lines(b.Context()) {
			check(err)
			record := testkit.Must(audit.Parse(line.Bytes))
			record.Seq, record.Revision, record.Decision.Revision = 0, source.Revision(), source.Revision()
			bodies = append(bodies, testkit.Must(record.Encode()))
			if len(bodies) == 500 {
				check(s.Log.Checkpoint(b.Context(), testkit.Must(s.Log.Append(b.Context(), bodies))))
				bodies = bodies[:0]
			}
		}
		_, _, err := Reindex(b.Context(), database)
		check(err)
		b.ReportMetric(float64(testkit.Must(s.DatabaseBytes(b.Context()))-empty)/count, "postgres-B/record")
		check(s.Close())

		began := time.Now()
		if moved := testkit.Must(Archive(b.Context(), database, Archiving{Before: quietHour.AddDate(1, 0, 0), To: archives})); moved.Last != count {
			b.Fatalf("moved %+v", moved)
		}
		b.ReportMetric(count/time.Since(began).Seconds(), "archived/s")
		b.ReportMetric(perRecord(archives), "archive-B/record")
	}
}
