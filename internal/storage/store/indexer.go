package store

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/storage/logfile"
	"github.com/wardpolicy/ward/internal/support/files"
)

const (
	indexEvery = time.Second
	// tailBytes is how much of the last segment may lie beyond its index. A search reads all of that.
	tailBytes = 256 << 10
	// shortLogBytes is the size below which a log gets no index: it is quickly read, and checked, in full.
	shortLogBytes = 1 << 20
	// A smaller tail is indexed after this long, since only a segment that has not grown can be
	// seen to have been edited.
	tailAge = time.Minute
	// indexShare is the most that indexing takes of the machine's processors: one part in so many.
	indexShare = 32
)

// KeepIndexed builds and mends the log's index in the background, until the store is closed. It
// reads the log as any reader does, so no write waits for it.
func (s *Store) KeepIndexed(logger *slog.Logger) {
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		switch log := s.Log.(type) {
		case *fileLog:
			newIndexKeeper(log, logger).run(ctx)
		case *postgresLog:
			newRowIndexer(log.tables).run(ctx, logger)
		}
	}()
	s.closers = append(s.closers, func() error {
		stop()
		select {
		case <-done:
		case <-time.After(3 * time.Second): // The disk has stalled.
		}
		return nil
	})
}

type indexKeeper struct {
	log    *fileLog
	logger *slog.Logger
	rest   func()

	// growing has read the start of the segment at growingPath, or is nil.
	growing     *logfile.Indexer
	growingPath string
	// written is the index that growing wrote last, at the time updated.
	written fs.FileInfo
	updated time.Time
	// settled holds the closed segments that need no work until they or their indexes change.
	settled map[string]stamp
	// broken is the last segment, if it is no unbroken chain.
	broken     string
	complained time.Time
}

// stamp is the state of a segment and of its index. Each is nil if it is missing.
type stamp struct{ segment, index fs.FileInfo }

func stampOf(file logfile.File) (s stamp) {
	s.segment, _ = os.Stat(file.Path)
	s.index, _ = os.Stat(file.IndexPath())
	return s
}

func (s stamp) equals(other stamp) bool {
	return isSameFile(s.segment, other.segment) && isSameFile(s.index, other.index)
}

func isSameFile(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return files.Unchanged(a, b)
}

func newIndexKeeper(log *fileLog, logger *slog.Logger) *indexKeeper {
	return &indexKeeper{log: log, logger: logger, rest: func() {}, settled: map[string]stamp{}}
}

func (k *indexKeeper) run(ctx context.Context) {
	pace := &pacer{ctx: ctx}
	k.rest = pace.rest
	var swept time.Time
	for pace.sleep(indexEvery); ctx.Err() == nil; pace.sleep(max(pace.owed(), indexEvery)) {
		// The more closed segments there are, the less often they are all looked at.
		if time.Since(swept) < time.Duration(len(k.settled))*10*time.Millisecond {
			k.indexTail(ctx, false)
			continue
		}
		k.step(ctx)
		swept = time.Now()
	}
	k.indexTail(context.WithoutCancel(ctx), true)
}

// step indexes the newest records first, and keeps up with them while it works through older ones.
func (k *indexKeeper) step(ctx context.Context) {
	k.indexTail(ctx, false)
	segments, err := k.log.segments()
	if err != nil {
		k.complain(ctx, err)
		return
	}
	settled := make(map[string]stamp, len(segments))
	for _, segment := range slices.Backward(segments) {
		if segment.Growing || segment.Path == k.growingPath || ctx.Err() != nil {
			continue
		}
		before := stampOf(segment)
		if before.equals(k.settled[segment.Path]) {
			settled[segment.Path] = before
			continue
		}
		err := k.indexClosed(ctx, segment)
		if _, broken := errors.AsType[*logfile.DamageError](err); err == nil || broken {
			settled[segment.Path] = stamp{before.segment, stampOf(segment).index}
		}
		k.complain(ctx, err)
		k.rest()
		k.indexTail(ctx, false)
	}
	k.settled = settled
	k.complain(ctx, k.log.removeStrayIndexes())
}

