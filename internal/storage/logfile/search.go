package logfile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sort"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// Search is one search through a log's files, which are given to it oldest first.
type Search struct {
	Query audit.Query
	Chain *audit.Chain
	// Yield is given the candidates, and any error that ends the search.
	Yield func(audit.Line, error) bool
	// Seal, if set, returns the checkpoints that belong to a file. It is asked only about the
	// files that are read in full, so that a search does not check a signature for each.
	Seal func(File) []audit.Signed

	// yielded is the number of the last line of the current file that was yielded.
	yielded   uint64
	unindexed int64
	notices   int
	stored    []byte
	heads     []audit.Head
	expander  expander
}

const (
	// slowBytes is how much a search reads for want of an index before it says so.
	slowBytes   = 128 << 20
	mostNotices = 5
	// mostHours is the longest time that is looked up hour by hour.
	mostHours = 25
)

// In yields a file's candidates, and returns false if the search is over. Whatever is wrong
// with the index, it yields every line that the query wants, once.
func (s *Search) In(ctx context.Context, f File) bool {
	err := s.in(ctx, f)
	if damage, ok := errors.AsType[*DamageError](err); ok {
		s.Chain.Fault(damage.Place, damage.Problem)
		return true
	}
	if err != nil && err != errStopped {
		s.Yield(audit.Line{}, err)
	}
	return err == nil
}

// End yields the chain's error, if it has one.
func (s *Search) End() {
	if err := s.Chain.End(); err != nil {
		s.Yield(audit.Line{}, err)
	}
}

func (s *Search) in(ctx context.Context, f File) error {
	file, err := openToRead(f.Path)
	if err != nil {
		return err
	}
	defer file.Close()
	start := *s.Chain
	s.yielded = 0
	covered, size, err := s.useIndex(ctx, f, file)
	switch {
	case err == nil && size == covered.to:
		return ctx.Err()
	case err == nil:
		return s.scan(ctx, f, file, covered.to, covered.end.Seq-covered.before.Seq+1)
	case err == errStopped || ctx.Err() != nil:
		return cmp.Or(ctx.Err(), err)
	case errors.Is(err, fs.ErrNotExist):
		s.noteUnindexed(file)
	case err == errMustScan:
	case err == errChanged && f.Growing && size >= covered.to:
		// A write that is under way changes a file's time before its size.
	default:
		s.notice(fmt.Sprintf(`%s was not used: %v; its records were all read instead, and "ward audit index" rebuilds it`, f.IndexPath(), err))
	}
	*s.Chain = start
	return s.scan(ctx, f, file, 0, 0)
}

func (s *Search) notice(message string) {
	s.notices++
	switch {
	case s.Query.Notice == nil:
	case s.notices <= mostNotices:
		s.Query.Notice(message)
	case s.notices == mostNotices+1:
		s.Query.Notice("more indexes were not used")
	}
}

func (s *Search) noteUnindexed(file *os.File) {
	if info, err := file.Stat(); err == nil {
		s.countUnindexed(info.Size())
	}
}

func (s *Search) countUnindexed(bytes int64) {
	if s.unindexed > slowBytes {
		return
	}
	s.unindexed += bytes
	if s.unindexed > slowBytes {
		s.notice(`much of the log has no index yet, so this search is slow; a running server builds it, and so does "ward audit index"`)
	}
}

func (s *Search) scan(ctx context.Context, f File, file *os.File, offset int64, before uint64) error {
	if offset == 0 && s.Seal != nil {
		s.Chain.Expect(s.Seal(f)...)
	}
	for line, err := range f.linesFrom(ctx, file, offset, before) {
		if err != nil || !s.Chain.Follow(line) {
			return err
		}
		if line.Number > s.yielded && !s.Yield(line, nil) {
			return errStopped
		}
	}
	return nil
}

// errMustScan is for a sound index of a file with a fault that only a scan reports.
var errMustScan = errors.New("the file must be scanned")

// useIndex yields the candidates in the part of the file that the index covers.
func (s *Search) useIndex(ctx context.Context, f File, file *os.File) (covered block, size int64, _ error) {
	stored, err := openToRead(f.IndexPath())
	if err != nil {
		return covered, 0, err
	}
	defer stored.Close()
	x, err := openIndex(stored)
	if err != nil {
		return covered, 0, err
	}
	if size, err = f.fits(x, file); err != nil {
		return x.block, size, err
	}
	if x.unreadable > 0 || f.isCompressed() && x.before != s.Chain.Head() {
		return x.block, size, errMustScan
	}
	blocks, err := x.find(s.Query, s.Chain.Ahead())
	if err != nil {
		return x.block, size, err
	}
	// A line's number is its record's, less this.
	base := x.before.Seq
	if !f.isCompressed() {
		base--
		if err := s.readFirstLine(f, file, x); err != nil {
			return x.block, size, err
		}
	}
	for _, b := range blocks {
		if err := cmp.Or(ctx.Err(), s.readBlock(f, file, b, base)); err != nil {
			return x.block, size, err
		}
	}
	s.Chain.Reach(x.end, audit.Line{Origin: f.Path, Number: x.end.Seq - base})
	return x.block, size, nil
}

