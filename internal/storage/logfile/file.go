// Package logfile reads and indexes the files that hold a run of an audit log's records: a
// segment of JSON Lines, or a compressed file. spec/formats.md describes the formats.
//
// A file is cut into blocks of consecutive lines. Its index says which blocks hold a term or a
// time, and what the chain's hash is at the ends of each, so a block can be checked alone.
package logfile

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"
	"syscall"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// The endings of the files' names.
const (
	SegmentSuffix    = ".jsonl"
	CompressedSuffix = ".zst"
	IndexSuffix      = ".index"
)

// maxLineBytes is far above the longest record.
const maxLineBytes = 64 << 20

// File is a segment, or a compressed file if its name ends in CompressedSuffix.
type File struct {
	Path string
	// Growing is set for a log's last segment, which can end in a write that is under way or was torn.
	Growing bool
}

func (f File) isCompressed() bool { return strings.HasSuffix(f.Path, CompressedSuffix) }

// IndexPath is where the file's index is, if it has one.
func (f File) IndexPath() string {
	return strings.TrimSuffix(strings.TrimSuffix(f.Path, CompressedSuffix), SegmentSuffix) + IndexSuffix
}

// Lines yields all of the file's lines, as the log had them, without using the index. Each is
// valid until the next. Damage to a compressed file ends them with a [*DamageError].
func (f File) Lines(ctx context.Context) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		file, err := os.Open(f.Path)
		if err != nil {
			yield(audit.Line{}, err)
			return
		}
		defer file.Close()
		f.linesFrom(ctx, file, 0, 0)(yield)
	}
}

// linesFrom starts at an offset, before which the file has so many lines.
func (f File) linesFrom(ctx context.Context, file *os.File, offset int64, before uint64) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		in := bufio.NewReaderSize(io.NewSectionReader(file, offset, 1<<62), 64<<10)
		line := audit.Line{Origin: f.Path, Number: before}
		visit := func(line audit.Line, whole bool) error {
			switch {
			case !whole && f.Growing:
				return nil
			case ctx.Err() != nil:
				return ctx.Err()
			case !yield(line, nil):
				return errStopped
			}
			return nil
		}
		read := readLines
		if f.isCompressed() {
			read = readFrames
		}
		if err := read(in, line, visit); err != nil && err != errStopped {
			yield(audit.Line{}, err)
		}
	}
}

var errStopped = errors.New("stopped")

// ReadSegment calls visit with each line, and whether it has its line end, until visit fails.
func ReadSegment(path string, visit func(line audit.Line, whole bool) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return readLines(bufio.NewReaderSize(file, 256<<10), audit.Line{Origin: path}, visit)
}

// readLines numbers the lines on from the one that it is given.
func readLines(in *bufio.Reader, line audit.Line, visit func(line audit.Line, whole bool) error) error {
	for {
		line.Number, line.Bytes = line.Number+1, line.Bytes[:0]
		err := bufio.ErrBufferFull
		for err == bufio.ErrBufferFull {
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

// openToRead spares the system calls with which os.Open tries to poll a file: a search opens two
// files for each segment. The flag means nothing to a regular file.
func openToRead(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}
