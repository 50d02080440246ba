package logfile

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"iter"
	"os"
	"path/filepath"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

// A compressed file is a zstd stream. Each block is a label, which other tools skip, and then
// a frame of lines that lack their hashes: those do not compress, and can be computed again.
const (
	frameBytes = 128 << 10
	// labelStart is a skippable frame's magic number and length, and then the format's name.
	labelStart   = "\x50\x2a\x4d\x18" + "\x62\x00\x00\x00" + "ward audit "
	labelVersion = "1\n\x00"
	labelBytes   = 8 + 0x62
	// labelMark is where a label has the hash of its block's last record.
	labelMark = len(labelStart+labelVersion) + 8 + 32
	hashBytes = len(`,"hash":""`) + 64
)

type label struct {
	before, end audit.Head
	frameLength uint32
	// sum covers the label up to itself, and the frame.
	sum uint32
}

var (
	order    = binary.LittleEndian
	crcTable = crc32.MakeTable(crc32.Castagnoli)
	decoder  = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderMaxMemory(2*maxLineBytes))
	})
)

// DamageError says that a file does not hold what was written to it. It matches [audit.ErrNotWhole].
type DamageError struct {
	Place   string
	Problem error
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%v: %s: %v", audit.ErrNotWhole, e.Place, e.Problem)
}

func (e *DamageError) Unwrap() []error { return []error{audit.ErrNotWhole, e.Problem} }

// Compress writes lines to a file whose name ends in CompressedSuffix, reads them back, and
// writes its index. The lines must be an unbroken chain that follows before. It returns their
// head once both files are on disk. The file appears whole or not at all, and replaces any other.
func Compress(ctx context.Context, path string, before audit.Head, lines iter.Seq2[audit.Line, error]) (audit.Head, error) {
	// The name is fixed, so that a second try clears away what a killed one left.
	draft := File{Path: filepath.Join(filepath.Dir(path), ".unfinished-"+filepath.Base(path))}
	out, err := os.OpenFile(draft.Path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return before, err
	}
	defer os.Remove(draft.Path)
	end, err := writeFrames(ctx, out, before, lines)
	if err := errors.Join(err, out.Sync(), out.Close()); err != nil {
		return before, err
	}
	index := NewIndexer(draft)
	if err := index.read(ctx, WholeFile); err != nil {
		return before, err
	}
	if index.header.end != end {
		return before, fmt.Errorf("%s does not read back as it was written", draft.Path)
	}
	if err := os.Rename(draft.Path, path); err != nil {
		return before, err
	}
	// Writing the index syncs the folder.
	return end, files.Write(File{Path: path}.IndexPath(), index.encode(), 0o600)
}

func writeFrames(ctx context.Context, out io.Writer, before audit.Head, lines iter.Seq2[audit.Line, error]) (audit.Head, error) {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBetterCompression), zstd.WithEncoderConcurrency(1))
	if err != nil {
		return before, err
	}
	defer encoder.Close()
	var plain, frame []byte
	start, head := before, before
	flush := func() error {
		frame = encoder.EncodeAll(plain, frame[:0])
		written := appendHead([]byte(labelStart+labelVersion), start)
		written = order.AppendUint32(append(written, head.Hash[:]...), uint32(head.Seq-start.Seq))
		written = order.AppendUint32(written, uint32(len(frame)))
		written = order.AppendUint32(written, crc32.Update(crc32.Checksum(written, crcTable), crcTable, frame))
		start, plain = head, plain[:0]
		_, err := out.Write(append(written, frame...))
		return errors.Join(err, ctx.Err())
	}
	for line, err := range lines {
		if err != nil {
			return before, err
		}
		if head, err = head.Follow(line.Bytes); err != nil {
			return before, &DamageError{line.Place(), err}
		}
		plain = append(append(plain, line.Bytes[:len(line.Bytes)-hashBytes-1]...), "}\n"...)
		if len(plain) < frameBytes {
			continue
		}
		if err := flush(); err != nil {
			return before, err
		}
	}
	if head == before {
		return before, errors.New("there are no records to compress")
	}
	if len(plain) > 0 {
		err = flush()
	}
	return head, err
}

var errDamagedBlock = errors.New("the compressed block that starts here is damaged, or was edited")

