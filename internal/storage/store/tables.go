package store

import (
	"context"
	"fmt"
	"iter"
	"os"
	"path/filepath"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
)

// tables reads the log that lies in PostgreSQL.
type tables struct {
	db *primary
	// data is a replica's data folder, or "".
	data string
}

func openPostgresReader(ctx context.Context, where Location) (*Reader, error) {
	db, err := connect(where.Database, 2, toRead)
	if err != nil {
		return nil, err
	}
	var version int
	err = oneRow(ctx, db, `SELECT version FROM ward_schema`, nil, &version)
	if err == nil && version > len(postgres.migrations) {
		err = audit.ErrNewerFormat
	}
	if err != nil {
		db.close()
		return nil, fmt.Errorf("cannot read an audit log from the database: %w", err)
	}
	return &Reader{Reader: tables{db, where.Data}, Close: db.close}, nil
}

func (t tables) localCheckpoint() string {
	return filepath.Join(t.data, auditFolder, databaseCheckpoint)
}

func (t tables) Lines(ctx context.Context) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		cut, err := t.cut(ctx)
		if err != nil {
			yield(audit.Line{}, err)
			return
		}
		t.linesAfter(ctx, cut.Archived.Seq)(yield)
	}
}

func (t tables) linesAfter(ctx context.Context, seq uint64) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		line := audit.Line{Origin: "ward_audit"}
		err := t.db.eachRow(ctx, `SELECT seq, line FROM ward_audit WHERE seq > $1 ORDER BY seq`, []any{int64(seq)}, []any{&line.Number, &line.Bytes}, func() bool {
			return yield(line, nil)
		})
		if err != nil {
			yield(audit.Line{}, err)
		}
	}
}

func (t tables) Checkpoints(ctx context.Context) ([]audit.Signed, error) {
	return t.checkpointsOf(ctx, func(int64, int64) bool { return true })
}

// checkpointsOf returns the replica's own checkpoint, and those of the wanted segments. Newest is
// the last segment that the same key has signed.
func (t tables) checkpointsOf(ctx context.Context, wanted func(segment, newest int64) bool) (all []audit.Signed, err error) {
	if t.data != "" {
		note, err := os.ReadFile(t.localCheckpoint())
		if err != nil {
			return nil, fmt.Errorf("%q is not the data folder of a replica: %w", t.data, err)
		}
		all = append(all, audit.Signed{Place: t.localCheckpoint(), Note: note})
	}
	local := len(all)
	var note []byte
	var segment, newest int64
	const query = `SELECT note, segment, max(segment) OVER (PARTITION BY public_key) FROM ward_checkpoints ORDER BY segment, public_key`
	err = t.db.eachRow(ctx, query, nil, []any{&note, &segment, &newest}, func() bool {
		if wanted(segment, newest) {
			all = append(all, audit.Signed{Place: "ward_checkpoints", Note: note})
		}
		return true
	})
	if len(all) == local {
		all = append(all, audit.Signed{Place: "ward_checkpoints"})
	}
	return all, err
}

func (t tables) Keys(ctx context.Context) (keys []string, err error) {
	if t.data != "" {
		if keys, err = localKeys(t.data); err != nil {
			return nil, err
		}
	}
	var key string
	err = t.db.eachRow(ctx, `SELECT DISTINCT public_key FROM ward_checkpoints ORDER BY 1`, nil, []any{&key}, func() bool {
		keys = append(keys, key)
		return true
	})
	return keys, err
}

func (t tables) Source(ctx context.Context, revision string) (model.Source, error) {
	return readSource(revision, func(name string) ([]byte, error) { return t.entry(ctx, name) })
}
