package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
)

const (
	auditFolder     = "audit"
	revisionsFolder = "revisions"
	segmentSuffix   = logfile.SegmentSuffix
	sealSuffix      = ".checkpoint"
)

// dataFiles reads the log that lies in a data folder.
type dataFiles struct{ data string }

func (f dataFiles) dir() string            { return filepath.Join(f.data, auditFolder) }
func (f dataFiles) checkpointPath() string { return filepath.Join(f.dir(), "checkpoint") }

// segmentPath names a segment after its first record.
func (f dataFiles) segmentPath(first uint64) string {
	return filepath.Join(f.dir(), fmt.Sprintf("%016d%s", first, segmentSuffix))
}

func (f dataFiles) sourcePath(entry string) string {
	return filepath.Join(f.data, revisionsFolder, entry+".json")
}

// numbered returns, in order, the paths of the files that are named by a number.
func (f dataFiles) numbered(suffix string) (paths []string, numbers []uint64, err error) {
	names, err := f.names()
	paths, numbers = f.numberedAmong(names, suffix)
	return paths, numbers, err
}

// names lists the log's folder, in no order.
func (f dataFiles) names() ([]string, error) {
	dir, err := os.Open(f.dir())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer dir.Close()
	return dir.Readdirnames(0)
}

func (f dataFiles) numberedAmong(names []string, suffix string) (paths []string, numbers []uint64) {
	names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !strings.HasSuffix(name, suffix) })
	slices.Sort(names)
	dir := f.dir() + string(filepath.Separator)
	for _, name := range names {
		if n, err := strconv.ParseUint(strings.TrimSuffix(name, suffix), 10, 64); err == nil {
			paths, numbers = append(paths, dir+name), append(numbers, n)
		}
	}
	return paths, numbers
}

func (f dataFiles) Lines(ctx context.Context) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		cut, err := f.cut(ctx)
		if err != nil {
			yield(audit.Line{}, err)
			return
		}
		f.linesAfter(ctx, cut.Archived.Seq)(yield)
	}
}

// linesAfter leaves out the segments up to a record that ends one.
func (f dataFiles) linesAfter(ctx context.Context, seq uint64) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		paths, _, err := f.segmentsAfter(seq)
		if err != nil {
			yield(audit.Line{}, err)
			return
		}
		for _, segment := range asSegments(paths) {
			for line, err := range segment.Lines(ctx) {
				if !yield(line, err) || err != nil {
					return
				}
			}
		}
	}
}

func (f dataFiles) Checkpoints(context.Context) (all []audit.Signed, err error) {
	seals, _, err := f.numbered(sealSuffix)
	for _, path := range append(seals, f.cutPath(), f.checkpointPath()) {
		note, readErr := readIfPresent(path)
		if note == nil && readErr == nil && path != f.checkpointPath() {
			continue // A seal has just been archived, or nothing ever was.
		}
		all, err = append(all, audit.Signed{Place: path, Note: note, Newest: path == f.checkpointPath()}), errors.Join(err, readErr)
	}
	return all, err
}

func (f dataFiles) Keys(context.Context) ([]string, error) { return localKeys(f.data) }

func (f dataFiles) Source(_ context.Context, revision string) (model.Source, error) {
	return readSource(revision, func(name string) ([]byte, error) { return readIfPresent(f.sourcePath(name)) })
}
