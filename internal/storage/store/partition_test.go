package store

import (
	"database/sql"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func sessions(t *testing.T, address string) *sql.DB {
	db := testkit.Must(sql.Open("pgx", address))
	t.Cleanup(func() { db.Close() })
	return db
}

func queryText(t *testing.T, db *sql.DB, query string) (answer string) {
	t.Helper()
	must(t, db.QueryRowContext(t.Context(), query).Scan(&answer))
	return answer
}

// readingTheLog holds the lock that a backup or a long search does, until the transaction ends.
func readingTheLog(t *testing.T, db *sql.DB) *sql.Tx {
	tx := testkit.Must(db.BeginTx(t.Context(), nil))
	testkit.Must(tx.Exec("LOCK TABLE ward_audit IN ACCESS SHARE MODE"))
	return tx
}

func TestAReleasedLogIsPartitionedInPlaceWhileAReplicaWritesToIt(t *testing.T) {
	t.Parallel()
	ctx, cluster := t.Context(), pgtest.Start(t)
	admin := sessions(t, cluster.URL)
	testkit.Must(admin.Exec(string(testkit.Must(os.ReadFile("../../../pdp/internal/trust/testdata/v2/postgres.sql"))) + `;
		CREATE ROLE "Ward server" LOGIN;
		GRANT SELECT, INSERT ON ward_audit TO "Ward server";
		GRANT SELECT, UPDATE ON ward_audit_head TO "Ward server"`))
	site, file := queryText(t, admin, "SELECT site FROM ward_schema"), queryText(t, admin, "SELECT pg_relation_filenode('ward_audit')")

	// Appending is as it was released, so this stands for a replica that has not been upgraded.
	db := testkit.Must(connect(strings.Replace(cluster.URL, "ward@", "Ward%20server@", 1), 1, toServe))
	defer db.close()
	replica := &postgresLog{tables: tables{db: db}}
	var length atomic.Uint64
	var stop atomic.Bool
	var running sync.WaitGroup
	defer running.Wait()
	defer stop.Store(true)
	running.Go(func() {
		for !stop.Load() {
			head, err := replica.Append(ctx, []audit.Body{audit.Body(`{"kind":"decision"}`)})
			if err != nil {
				t.Errorf("the running replica failed: %v", err)
				return
			}
			length.Store(head.Seq)
		}
	})
	writesGoOn := func() {
		before := length.Load()
		wardtest.Eventually(t, "the replica to write", func() bool { return t.Failed() || length.Load() > before+20 })
	}

	// The migration must not make the replica queue behind it for as long as the backup lasts.
	backup := readingTheLog(t, admin)
	defer backup.Rollback()
	migrated := make(chan error, 1)
	running.Go(func() {
		s, err := Open(ctx, Location{t.TempDir(), cluster.URL}, site)
		if err == nil {
			err = s.Close()
		}
		migrated <- err
	})
	wardtest.Eventually(t, "the migration to meet the backup", func() bool {
		return queryText(t, admin, "SELECT count(*) FROM pg_locks WHERE NOT granted AND mode = 'AccessExclusiveLock'") != "0"
	})
	writesGoOn()
	must(t, backup.Rollback())
	must(t, <-migrated)
	writesGoOn()
	stop.Store(true)
	running.Wait()

	if now := queryText(t, admin, "SELECT pg_relation_filenode('ward_audit_1')"); now != file {
		t.Errorf("the table was rewritten, from file %s to %s", file, now)
	}
	if report := verify(t, Location{Database: cluster.URL}); len(report.Faults) > 0 || report.Records != length.Load() {
		t.Errorf("got %+v, want %d records", report, length.Load())
	}
	must(t, replica.extend(ctx))
	if !holds(t, cluster.URL, `has_table_privilege('Ward server', 'ward_audit_index', 'DELETE') AND NOT has_table_privilege('Ward server', 'ward_audit', 'DELETE')`) {
		t.Error("the server must be able to replace an index, and not a record")
	}
}

func TestPartitionsAreMadeAheadAndDroppedWhole(t *testing.T) {
	t.Parallel()
	ctx, where := t.Context(), Location{t.TempDir(), pgtest.Database(t)}
	s, admin := open(t, where), sessions(t, where.Database)
	log := s.Log.(*postgresLog)
	testkit.Must(admin.Exec(`
		CREATE OR REPLACE FUNCTION ward_audit_partition_records() RETURNS bigint LANGUAGE sql AS 'SELECT 10::bigint';
		DROP TABLE ward_audit_1, ward_audit_10000001;
		CREATE TABLE ward_audit_1 PARTITION OF ward_audit FOR VALUES FROM (MINVALUE) TO (11)`))
	want := func(bounds, records string) {
		t.Helper()
		got := queryText(t, admin, `SELECT (SELECT string_agg(below::text, ' ' ORDER BY below) FROM ward_audit_partitions())
			|| ', ' || concat(min(seq), '-', max(seq), ' ', count(*)) FROM ward_audit`)
		if want := fmt.Sprint(bounds, ", ", records); got != want {
			t.Errorf("got partitions and records %q, want %q", got, want)
		}
	}
	bodies := slices.Repeat([]audit.Body{audit.Body(`{"kind":"decision"}`)}, 15)

	// A reader is not in the way of a new partition, and a log that has run out of them recovers.
	backup := readingTheLog(t, admin)
	_, err := log.Append(ctx, bodies)
	testkit.WantError(t, err, "no partition")
	must(t, log.Checkpoint(ctx, testkit.Must(log.Append(ctx, bodies))))
	want("11 21 31 41", "1-15 15")
	must(t, log.Checkpoint(ctx, testkit.Must(log.Append(ctx, bodies))))
	wantSound(t, where, 30)

	must(t, log.removeThrough(ctx, 12))
	want("11 21 31 41", "13-30 18")
	must(t, backup.Rollback())
	wardtest.Eventually(t, "the partitions to be dropped", func() bool {
		must(t, log.removeThrough(ctx, 20))
		return holds(t, where.Database, "to_regclass('ward_audit_11') IS NULL")
	})
	want("31 41", "21-30 10")
	must(t, log.removeThrough(ctx, 29))
	want("31 41", "30-30 1")
}
