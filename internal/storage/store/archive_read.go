package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"math"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
)

// liveReader reads the part of a log that has not been archived.
type liveReader interface {
	audit.Reader
	cut(ctx context.Context) (audit.Cut, error)
	linesAfter(ctx context.Context, seq uint64) iter.Seq2[audit.Line, error]
}

// withArchive reads a log's archives, and then its live records. The chain joins the two, so
// nothing in an archive is taken on trust.
type withArchive struct {
	liveReader
	shelves shelves
}

// OpenReader needs a data folder, a database, or both. With the folders of its archives, the
// reading starts with those. They can also be read alone, as when the live log has been lost.
func OpenReader(ctx context.Context, where Location, archives ...string) (*Reader, error) {
	shelves, err := openShelves(archives)
	if err != nil {
		return nil, err
	}
	if where == (Location{}) && len(shelves) > 0 {
		alone := noLiveLog{shelves}
		if _, err := alone.Checkpoints(ctx); err != nil {
			return nil, err
		}
		return &Reader{Reader: withArchive{alone, shelves}, Close: func() error { return nil }}, nil
	}
	log, err := openLiveReader(ctx, where)
	if err == nil && len(shelves) > 0 {
		log.Reader = withArchive{log.Reader.(liveReader), shelves}
	}
	return log, err
}

func (withArchive) HasArchive() bool { return true }

// files leaves out the archives that have expired, and those that a killed run has not recorded.
func (w withArchive) files(cut audit.Cut) (all []logfile.File, _ error) {
	last := cut.Archived.Seq
	if !w.HasLiveLog() {
		last = math.MaxUint64
	}
	listed, err := w.shelves.list(archiveSuffix, cut.Expired.Seq, last)
	for _, place := range listed {
		all = append(all, logfile.File{Path: place.shelf.path(place.first, archiveSuffix)})
	}
	return all, err
}

func (w withArchive) Lines(ctx context.Context) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		cut, err := w.cut(ctx)
		archives, listErr := w.files(cut)
		if err := cmp.Or(err, listErr); err != nil {
			yield(audit.Line{}, err)
			return
		}
		for _, archive := range archives {
			for line, err := range archive.Lines(ctx) {
				damage, damaged := errors.AsType[*logfile.DamageError](err)
				if damaged {
					err = audit.Fault{Place: damage.Place, Problem: damage.Problem.Error()}
				}
				if !yield(line, err) || err != nil && !damaged {
					return
				}
			}
		}
		w.linesAfter(ctx, cut.Archived.Seq)(yield)
	}
}

// Candidates holds the archives to the cut, from which the search of the live log goes on.
func (w withArchive) Candidates(ctx context.Context, query audit.Query) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		chain, err := audit.StartArchiveChain(ctx, w)
		if err != nil {
			yield(audit.Line{}, err)
			return
		}
		archives, err := w.files(chain.Cut())
		if err != nil {
			yield(audit.Line{}, err)
			return
		}
		search := logfile.Search{Query: query, Chain: chain, Yield: func(line audit.Line, err error) bool {
			return yield(line, chain.OrMoved(ctx, w, err))
		}}
		for _, archive := range archives {
			if !search.In(ctx, archive) {
				return
			}
		}
		failure := chain.End()
		if w.HasLiveLog() {
			for line, err := range audit.Candidates(ctx, w.liveReader, query) {
				failure = cmp.Or(failure, err)
				if err == nil && !yield(line, nil) {
					return
				}
			}
		}
		// Records that were archived between the two searches are in neither.
		if cut, err := w.cut(ctx); err != nil || cut != chain.Cut() {
			failure = cmp.Or(err, audit.ErrMoved)
		}
		if failure != nil {
			yield(audit.Line{}, failure)
		}
	}
}

// CheckIndex leaves the archives' indexes to CheckArchive, which knows their digests.
func (w withArchive) CheckIndex(ctx context.Context) ([]audit.Fault, error) {
	return audit.CheckIndex(ctx, w.liveReader)
}

func (w withArchive) Source(ctx context.Context, revision string) (model.Source, error) {
	source, err := w.liveReader.Source(ctx, revision)
	if errors.Is(err, fs.ErrNotExist) {
		return noLiveLog{w.shelves}.Source(ctx, revision)
	}
	return source, err
}