func parseLabel(written []byte) (l label, err error) {
	rest, ok := bytes.CutPrefix(written, []byte(labelStart))
	if !ok || len(written) < labelBytes {
		return l, errDamagedBlock
	}
	if rest, ok = bytes.CutPrefix(rest, []byte(labelVersion)); !ok {
		return l, audit.ErrNewerFormat
	}
	in := fields(rest)
	l.before = in.head()
	copy(l.end.Hash[:], in.take(len(l.end.Hash)))
	l.end.Seq = l.before.Seq + uint64(in.uint32())
	l.frameLength, l.sum = in.uint32(), in.uint32()
	if l.frameLength > 2*maxLineBytes {
		return l, errDamagedBlock
	}
	return l, nil
}

// expander restores the lines of blocks. Each result is valid until the next.
type expander struct{ stored, plain, lines []byte }

// expand takes a label with its frame, and returns lines that lead from the label's one head to its other.
func (e *expander) expand(stored []byte) (l label, lines []byte, err error) {
	if l, err = parseLabel(stored); err != nil {
		return l, nil, err
	}
	frame := stored[labelBytes:]
	if crc32.Update(crc32.Checksum(stored[:labelBytes-4], crcTable), crcTable, frame) != l.sum {
		return l, nil, errDamagedBlock
	}
	frames, err := decoder()
	if err != nil {
		return l, nil, err
	}
	if e.plain, err = frames.DecodeAll(frame, e.plain[:0]); err != nil {
		return l, nil, errDamagedBlock
	}
	head := l.before
	e.lines = e.lines[:0]
	for line := range bytes.Lines(e.plain) {
		content, closed := bytes.CutSuffix(line, []byte("}\n"))
		_, numbered, _ := bytes.Cut(content, []byte(","))
		comma := bytes.IndexByte(numbered, ',')
		if !closed || comma < 0 {
			return l, nil, errDamagedBlock
		}
		// Extend drops a body's first and last bytes, which here are the comma and the brace.
		start, body := len(e.lines), line[len(content)-len(numbered)+comma:len(line)-1]
		e.lines, head = head.Extend(e.lines, body)
		if !bytes.HasPrefix(e.lines[start:], content) {
			return l, nil, errDamagedBlock
		}
		e.lines = append(e.lines, '\n')
	}
	if head != l.end || head == l.before {
		return l, nil, errDamagedBlock
	}
	return l, e.lines, nil
}

// next expands the block at which a reader stands, or returns io.EOF.
func (e *expander) next(in *bufio.Reader) (label, []byte, error) {
	written, err := in.Peek(labelBytes)
	if err != nil && (err != io.EOF || len(written) == 0) {
		return label{}, nil, err
	}
	l, err := parseLabel(written)
	if err != nil {
		return l, nil, err
	}
	e.stored = resize(e.stored, labelBytes+int(l.frameLength))
	if _, err := io.ReadFull(in, e.stored); err == io.ErrUnexpectedEOF {
		return l, nil, errDamagedBlock
	} else if err != nil {
		return l, nil, err
	}
	return e.expand(e.stored)
}

// eachFrame numbers the lines on from the one that it is given, in its errors.
func eachFrame(in *bufio.Reader, at audit.Line, visit func(l label, lines []byte) error) error {
	var e expander
	for {
		l, lines, err := e.next(in)
		switch {
		case err == io.EOF && at.Number > 0:
			return nil
		case err == io.EOF:
			return &DamageError{at.Origin, errors.New("the file is empty")}
		case err == errDamagedBlock || err == audit.ErrNewerFormat:
			at.Number++
			return &DamageError{at.Place(), err}
		case err != nil:
			return err
		}
		if err := visit(l, lines); err != nil {
			return err
		}
		at.Number += l.end.Seq - l.before.Seq
	}
}

// readFrames is readLines for a compressed file.
func readFrames(in *bufio.Reader, line audit.Line, visit func(line audit.Line, whole bool) error) error {
	return eachFrame(in, line, func(_ label, lines []byte) error {
		for written := range bytes.Lines(lines) {
			line.Number, line.Bytes = line.Number+1, written[:len(written)-1]
			if err := visit(line, true); err != nil {
				return err
			}
		}
		return nil
	})
}
