package store

import (
	"context"
	"path/filepath"
	"slices"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

const (
	// cutSegment is the place in ward_checkpoints of the checkpoints that state a cut.
	cutSegment = -1
	// carriedPrefix starts the name under which an audit.Carry lies among the revisions' entries.
	carriedPrefix = "carried-"
)

func (f dataFiles) cutPath() string { return filepath.Join(f.dir(), "cut"+sealSuffix) }

func (f dataFiles) cut(ctx context.Context) (audit.Cut, error) { return audit.CutOf(ctx, cutFile{f}) }

// cutFile is a data folder with no checkpoint but that of its cut.
type cutFile struct{ dataFiles }

func (f cutFile) Checkpoints(context.Context) ([]audit.Signed, error) {
	note, err := readIfPresent(f.cutPath())
	return []audit.Signed{{Place: f.cutPath(), Note: note}}, err
}

func (t tables) cut(ctx context.Context) (audit.Cut, error) { return audit.CutOf(ctx, cutRows{t}) }

// cutRows is a database with no checkpoints but those of its cuts.
type cutRows struct{ tables }

func (t cutRows) Checkpoints(ctx context.Context) (all []audit.Signed, err error) {
	var note []byte
	err = t.db.eachRow(ctx, `SELECT note FROM ward_checkpoints WHERE segment = $1`, []any{cutSegment}, []any{&note}, func() bool {
		all = append(all, audit.Signed{Place: "ward_checkpoints", Note: note})
		return true
	})
	return all, err
}

// segmentsAfter returns the segments that start after a record, and their first numbers.
// Any others have been archived, and wait to be removed.
func (f dataFiles) segmentsAfter(seq uint64) (paths []string, firsts []uint64, err error) {
	paths, firsts, err = f.numbered(segmentSuffix)
	if seq == 0 {
		return paths, firsts, err
	}
	archived, _ := slices.BinarySearch(firsts, seq+1)
	return paths[archived:], firsts[archived:], err
}

func (dataFiles) HasArchive() bool { return false }
func (tables) HasArchive() bool    { return false }
func (dataFiles) HasLiveLog() bool { return true }
func (tables) HasLiveLog() bool    { return true }

func (f dataFiles) Carried(ctx context.Context, digest audit.Digest) ([]byte, error) {
	return f.entry(ctx, carriedPrefix+digest.String())
}

func (t tables) Carried(ctx context.Context, digest audit.Digest) ([]byte, error) {
	return t.entry(ctx, carriedPrefix+digest.String())
}

// entry returns what is stored among the revisions under a name, or nil.
func (f dataFiles) entry(_ context.Context, name string) ([]byte, error) {
	return readIfPresent(f.sourcePath(name))
}

func (t tables) entry(ctx context.Context, name string) (content []byte, err error) {
	err = oneRow(ctx, t.db, `SELECT (SELECT source FROM ward_revisions WHERE revision = $1)`, []any{name}, &content)
	return content, err
}

// Cut says how much of the log has been archived, and how much of that has expired.
func (s *Store) Cut(ctx context.Context) (audit.Cut, error) { return s.Log.cut(ctx) }

// DatabaseBytes is the size on disk of the store's PostgreSQL database.
func (s *Store) DatabaseBytes(ctx context.Context) (size uint64, err error) {
	err = oneRow(ctx, s.Shared.db, `SELECT pg_database_size(current_database())`, nil, &size)
	return size, err
}