// CheckArchive holds every file of the archives to the digest that the log has recorded.
func (w withArchive) CheckArchive(ctx context.Context, cut audit.Cut, keys []string) ([]audit.Fault, error) {
	manifests, faults, err := w.shelves.manifests(cut.Expired, cut.Archived)
	if err != nil {
		return nil, err
	}
	note := func(place string, problem error) {
		if fault, ok := errors.AsType[audit.Fault](problem); ok {
			faults = append(faults, fault)
		} else if problem != nil {
			faults = append(faults, audit.Fault{Place: place, Problem: problem.Error()})
		}
	}
	checked := map[string]bool{}
	for _, m := range manifests {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if !checked[string(m.shelf)] {
			checked[string(m.shelf)] = true
			note(string(m.shelf), m.shelf.checkSigned(ctx, keys))
		}
		note(m.path(archiveSuffix), m.checkFile(archiveSuffix, m.Records))
		note(m.path(indexSuffix), m.checkFile(indexSuffix, m.Index))
		for _, revision := range m.Revisions {
			if path := m.shelf.revisions().sourcePath(revision); !checked[path] {
				checked[path] = true
				_, err := m.shelf.revisions().Source(ctx, revision)
				note(path, err)
			}
		}
	}
	return faults, nil
}

// checkSigned checks what a shelf needs in order to be read without the live log.
func (s shelf) checkSigned(ctx context.Context, trusted []string) error {
	alone := noLiveLog{shelves{s}}
	note, err := readIfPresent(s.checkpointPath())
	keys, keysErr := alone.Keys(ctx)
	if err := errors.Join(err, keysErr); err != nil {
		return err
	}
	checkpoint, err := audit.OpenCheckpoint(note, trusted)
	if err != nil {
		return audit.Fault{Place: s.checkpointPath(), Problem: err.Error()}
	}
	if _, err := audit.OpenCheckpoint(note, keys); err != nil || slices.ContainsFunc(keys, func(key string) bool { return !audit.IsPublicKey(key) }) {
		return audit.Fault{Place: s.keysPath(), Problem: "this list of the log's keys is missing or was edited"}
	}
	if checkpoint.Cut == nil {
		return nil
	}
	_, expiredErr := audit.CarriedTo(ctx, alone, checkpoint.Cut.Expired)
	_, archivedErr := audit.CarriedTo(ctx, alone, checkpoint.Cut.Archived)
	return cmp.Or(expiredErr, archivedErr)
}

// noLiveLog stands in for the live log, with what the shelves hold of it.
type noLiveLog struct{ shelves }

func (noLiveLog) HasArchive() bool { return false }
func (noLiveLog) HasLiveLog() bool { return false }

func (n noLiveLog) cut(ctx context.Context) (audit.Cut, error) { return audit.CutOf(ctx, n) }

func (n noLiveLog) Lines(ctx context.Context) iter.Seq2[audit.Line, error] {
	return n.linesAfter(ctx, 0)
}

func (noLiveLog) linesAfter(context.Context, uint64) iter.Seq2[audit.Line, error] {
	return func(func(audit.Line, error) bool) {}
}

func (n noLiveLog) Checkpoints(context.Context) (all []audit.Signed, _ error) {
	for _, s := range n.shelves {
		note, err := readIfPresent(s.checkpointPath())
		if err != nil {
			return nil, err
		}
		if note == nil {
			return nil, fmt.Errorf("%q holds no archive, or has lost its checkpoint", s)
		}
		all = append(all, audit.Signed{Place: s.checkpointPath(), Note: note})
	}
	return all, nil
}

func (n noLiveLog) Keys(context.Context) (keys []string, _ error) {
	for _, s := range n.shelves {
		listed, err := readIfPresent(s.keysPath())
		if err != nil {
			return nil, err
		}
		keys = append(keys, strings.Fields(string(listed))...)
	}
	return keys, nil
}

func (n noLiveLog) Source(ctx context.Context, revision string) (model.Source, error) {
	return readSource(revision, func(name string) ([]byte, error) { return n.entry(ctx, name) })
}

func (n noLiveLog) Carried(ctx context.Context, digest audit.Digest) ([]byte, error) {
	return n.entry(ctx, carriedPrefix+digest.String())
}

// CheckArchive finds no fault in a log that is read without its archives.
func (r *Reader) CheckArchive(ctx context.Context, cut audit.Cut, keys []string) ([]audit.Fault, error) {
	if archived, ok := r.Reader.(withArchive); ok {
		return archived.CheckArchive(ctx, cut, keys)
	}
	return nil, nil
}

// ReindexArchives builds each index in the folders that is missing or wrong. The same records
// always give the same index, so it then has the digest that the log has recorded.
func ReindexArchives(ctx context.Context, dirs []string) (built, archiveCount int, _ error) {
	shelves, err := openShelves(dirs)
	if err != nil {
		return 0, 0, err
	}
	archives, err := withArchive{noLiveLog{shelves}, shelves}.files(audit.Cut{})
	if err != nil {
		return 0, 0, err
	}
	built, err = logfile.Reindex(ctx, archives)
	return built, len(archives), err
}
