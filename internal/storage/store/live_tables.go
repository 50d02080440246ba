package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// liveTables is the liveLog of a database. It appends to the chain as one more replica would.
type liveTables struct {
	*postgresLog
	// lock is a transaction that stays open for the sake of its lock, which a pooler cannot then lose.
	lock *sql.Tx
	// end is the log's length when archiving began. It does not chase what is added meanwhile.
	end uint64
}

func openLiveTables(ctx context.Context, where Location, signer signer) (liveLog, error) {
	db, err := connect(where.Database, 3, toServe)
	if err != nil {
		return nil, err
	}
	l := &liveTables{postgresLog: &postgresLog{tables: tables{db: db, data: where.Data}, signer: signer}}
	if err := l.takeLock(ctx); err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

func (l *liveTables) takeLock(ctx context.Context) (err error) {
	var version int
	if err := oneRow(ctx, l.db, `SELECT version FROM ward_schema`, nil, &version); err != nil {
		return err
	}
	if version < partitionedSchema {
		return errors.New("the database is that of a release that cannot archive; upgrade every replica first")
	}
	if l.lock, err = l.db.begin(ctx); err != nil {
		return err
	}
	if _, err := l.lock.ExecContext(ctx, `SET LOCAL idle_in_transaction_session_timeout = 0`); err != nil {
		return err
	}
	for began := time.Now(); time.Since(began) < busyPatience && pause(ctx, lockPoll); {
		var locked bool
		err := l.lock.QueryRowContext(ctx, `SELECT pg_try_advisory_xact_lock(x'7761726463'::bigint)`).Scan(&locked)
		if err != nil || locked {
			return err
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return ErrBusy
}

func (l *liveTables) close() error {
	if l.lock != nil {
		_ = l.lock.Rollback() // Closing the pool frees the lock too.
	}
	return l.db.close()
}

func (l *liveTables) saveEntry(ctx context.Context, name string, content []byte) error {
	_, err := l.db.exec(ctx, `INSERT INTO ward_revisions VALUES ($1, $2) ON CONFLICT DO NOTHING`, name, content)
	return err
}

func (l *liveTables) prepare(ctx context.Context, _ time.Time) error {
	return oneRow(ctx, l.db, `SELECT seq FROM ward_audit_head`, nil, &l.end)
}

func (l *liveTables) runAfter(_ context.Context, seq uint64) (uint64, bool, error) {
	return min(l.end, (seq/segmentRecords+1)*segmentRecords), true, nil
}

func (l *liveTables) commitCut(ctx context.Context, record *audit.Record) error {
	if _, err := l.lock.ExecContext(ctx, `SELECT 1`); err != nil {
		return fmt.Errorf("lost the lock that keeps other archivers out: %w", err)
	}
	head, err := appendRecord(ctx, l, record)
	if err != nil {
		return err
	}
	_, err = l.db.exec(ctx, storeCheckpoint, l.key.Public, cutSegment, l.signCut(head, *record.Cut))
	return err
}

func (l *liveTables) oldest(ctx context.Context) (seq uint64, err error) {
	err = oneRow(ctx, l.db, `SELECT coalesce(min(seq), 0) FROM ward_audit`, nil, &seq)
	return seq, err
}

// removeArchived keeps each replica's newest checkpoint, whose row is what lists its key.
func (l *liveTables) removeArchived(ctx context.Context, last uint64, step func(string)) error {
	_, err := l.db.exec(ctx, `
		DELETE FROM ward_checkpoints old WHERE segment BETWEEN 0 AND $1
		AND EXISTS (SELECT FROM ward_checkpoints WHERE public_key = old.public_key AND segment > old.segment)`, last/segmentRecords)
	if err == nil {
		step("removed the archived checkpoints")
		err = l.removeThrough(ctx, last)
	}
	if err != nil {
		return fmt.Errorf("the records are archived, but their rows cannot be removed; run this again, as the role that owns the tables: %w", err)
	}
	step("removed the archived rows")
	return nil
}

func (l *liveTables) removeCarried(ctx context.Context, keep []string) error {
	_, err := l.db.exec(ctx, `DELETE FROM ward_revisions WHERE starts_with(revision, $1) AND revision <> ALL($2::text[])`, carriedPrefix, keep)
	return err
}
