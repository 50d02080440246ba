package store

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/jackc/pgx/v5"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

const (
	// databaseCheckpoint is a replica's newest checkpoint, in its own data folder,
	// where whoever can change the database cannot reach it.
	databaseCheckpoint = "database-checkpoint"
	// segmentRecords is how often a checkpoint is kept rather than replaced.
	segmentRecords = 100_000

	storeCheckpoint = `INSERT INTO ward_checkpoints VALUES ($1, $2, $3) ON CONFLICT (public_key, segment) DO UPDATE SET note = excluded.note`
)

func (s *Store) openPostgres(ctx context.Context, where Location, signer signer) error {
	// The log has connections of its own, so that a flood of look-ups cannot starve it.
	var pools [2]*primary
	for i, connections := range []int{8, 3} {
		var err error
		if pools[i], err = connect(where.Database, connections, toServe); err != nil {
			return err
		}
		s.closers = append(s.closers, pools[i].close)
	}
	if err := migrate(ctx, pools[0], postgres, signer.site); err != nil {
		return fmt.Errorf("cannot use the database: %w", err)
	}
	if err := files.MakeFolder(filepath.Join(where.Data, auditFolder)); err != nil {
		return err
	}
	log := &postgresLog{tables: tables{pools[1], where.Data}, signer: signer}
	s.Log, s.Grants, s.Shared = log, sharedGrants(pools[0]), sharedState(pools[0])
	return log.resume(ctx)
}

// postgresLog appends to the one chain that all replicas share.
type postgresLog struct {
	tables
	signer
	// written is the newest head that this replica knows to have been on disk.
	written audit.Head
	// extendedAt is the log's length when this replica last saw to its partitions.
	extendedAt uint64
}

// resume refuses a database that has lost what this replica, or another, has signed.
func (l *postgresLog) resume(ctx context.Context) error {
	if newest, _, err := audit.Newest(ctx, tables{db: l.db}); err == nil {
		line, err := l.line(ctx, newest.Seq)
		if head, _ := audit.HeadOf(line); err == nil && head != newest.Head && !l.isArchived(ctx, newest.Head) {
			err = fmt.Errorf("the database lacks audit record %d, which a checkpoint in it has signed; restore it from a backup", newest.Seq)
		}
		if err != nil {
			return err
		}
	}
	note, err := readIfPresent(l.localCheckpoint())
	if err != nil {
		return err
	} else if note == nil {
		// Not in the database too, where a checkpoint of no records would fit any log.
		return files.Write(l.localCheckpoint(), l.sign(audit.Head{}), 0o600)
	}
	checkpoint, err := audit.OpenCheckpoint(note, []string{l.key.Public})
	if err != nil {
		return fmt.Errorf("%s: %w", l.localCheckpoint(), err)
	}
	l.written = checkpoint.Head
	line, err := l.line(ctx, l.written.Seq)
	if err != nil {
		return err
	}
	if l.isArchived(ctx, l.written) {
		l.written, line = audit.Head{}, nil
	}
	return l.stillHolds(line)
}

// isArchived reports whether a record's row is gone, and a signed cut accounts for that.
func (l *postgresLog) isArchived(ctx context.Context, head audit.Head) bool {
	line, lineErr := l.line(ctx, head.Seq)
	cut, err := l.cut(ctx)
	return line == nil && lineErr == nil && err == nil && (head.Seq < cut.Archived.Seq || head == cut.Archived.Head())
}

// errRowGone is matched by the error for a database that no longer has what this replica wrote.
var errRowGone = errors.New("the database lacks audit record")

// line returns nil for a record that is not there.
func (t tables) line(ctx context.Context, seq uint64) (line []byte, err error) {
	err = oneRow(ctx, t.db, `SELECT (SELECT line FROM ward_audit WHERE seq = $1)`, []any{seq}, &line)
	return line, err
}

// stillHolds fails unless line, the database's record number l.written.Seq, is the one written.
func (l *postgresLog) stillHolds(line []byte) error {
	if head, _ := audit.HeadOf(line); head == l.written {
		return nil
	}
	return fmt.Errorf("%w %d, which this server wrote: it was cut, restored from an older backup, or is another database\n"+
		"to carry on with it, stop the server and move %s away, as evidence", errRowGone, l.written.Seq, l.localCheckpoint())
}

func (l *postgresLog) Append(ctx context.Context, bodies []audit.Body) (head audit.Head, err error) {
	err = l.db.use(ctx, func(conn *pgx.Conn) (err error) {
		head, err = l.appendOn(ctx, conn, bodies)
		return err
	})
	if errors.Is(err, errRowGone) && l.written.Seq > 0 && l.isArchived(ctx, l.written) {
		l.written = audit.Head{}
		return l.Append(ctx, bodies)
	}
	if hasCode(err, noPartition) {
		// The log has outrun the partitions that are made ahead of it. The next write will find room.
		return head, errors.Join(err, l.extend(ctx))
	}
	if err == nil {
		l.written = head
	}
	return head, err
}

// appendOn takes two round trips, and holds the lock for only one.
func (l *postgresLog) appendOn(ctx context.Context, conn *pgx.Conn, bodies []audit.Body) (head audit.Head, _ error) {
	var lock, add pgx.Batch
	var hash, lastWritten []byte
	size := 0
	for _, body := range bodies {
		size += len(body)
	}
	l.db.queueBegin(&lock, size)
	// The head's row lock orders the replicas.
	lock.Queue(`SELECT h.seq, h.hash, (SELECT line FROM ward_audit WHERE seq = $1) FROM ward_audit_head h FOR UPDATE OF h`,
		l.written.Seq).QueryRow(func(row pgx.Row) error { return row.Scan(&head.Seq, &hash, &lastWritten) })
	if err := conn.SendBatch(ctx, &lock).Close(); err != nil {
		return head, err
	}
	if err := l.stillHolds(lastWritten); err != nil {
		return head, err
	}
	copy(head.Hash[:], hash)
	before, lines := head.Seq, make([][]byte, len(bodies))
	for i, body := range bodies {
		lines[i], head = head.Extend(make([]byte, 0, len(body)+128), body)
	}
	add.Queue(`
		WITH added AS (INSERT INTO ward_audit SELECT $1::bigint + n, line FROM unnest($2::bytea[]) WITH ORDINALITY AS given (line, n))
		UPDATE ward_audit_head SET seq = $3, hash = $4`, before, lines, head.Seq, head.Hash[:])
	queueCommit(&add)
	return head, conn.SendBatch(ctx, &add).Close()
}

func (l *postgresLog) Checkpoint(ctx context.Context, head audit.Head) error {
	note := l.sign(head)
	_, err := l.db.exec(ctx, storeCheckpoint, l.key.Public, (head.Seq+segmentRecords-1)/segmentRecords, note)
	return errors.Join(err, files.Write(l.localCheckpoint(), note, 0o600), l.keepRoom(ctx, head))
}

// keepRoom makes partitions long before they are needed, and where no answer waits for it.
func (l *postgresLog) keepRoom(ctx context.Context, head audit.Head) error {
	if l.extendedAt > 0 && head.Seq < l.extendedAt+segmentRecords {
		return nil
	}
	if err := l.extend(ctx); err != nil {
		return err
	}
	l.extendedAt = head.Seq
	return nil
}