// readFirstLine joins a segment to the one before it.
func (s *Search) readFirstLine(f File, file *os.File, x *index) error {
	if x.from > maxLineBytes {
		return errDamagedIndex
	}
	s.stored = resize(s.stored, int(x.from))
	_, err := file.ReadAt(s.stored, 0)
	written, whole := bytes.CutSuffix(s.stored, lineEnd)
	if head, _ := audit.HeadOf(written); err != nil || !whole || head != x.before {
		return errOtherIndex
	}
	line := audit.Line{Bytes: written, Origin: f.Path, Number: 1}
	if !s.Chain.Follow(line) {
		return errMustScan
	}
	if !s.Query.MayWant(written) {
		return nil
	}
	return s.yield(line)
}

func (s *Search) yield(line audit.Line) error {
	s.yielded = line.Number
	if !s.Yield(line, nil) {
		return errStopped
	}
	return nil
}

// readBlock yields nothing of a block until all of it has proved to be what was indexed.
func (s *Search) readBlock(f File, file *os.File, b block, base uint64) error {
	lines, err := s.load(f, file, b)
	if err != nil {
		return err
	}
	heads := s.heads
	for written := range bytes.Lines(lines) {
		line := audit.Line{Bytes: written[:len(written)-1], Origin: f.Path, Number: heads[0].Seq - base}
		s.Chain.Reach(heads[0], line)
		if err := s.yield(line); err != nil {
			return err
		}
		heads = heads[1:]
	}
	return nil
}

// load returns a block's lines, and leaves their heads in s.heads.
func (s *Search) load(f File, file *os.File, b block) (lines []byte, err error) {
	s.stored, s.heads = resize(s.stored, int(b.to-b.from)), s.heads[:0]
	if _, err := file.ReadAt(s.stored, b.from); err != nil {
		return nil, err
	}
	lines, head := s.stored, b.before
	follow := audit.Head.Follow
	if f.isCompressed() {
		var l label
		if l, lines, err = s.expander.expand(s.stored); err != nil || l.before != b.before {
			return nil, errOtherIndex
		}
		// Expanding has just computed the hashes.
		follow = func(_ audit.Head, line []byte) (audit.Head, error) { return audit.HeadOf(line) }
	}
	for line := range bytes.Lines(lines) {
		if head, err = follow(head, line[:len(line)-1]); err != nil {
			return nil, errOtherIndex
		}
		s.heads = append(s.heads, head)
	}
	if head != b.end || !bytes.HasSuffix(lines, lineEnd) {
		return nil, errOtherIndex
	}
	return lines, nil
}

// find returns, in order, the blocks that may hold what a query wants, and those that hold the
// signed records.
func (x *index) find(q audit.Query, signed []uint64) ([]block, error) {
	blocks, err := x.blocksFor(q)
	for _, seq := range signed {
		if err != nil || seq <= x.before.Seq || seq >= x.end.Seq {
			continue
		}
		var b block
		b, err = x.blockOf(seq)
		if at, found := slices.BinarySearchFunc(blocks, b, func(a, b block) int { return cmp.Compare(a.from, b.from) }); !found {
			blocks = slices.Insert(blocks, at, b)
		}
	}
	return blocks, err
}

func (x *index) blocksFor(q audit.Query) (blocks []block, _ error) {
	if !x.mayHold(q) {
		return nil, nil
	}
	unwanted := func(b block) bool { return !b.mayHold(q) }
	groups := q.Terms
	if first, last := hourOf(q.Since), hourOf(q.Until); !q.Since.IsZero() && !q.Until.IsZero() && last-first < mostHours {
		var hours []audit.Term
		for hour := first; hour <= last; hour++ {
			hours = append(hours, hourTerm(hour))
		}
		groups = append(slices.Clip(groups), hours)
	}
	if len(groups) == 0 {
		all, err := x.readBlocks(0, x.blocks)
		return slices.DeleteFunc(all, unwanted), err
	}
	var numbers []int64
	for i, group := range groups {
		with, err := x.blocksWith(group)
		if i > 0 {
			with = slices.DeleteFunc(with, func(n int64) bool { _, found := slices.BinarySearch(numbers, n); return !found })
		}
		if err != nil || len(with) == 0 {
			return nil, err
		}
		numbers = with
	}
	for _, n := range numbers {
		one, err := x.readBlocks(n, 1)
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, one...)
	}
	return slices.DeleteFunc(blocks, unwanted), nil
}

// blockOf finds the block of a record that the index covers.
func (x *index) blockOf(seq uint64) (found block, err error) {
	sort.Search(int(x.blocks), func(n int) bool {
		one, readErr := x.readBlocks(int64(n), 1)
		if readErr != nil {
			err = readErr
			return true
		}
		if one[0].end.Seq >= seq {
			found = one[0]
		}
		return one[0].end.Seq >= seq
	})
	return found, err
}
