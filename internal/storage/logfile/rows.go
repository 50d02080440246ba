package logfile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// HeaderBytes is the length of an index's start, which every search reads.
const HeaderBytes = headerBytes

// Rows yields the lines in a database's table whose numbers are above after and at most last, in
// order. Their Bytes stay valid.
type Rows func(ctx context.Context, after, last uint64) iter.Seq2[audit.Line, error]

// Run is some consecutive rows that have an index. It has a file's format, with the offsets that
// the lines would have in a file, plus one. A block is read by its records' numbers.
type Run struct {
	After, Last uint64
	// End is what the row numbered Last now says of its place in the chain.
	End audit.Head
	// Index fails with fs.ErrNotExist once it has been deleted.
	Index io.ReaderAt
	// Place names the index in messages.
	Place string
}

// Index builds the index of the rows that follow a head, up to number last. It calls rest between small
// steps of work. Its error is a [*DamageError] if the rows are no unbroken chain.
func (rows Rows) Index(ctx context.Context, before audit.Head, last uint64, rest func()) ([]byte, error) {
	x, rested := NewIndexer(File{}), int64(0)
	x.start(1, before)
	for line, err := range rows(ctx, before.Seq, last) {
		if err != nil {
			return nil, err
		}
		if err := x.addLine(line.Bytes); err != nil {
			return nil, &DamageError{line.Place(), err}
		}
		if x.header.to-rested >= restBytes {
			rested = x.header.to
			rest()
		}
	}
	if x.header.end.Seq != last {
		return nil, &DamageError{fmt.Sprint("record ", x.header.end.Seq+1), errors.New("it is missing")}
	}
	return x.encode(), nil
}

// open makes the checks that tie an index to its rows without reading them.
func (r Run) open() (*index, error) {
	x, err := openIndex(r.Index)
	if err == nil && (x.before.Seq != r.After || x.end.Seq != r.Last || x.end != r.End) {
		return nil, errOtherIndex
	}
	return x, err
}

// Fits reports whether the index's header is undamaged, and is that of these rows.
func (r Run) Fits() bool {
	_, err := r.open()
	return err == nil
}

// Check builds a run's index again, and returns why the stored one differs, if it does.
func (rows Rows) Check(ctx context.Context, run Run, stored []byte) (problem, err error) {
	run.Index = bytes.NewReader(stored)
	x, problem := run.open()
	if problem != nil {
		return problem, nil
	}
	again, err := rows.Index(ctx, x.before, run.Last, func() {})
	if _, damaged := errors.AsType[*DamageError](err); damaged || err == nil && !bytes.Equal(again, stored) {
		return errOtherIndex, nil
	}
	return nil, err
}

// InRows yields the candidates among the rows after a number. The runs are in order, and do not overlap.
// Whatever is wrong with their indexes, it yields every line that the query wants, once. It
// returns false if the search is over.
func (s *Search) InRows(ctx context.Context, rows Rows, after uint64, runs []Run) bool {
	s.yielded = 0
	err := s.inRows(ctx, rows, after, runs)
	if err != nil && err != errStopped {
		s.Yield(audit.Line{}, err)
	}
	return err == nil
}

func (s *Search) inRows(ctx context.Context, rows Rows, after uint64, runs []Run) error {
	for _, run := range runs {
		if err := s.scanRows(ctx, rows, after, run.After); err != nil {
			return err
		}
		start := *s.Chain
		err := s.useRun(ctx, rows, run)
		switch {
		case err == nil:
			after = run.Last
			continue
		case err == errStopped || ctx.Err() != nil:
			return cmp.Or(ctx.Err(), err)
		case err != errMustScan && !errors.Is(err, fs.ErrNotExist):
			s.notice(fmt.Sprintf(`%s was not used: %v; its records were all read instead, and "ward audit index" rebuilds it`, run.Place, err))
		}
		*s.Chain, after = start, run.After
	}
	return s.scanRows(ctx, rows, after, wholeTable)
}

const wholeTable = 1<<63 - 1

func (s *Search) scanRows(ctx context.Context, rows Rows, after, last uint64) error {
	for line, err := range rows(ctx, after, last) {
		if err != nil || !s.Chain.Follow(line) {
			return err
		}
		if line.Number > s.yielded && !s.Yield(line, nil) {
			return errStopped
		}
		s.countUnindexed(int64(len(line.Bytes)))
	}
	return nil
}

func (s *Search) useRun(ctx context.Context, rows Rows, run Run) error {
	x, err := run.open()
	if err != nil {
		return err
	}
	if x.unreadable > 0 || x.before != s.Chain.Head() {
		return errMustScan
	}
	blocks, err := x.find(s.Query, s.Chain.Ahead())
	if err != nil {
		return err
	}
	const mostBytes = 1 << 20
	for len(blocks) > 0 {
		// Blocks that follow each other are fetched together.
		joined := blocks[0]
		for blocks = blocks[1:]; len(blocks) > 0 && blocks[0].before == joined.end && joined.to-joined.from < mostBytes; blocks = blocks[1:] {
			joined.to, joined.end = blocks[0].to, blocks[0].end
		}
		if err := s.readRows(ctx, rows, joined); err != nil {
			return err
		}
	}
	s.Chain.Reach(x.end, audit.Line{Origin: run.Place, Number: x.end.Seq})
	return nil
}

// readRows yields nothing of a block until all of it has proved to be what was indexed.
func (s *Search) readRows(ctx context.Context, rows Rows, b block) error {
	var lines []audit.Line
	head := b.before
	s.heads = s.heads[:0]
	for line, err := range rows(ctx, b.before.Seq, b.end.Seq) {
		if err != nil {
			return err
		}
		if head, err = head.Follow(line.Bytes); err != nil {
			return errOtherIndex
		}
		lines, s.heads = append(lines, line), append(s.heads, head)
	}
	if head != b.end {
		return errOtherIndex
	}
	for i, line := range lines {
		s.Chain.Reach(s.heads[i], line)
		if err := s.yield(line); err != nil {
			return err
		}
	}
	return nil
}
