package logfile

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"os"
	"slices"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

const (
	// segmentBlockBytes is about what a search reads and hashes for each record that it finds.
	segmentBlockBytes = 32 << 10
	// WholeFile is the limit that is none.
	WholeFile = math.MaxInt64
	// restBytes is how much an Indexer reads between its calls of Rest.
	restBytes = 256 << 10
)

// Indexer builds a file's index. For a segment it can go on as that grows. The same lines always
// give the same index. After an error it is of no more use.
type Indexer struct {
	// Rest, if set, is called between small steps of work.
	Rest func()

	file     File
	header   header
	blocks   []block
	postings []posting
	// open is the block to which lines are added, and terms are its terms so far.
	open  block
	terms []audit.Term
	hour  int64
	// sum is the checksum of all that was read of a segment.
	sum uint32
}

type posting struct {
	term  audit.Term
	block uint32
}

// NewIndexer has read nothing yet.
func NewIndexer(file File) *Indexer { return &Indexer{file: file, Rest: func() {}} }

// Index writes the file's index afresh.
func (f File) Index(ctx context.Context) error { return NewIndexer(f).Update(ctx, WholeFile) }

// Covered is the number of the file's bytes that have been read.
func (x *Indexer) Covered() int64 { return x.header.to }

// Update reads the lines that it has not read yet, up to an offset, and writes the index. Its
// error is a [*DamageError] if they are no unbroken chain. It then removes a segment's index, so that
// every search reads them and says so.
func (x *Indexer) Update(ctx context.Context, limit int64) error {
	err := x.read(ctx, limit)
	if _, damaged := errors.AsType[*DamageError](err); damaged && !x.file.isCompressed() || err == nil && x.header.to == 0 {
		_ = os.Remove(x.file.IndexPath()) // There may be none.
		return err
	}
	if err != nil {
		return err
	}
	if err := files.Write(x.file.IndexPath(), x.encode(), 0o600); err != nil {
		return err
	}
	return files.HandOver(x.file.IndexPath(), x.file.Path)
}

// Unchanged reports whether a segment still starts with the bytes that were read of it.
func (x *Indexer) Unchanged() bool {
	file, err := os.Open(x.file.Path)
	if err != nil {
		return false
	}
	defer file.Close()
	sum := crc32.New(crcTable)
	_, err = io.CopyBuffer(sum, io.NewSectionReader(file, 0, x.header.to), make([]byte, restBytes))
	return err == nil && sum.Sum32() == x.sum
}

