package store

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
)

const (
	auditFolder     = "audit"
	revisionsFolder = "revisions"
	segmentSuffix   = ".jsonl"
	sealSuffix      = ".checkpoint"
	// maxLineBytes is far above the longest record.
	maxLineBytes = 64 << 20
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
	entries, err := os.ReadDir(f.dir())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, nil
	}
	for _, entry := range entries {
		digits, hasSuffix := strings.CutSuffix(entry.Name(), suffix)
		if n, err := strconv.ParseUint(digits, 10, 64); hasSuffix && err == nil {
			paths, numbers = append(paths, filepath.Join(f.dir(), entry.Name())), append(numbers, n)
		}
	}
	return paths, numbers, err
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
		for i := 0; err == nil && i < len(paths); i++ {
			// Only the last segment can end in a write that is under way, or was torn.
			err = readSegment(paths[i], func(line audit.Line, whole bool) error {
				switch {
				case !whole && i == len(paths)-1:
					return nil
				case ctx.Err() != nil:
					return ctx.Err()
				case !yield(line, nil):
					return errStopped
				}
				return nil
			})
		}
		if err != nil && err != errStopped {
			yield(audit.Line{}, err)
		}
	}
}

var errStopped = errors.New("stopped")

// readSegment calls visit with each line, and whether it has its line end.
func readSegment(path string, visit func(line audit.Line, whole bool) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	in := bufio.NewReaderSize(file, 256<<10)
	for line := (audit.Line{Origin: path}); ; {
		line.Number, line.Bytes = line.Number+1, line.Bytes[:0]
		for err = bufio.ErrBufferFull; err == bufio.ErrBufferFull; {
			var part []byte
			part, err = in.ReadSlice('\n')
			if len(line.Bytes) > maxLineBytes {
				return fmt.Errorf("%s: this line is too long to be a record", line.Place())
			}
			line.Bytes = append(line.Bytes, part...)
		}
		switch {
		case err == io.EOF && len(line.Bytes) == 0:
			return nil
		case err == io.EOF:
			return visit(line, false)
		case err != nil:
			return err
		}
		line.Bytes = line.Bytes[:len(line.Bytes)-1]
		if err := visit(line, true); err != nil {
			return err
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
