package logfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// An index is a header, a table of blocks, a table of buckets, and the buckets' postings.
const (
	indexTitle   = "ward audit index "
	indexVersion = "1\n\x00"
	blockBytes   = 2*8 + 2*40 + 2*8
	headerBytes  = len(indexTitle+indexVersion) + blockBytes + 6*8 + sumBytes
	bucketBytes  = 4 + 4 + sumBytes
	sumBytes     = 4
	// A posting is three bytes of a term, and the number of a block that has it.
	printBytes        = 3
	postingsPerBucket = 64
)

// block is some consecutive lines of a file.
type block struct {
	// from and to are offsets in the file.
	from, to    int64
	before, end audit.Head
	// earliest and latest are the records' times in Unix seconds, rounded down.
	earliest, latest int64
}

func emptyBlock(offset int64, before audit.Head) block {
	return block{offset, offset, before, before, math.MaxInt64, math.MinInt64}
}

func (b block) append(out []byte) []byte {
	out = appendHead(appendHead(appendInt64s(out, b.from, b.to), b.before), b.end)
	return appendInt64s(out, b.earliest, b.latest)
}

func (f *fields) block() block {
	return block{f.int64(), f.int64(), f.head(), f.head(), f.int64(), f.int64()}
}

// mayHold judges by numbers and times alone.
func (b block) mayHold(q audit.Query) bool {
	return b.end.Seq > q.After && (q.Before == 0 || b.before.Seq+1 < q.Before) &&
		(q.Since.IsZero() || b.latest >= q.Since.Unix()) && (q.Until.IsZero() || b.earliest <= q.Until.Unix())
}

// header describes all that an index covers, as one block. In a segment that starts with the
// second line: the first can only be checked against the segment before, so every search reads it.
type header struct {
	block
	// modified is a segment's time of change, in Unix nanoseconds, when it was indexed.
	modified int64
	// mark is where the file has the hash of the last record that is covered.
	mark            int64
	blocks, buckets int64
	postingBytes    int64
	// unreadable counts the lines that are in the chain and yet are no records.
	unreadable int64
}

func (h header) append(out []byte) []byte {
	out = h.block.append(append(out, indexTitle+indexVersion...))
	return appendInt64s(out, h.modified, h.mark, h.blocks, h.buckets, h.postingBytes, h.unreadable)
}

func (h header) blockAt(n int64) int64  { return int64(headerBytes) + n*(blockBytes+sumBytes) }
func (h header) bucketAt(n int64) int64 { return h.blockAt(h.blocks) + n*bucketBytes }
func (h header) postingsAt() int64      { return h.bucketAt(h.buckets) }

func (h header) bucketOf(term audit.Term) int64 {
	return int64(uint64(term>>32) * uint64(h.buckets) >> 32)
}

func printOf(term audit.Term) [printBytes]byte {
	return [printBytes]byte{byte(term), byte(term >> 8), byte(term >> 16)}
}

// sumOf starts from the header's checksum and the part's place, so that a part of another
// index, or from another place in this one, does not pass.
func sumOf(headerSum uint32, at int64, part []byte) uint32 {
	return crc32.Update(headerSum^uint32(at), crcTable, part)
}

// hourTerm lets a search for a short time pass by the blocks whose range of times is wide
// only because their records are out of order.
func hourTerm(hour int64) audit.Term { return audit.Term(uint64(hour) * 0x9e3779b97f4a7c15) }

func hourOf(at time.Time) int64 { return at.Truncate(time.Hour).Unix() / 3600 }

var (
	errDamagedIndex = errors.New("it is damaged")
	errOtherIndex   = errors.New("it does not match the records")
	errChanged      = errors.New("its file has changed since it was indexed")
)

// index reads an index piece by piece, and checks each.
type index struct {
	header
	in  io.ReaderAt
	sum uint32
}

func openIndex(in io.ReaderAt) (*index, error) {
	x := &index{in: in}
	written, err := x.read(0, int64(headerBytes))
	if err != nil {
		return nil, err
	}
	rest, titled := bytes.CutPrefix(written, []byte(indexTitle))
	rest, known := bytes.CutPrefix(rest, []byte(indexVersion))
	if titled && !known {
		return nil, audit.ErrNewerFormat
	}
	x.sum = order.Uint32(written[headerBytes-sumBytes:])
	if !titled || x.sum != sumOf(0, 0, written[:headerBytes-sumBytes]) {
		return nil, errDamagedIndex
	}
	f := fields(rest)
	x.header = header{f.block(), f.int64(), f.int64(), f.int64(), f.int64(), f.int64(), f.int64()}
	for _, count := range []int64{x.from, x.blocks, x.buckets - 1, x.postingBytes} {
		if count < 0 || count > math.MaxInt32 {
			return nil, errDamagedIndex
		}
	}
	return x, nil
}

// maxReadBytes keeps a false length from taking all memory.
const maxReadBytes = 4 * maxLineBytes

func (x *index) read(at, length int64) ([]byte, error) {
	if length > maxReadBytes {
		return nil, errDamagedIndex
	}
	part := make([]byte, length)
	n, err := x.in.ReadAt(part, at)
	switch {
	case n == len(part):
		return part, nil
	case err == io.EOF:
		return nil, errDamagedIndex
	}
	return nil, err
}

// readBlocks returns the entries of so many blocks.
func (x *index) readBlocks(first, count int64) ([]block, error) {
	written, err := x.read(x.blockAt(first), count*(blockBytes+sumBytes))
	if err != nil {
		return nil, err
	}
	blocks, in := make([]block, count), fields(written)
	for i := range blocks {
		sum := sumOf(x.sum, x.blockAt(first+int64(i)), in[:blockBytes])
		b := in.block()
		if in.uint32() != sum || b.from < x.from || b.to <= b.from || b.to > x.to || b.to-b.from > maxReadBytes {
			return nil, errDamagedIndex
		}
		blocks[i] = b
	}
	return blocks, nil
}

// readBucket returns a bucket's postings.
func (x *index) readBucket(n int64) ([]byte, error) {
	written, err := x.read(x.bucketAt(n), bucketBytes)
	if err != nil {
		return nil, err
	}
	in := fields(written)
	start, length, sum := int64(in.uint32()), int64(in.uint32()), in.uint32()
	if start+length > x.postingBytes {
		return nil, errDamagedIndex
	}
	postings, err := x.read(x.postingsAt()+start, length)
	if err == nil && sum != crc32.Update(sumOf(x.sum, x.bucketAt(n), written[:8]), crcTable, postings) {
		return nil, errDamagedIndex
	}
	return postings, err
}

// blocksWith returns, in order, the numbers of the blocks that may have any of the terms.
func (x *index) blocksWith(terms []audit.Term) (numbers []int64, _ error) {
	for _, term := range terms {
		postings, err := x.readBucket(x.bucketOf(term))
		if err != nil {
			return nil, err
		}
		for wanted := printOf(term); len(postings) > 0; {
			number, length := binary.Uvarint(postings[min(printBytes, len(postings)):])
			if length <= 0 || number >= uint64(x.blocks) {
				return nil, errDamagedIndex
			}
			if [printBytes]byte(postings) == wanted {
				numbers = append(numbers, int64(number))
			}
			postings = postings[printBytes+length:]
		}
	}
	slices.Sort(numbers)
	return slices.Compact(numbers), nil
}

// checkSums reads every part.
func (x *index) checkSums() error {
	_, err := x.readBlocks(0, x.blocks)
	for n := int64(0); err == nil && n < x.buckets; n++ {
		_, err = x.readBucket(n)
	}
	return err
}
