package store

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

//go:embed partition.sql
var partitionLog string

const (
	// partitionedSchema is the first version of the schema in which the log is partitioned.
	partitionedSchema = 3
	// briefLocks makes a transaction give up a lock that it does not get soon. While it
	// waits for one, every replica that needs the table waits behind it.
	briefLocks = `SET LOCAL lock_timeout = '250ms'`
	// deleteRecords is how many rows one transaction deletes.
	deleteRecords = 50_000
)

// PostgreSQL's codes for errors.
const (
	lockNotAvailable = "55P03"
	noSuchTable      = "42P01"
	notAllowed       = "42501"
	noPartition      = "23514"
)

func hasCode(err error, code string) bool {
	var refusal *pgconn.PgError
	return errors.As(err, &refusal) && refusal.Code == code
}

// whenUnlocked runs work until no other session's lock is in its way. The pauses leave
// running replicas most of the time.
func whenUnlocked(ctx context.Context, work func() error) error {
	const pause, tries = time.Second, 60
	for tried := 1; ; tried++ {
		err := work()
		if !hasCode(err, lockNotAvailable) {
			return err
		}
		if tried == tries {
			return fmt.Errorf("another session, such as a backup or a search of the log, keeps a table in use; try again once it has ended: %w", err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}

// boundLog readies the log of an earlier schema to become a partition, which PostgreSQL allows only once it
// knows that every row lies below a bound. It reads the table once, while replicas go on writing to it.
func boundLog(ctx context.Context, db database, d dialect, site string) error {
	ifUnpartitioned := func(statements string) error {
		return whenUnlocked(ctx, func() error {
			return d.withSchema(ctx, db, site, func(tx *sql.Tx, version int) error {
				if version == 0 || version >= partitionedSchema {
					return nil
				}
				if _, err := tx.ExecContext(ctx, statements); err != nil {
					return fmt.Errorf("cannot prepare the audit log for partitioning: %w", err)
				}
				return tx.Commit()
			})
		})
	}
	// The bound leaves room for far more records than can be written while the table is read.
	err := ifUnpartitioned(briefLocks + `;
		DO $$ BEGIN
			EXECUTE format('ALTER TABLE ward_audit DROP CONSTRAINT IF EXISTS ward_audit_bound, ADD CONSTRAINT ward_audit_bound CHECK (seq < %s) NOT VALID',
				(SELECT seq + seq / 10 + 10000001 FROM ward_audit_head));
		END $$`)
	if err != nil {
		return err
	}
	return ifUnpartitioned(`SET LOCAL statement_timeout = 0; ALTER TABLE ward_audit VALIDATE CONSTRAINT ward_audit_bound`)
}

// extend makes the partitions that the log will need next.
func (t tables) extend(ctx context.Context) error {
	if _, err := t.db.exec(ctx, `SELECT ward_audit_extend()`); err != nil {
		return fmt.Errorf("cannot add a partition to ward_audit: %w", err)
	}
	return nil
}

// removeThrough removes the records up to and including number last, and the indexes of runs that start
// among them. It drops whole partitions, and deletes the other rows in batches, always oldest first.
// It can be stopped at any point and run again, and needs the role that owns the tables.
func (t tables) removeThrough(ctx context.Context, last uint64) error {
	if _, err := t.db.exec(ctx, `DELETE FROM ward_audit_index WHERE first_seq <= $1`, last); err != nil {
		return err
	}
	var whole []string
	var name string
	const passed = `SELECT name FROM ward_audit_partitions() WHERE below <= least($1, (SELECT seq FROM ward_audit_head)) + 1 ORDER BY below`
	err := t.db.eachRow(ctx, passed, []any{last}, []any{&name}, func() bool {
		whole = append(whole, name)
		return true
	})
	if err != nil {
		return err
	}
	for _, name := range whole {
		err := t.dropPartition(ctx, name)
		if hasCode(err, lockNotAvailable) {
			break // A reader holds the table. The rows are deleted, and a later call drops what held them.
		}
		if err != nil {
			return err
		}
	}
	return t.deleteThrough(ctx, last)
}

// dropPartition takes a name that PostgreSQL has quoted.
func (t tables) dropPartition(ctx context.Context, name string) error {
	tx, err := t.db.begin(ctx)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	if _, err := tx.ExecContext(ctx, briefLocks+`; DROP TABLE IF EXISTS `+name); err != nil {
		return err
	}
	return tx.Commit()
}

func (t tables) deleteThrough(ctx context.Context, last uint64) error {
	for from := uint64(0); ; from += deleteRecords {
		var oldest sql.Null[uint64]
		err := oneRow(ctx, t.db, `SELECT min(seq) FROM ward_audit WHERE seq BETWEEN $1 AND $2`, []any{from, last}, &oldest)
		if err != nil || !oldest.Valid {
			return err
		}
		from = oldest.V
		if _, err := t.db.exec(ctx, `DELETE FROM ward_audit WHERE seq BETWEEN $1 AND $2`, from, min(last, from+deleteRecords-1)); err != nil {
			return err
		}
	}
}