func (k *indexKeeper) indexClosed(ctx context.Context, segment logfile.File) error {
	if segment.IsIndexed() {
		return nil
	}
	indexer := logfile.NewIndexer(segment)
	indexer.Rest = k.rest
	return indexer.Update(ctx, logfile.WholeFile)
}

// indexTail indexes only what is on disk for good. When the server stops, it starts nothing new.
func (k *indexKeeper) indexTail(ctx context.Context, stopping bool) {
	end := k.log.committed.Load()
	if end == nil {
		return
	}
	if k.growing != nil && k.growingPath != end.path {
		k.updateTail(ctx, logfile.WholeFile, true)
		k.growing, k.growingPath = nil, ""
	}
	segment := logfile.File{Path: end.path, Growing: true}
	index := stampOf(segment).index
	if k.growing == nil {
		short := end.size < tailBytes || end.size < shortLogBytes && end.path == k.log.segmentPath(1)
		if stopping || end.path == k.broken || short && index == nil {
			return
		}
		k.growing, k.growingPath, k.updated = logfile.NewIndexer(segment), end.path, time.Time{}
		k.growing.Rest = k.rest
	}
	switch tail := end.size - k.growing.Covered(); {
	case tail > 0 && (stopping || tail < tailBytes && time.Since(k.updated) > tailAge):
		k.updateTail(ctx, end.size, true)
	case tail >= tailBytes || !isSameFile(index, k.written):
		k.updateTail(ctx, end.size, false)
	}
}

// updateTail is told if the segment may now stay as it is. The index will then vouch for all
// of it, so what was read earlier must not have changed meanwhile.
func (k *indexKeeper) updateTail(ctx context.Context, limit int64, atRest bool) {
	segment := logfile.File{Path: k.growingPath}
	if atRest && !k.growing.Unchanged() {
		k.growing = logfile.NewIndexer(segment)
		k.growing.Rest = k.rest
	}
	err := k.growing.Update(ctx, limit)
	k.updated, k.written = time.Now(), stampOf(segment).index
	if _, broken := errors.AsType[*logfile.DamageError](err); broken {
		k.broken = k.growingPath
	}
	if err != nil {
		k.growing, k.growingPath = nil, ""
	}
	k.complain(ctx, err)
}

func (k *indexKeeper) complain(ctx context.Context, err error) {
	// A segment can be archived at any moment.
	if err == nil || ctx.Err() != nil || errors.Is(err, fs.ErrNotExist) || time.Since(k.complained) < 10*time.Minute {
		return
	}
	k.complained = time.Now()
	k.logger.Warn("cannot index the audit log, so searches read more of it", "why", err)
}

// removeStrayIndexes removes those whose segments are gone.
func (f dataFiles) removeStrayIndexes() error {
	indexes, _, err := f.numbered(logfile.IndexSuffix)
	for _, index := range indexes {
		if _, missing := os.Stat(strings.TrimSuffix(index, logfile.IndexSuffix) + segmentSuffix); errors.Is(missing, fs.ErrNotExist) {
			err = errors.Join(err, os.Remove(index))
		}
	}
	return err
}

// Reindex builds each index of a log that is missing, behind or wrong. It works
// beside a running server, and goes on past a segment, or a run of rows, that it cannot index.
func Reindex(ctx context.Context, where Location) (built, segmentCount int, _ error) {
	if where.Database != "" {
		return reindexDatabase(ctx, where.Database)
	}
	log := dataFiles{where.Data}
	segments, err := log.segments()
	if err != nil {
		return 0, 0, err
	}
	built, err = logfile.Reindex(ctx, segments)
	return built, len(segments), errors.Join(err, log.removeStrayIndexes())
}