func (x *Indexer) read(ctx context.Context, limit int64) error {
	file, err := os.Open(x.file.Path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	in := bufio.NewReaderSize(io.NewSectionReader(file, x.header.to, max(0, min(limit, info.Size())-x.header.to)), restBytes)
	at := audit.Line{Origin: x.file.Path}
	if x.file.isCompressed() {
		return eachFrame(in, at, func(l label, lines []byte) error {
			return errors.Join(x.addFrame(l, lines), ctx.Err())
		})
	}
	x.header.modified = info.ModTime().UnixNano()
	if x.header.to > 0 {
		at.Number = x.header.end.Seq - x.header.before.Seq + 1
	}
	rested := x.header.to
	return readLines(in, at, func(line audit.Line, whole bool) error {
		if x.header.to-rested >= restBytes {
			rested = x.header.to
			x.Rest()
		}
		if !whole {
			return nil
		}
		if err := x.addLine(line.Bytes); err != nil {
			return &DamageError{line.Place(), err}
		}
		return ctx.Err()
	})
}

var lineEnd = []byte("\n")

func (x *Indexer) addLine(line []byte) error {
	x.sum = crc32.Update(crc32.Update(x.sum, crcTable, line), crcTable, lineEnd)
	to := x.header.to + int64(len(line)) + 1
	x.header.mark = to - int64(len("\"}\n")) - 64
	if x.header.to == 0 {
		first, err := audit.HeadOf(line)
		x.start(to, first)
		return err
	}
	head, err := x.header.end.Follow(line)
	if err != nil {
		return err
	}
	x.addTerms(line)
	x.reach(to, head)
	if x.open.to-x.open.from >= segmentBlockBytes {
		x.closeBlock()
	}
	return nil
}

func (x *Indexer) addFrame(l label, lines []byte) error {
	if x.header.to == 0 {
		x.start(0, l.before)
	}
	if l.before != x.header.end {
		return &DamageError{x.file.Path, errors.New("its blocks do not follow each other: some were removed, moved or edited")}
	}
	for line := range bytes.Lines(lines) {
		x.addTerms(line[:len(line)-1])
	}
	x.header.mark = x.header.to + int64(labelMark)
	x.reach(x.header.to+labelBytes+int64(l.frameLength), l.end)
	x.closeBlock()
	return nil
}

func (x *Indexer) start(offset int64, before audit.Head) {
	x.open = emptyBlock(offset, before)
	x.header.block = x.open
}

func (x *Indexer) reach(offset int64, head audit.Head) {
	x.open.to, x.open.end = offset, head
	x.header.to, x.header.end = offset, head
}

func (x *Indexer) addTerms(line []byte) {
	terms, at, err := audit.AppendLineTerms(x.terms, line)
	if err != nil {
		x.header.unreadable++
		return
	}
	if hour := hourOf(at); hour != x.hour || len(x.terms) == 0 {
		terms, x.hour = append(terms, hourTerm(hour)), hour
	}
	x.terms = terms
	for _, b := range [...]*block{&x.open, &x.header.block} {
		b.earliest, b.latest = min(b.earliest, at.Unix()), max(b.latest, at.Unix())
	}
}

func (x *Indexer) closeBlock() {
	x.blocks, x.postings = x.withOpenBlock()
	x.open, x.terms = emptyBlock(x.open.to, x.open.end), x.terms[:0]
}

// withOpenBlock returns the blocks and postings as they would be if the open block ended here.
func (x *Indexer) withOpenBlock() ([]block, []posting) {
	if x.open.to == x.open.from {
		return x.blocks, x.postings
	}
	slices.Sort(x.terms)
	x.terms = slices.Compact(x.terms)
	postings := x.postings
	for _, term := range x.terms {
		postings = append(postings, posting{term, uint32(len(x.blocks))})
	}
	return append(x.blocks, x.open), postings
}

func (x *Indexer) encode() []byte {
	blocks, postings := x.withOpenBlock()
	h := x.header
	h.blocks, h.buckets = int64(len(blocks)), int64(len(postings)/postingsPerBucket+1)

	// A counting sort: starts[n] is where bucket n starts among the postings' bytes.
	var number [binary.MaxVarintLen32]byte
	starts := make([]int64, h.buckets+1)
	for _, p := range postings {
		starts[h.bucketOf(p.term)+1] += int64(printBytes + binary.PutUvarint(number[:], uint64(p.block)))
	}
	for n := range h.buckets {
		starts[n+1] += starts[n]
	}
	h.postingBytes = starts[h.buckets]
	whole := make([]byte, h.postingsAt()+h.postingBytes)
	sorted, next := whole[h.postingsAt():], slices.Clone(starts)
	for _, p := range postings {
		bucket := h.bucketOf(p.term)
		at := sorted[next[bucket]:]
		*(*[printBytes]byte)(at) = printOf(p.term)
		next[bucket] += int64(printBytes + binary.PutUvarint(at[printBytes:], uint64(p.block)))
	}

	out := h.append(whole[:0])
	sum := sumOf(0, 0, out)
	out = order.AppendUint32(out, sum)
	for _, b := range blocks {
		at := len(out)
		out = b.append(out)
		out = order.AppendUint32(out, sumOf(sum, int64(at), out[at:]))
	}
	for n := range h.buckets {
		at, bucket := len(out), sorted[starts[n]:starts[n+1]]
		out = order.AppendUint32(order.AppendUint32(out, uint32(starts[n])), uint32(len(bucket)))
		out = order.AppendUint32(out, crc32.Update(sumOf(sum, int64(at), out[at:]), crcTable, bucket))
	}
	return whole
}
