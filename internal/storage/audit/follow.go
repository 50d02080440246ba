package audit

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
)

// Chain holds a log to its hashes and its checkpoints, while it is read from the oldest record
// on. A copy of a Chain is a place to which its reader can go back.
type Chain struct {
	report Report
	open   func(note []byte) (Checkpoint, error)
	head   Head
	// last is the place of the head.
	last Line
	// ahead holds the checkpoints that are still to be reached, in order.
	ahead []placedCheckpoint
	// torn is set once the log has ended in a hole.
	torn bool
	// cut is what the stored checkpoints stated at the start, and cutNotes those that state one.
	cut      Cut
	cutNotes string
}

// NewChain starts before the first live record, which is after the cut if a checkpoint states
// one. In a copy of the log that has no keys, the checkpoints still say how long it should be.
func NewChain(keys []string, checkpoints ...Signed) *Chain {
	return newChain(openerFor(keys), false, checkpoints)
}

func openerFor(keys []string) func(note []byte) (Checkpoint, error) {
	if len(keys) == 0 {
		return UnverifiedCheckpoint
	}
	return signedBy(keys)
}

func newChain(open func(note []byte) (Checkpoint, error), withArchive bool, stored []Signed) *Chain {
	c := &Chain{open: open, cutNotes: cutNotes(stored)}
	c.Expect(stored...)
	c.cut = newestCut(c.ahead)
	if start := c.cut.Start(withArchive); start.Seq > 0 {
		c.Reach(start.Head(), Line{Origin: "the cut", Number: start.Seq})
	}
	return c
}

// Cut is the log's cut when the reading began.
func (c *Chain) Cut() Cut { return c.cut }

// OrMoved returns ErrMoved in place of an error, if the log's cut has moved since the reading began.
func (c *Chain) OrMoved(ctx context.Context, log Reader, failure error) error {
	if failure == nil {
		return nil
	}
	if now, err := log.Checkpoints(ctx); err == nil && cutNotes(now) != c.cutNotes {
		return ErrMoved
	}
	return failure
}

// walk yields the log's lines, and notes the faults that its reader yields. It does not call End.
func (c *Chain) walk(ctx context.Context, log Reader) iter.Seq2[Line, error] {
	return func(yield func(Line, error) bool) {
		for line, err := range log.Lines(ctx) {
			if fault, ok := errors.AsType[Fault](err); ok {
				c.report.fault(fault.Place, fault.Problem)
				continue
			}
			if err == nil && !c.Follow(line) {
				return
			}
			if !yield(line, c.OrMoved(ctx, log, err)) || err != nil {
				return
			}
		}
	}
}

// Expect adds checkpoints to which the rest of the log is held.
func (c *Chain) Expect(checkpoints ...Signed) {
	c.ahead = slices.Concat(c.ahead, c.report.open(checkpoints, c.open))
	slices.SortStableFunc(c.ahead, func(a, b placedCheckpoint) int { return cmp.Compare(a.Seq, b.Seq) })
}

// Head is the last record that was reached.
func (c *Chain) Head() Head { return c.head }

// Ahead returns the numbers of the records that the checkpoints still to be reached have signed.
func (c *Chain) Ahead() (records []uint64) {
	for _, checkpoint := range c.ahead {
		records = append(records, checkpoint.Seq)
	}
	return records
}

// Follow checks the next line. After a fault it goes on from what the line claims, so that
// later faults show too. It returns false if the log ends before this line.
func (c *Chain) Follow(line Line) bool {
	// A power cut can leave a hole in a write that nobody was told of.
	c.torn = c.torn || len(c.ahead) == 0 && c.report.Checkpoints > 0 && bytes.IndexByte(line.Bytes, 0) >= 0
	if c.torn {
		return false
	}
	c.report.Records++
	next, err := c.head.Follow(line.Bytes)
	if err != nil {
		c.Fault(line.Place(), err)
	}
	c.Reach(next, line)
	return true
}

// Reach moves on to a head for which the caller vouches, and which lies at the line's place.
// A checkpoint of that record is checked, and those that it leaps over are not.
func (c *Chain) Reach(head Head, line Line) {
	c.head, c.last = head, line
	for ; len(c.ahead) > 0 && c.ahead[0].Seq <= head.Seq; c.ahead = c.ahead[1:] {
		switch signed := c.ahead[0]; {
		case signed.Seq != head.Seq:
		case signed.Hash != head.Hash:
			c.Fault(line.Place(), fmt.Errorf("record %d is not the one that %s has signed: the log was rewritten up to here, or the checkpoint is another log's", signed.Seq, signed.place))
		case signed.Cut != nil && signed.Seq > signed.Cut.Archived.Seq && line.Bytes != nil && !holdsCut(line.Bytes, *signed.Cut):
			c.Fault(line.Place(), fmt.Errorf("record %d does not record the archiving or expiry that %s states", signed.Seq, signed.place))
		}
	}
}

// Fault notes a sign of damage that the caller has found.
func (c *Chain) Fault(place string, problem error) { c.report.fault(place, problem) }

// Faulty returns the error that End would, but takes no checkpoint for a sign of a cut tail.
func (c *Chain) Faulty() error {
	if len(c.report.Faults) == 0 {
		return nil
	}
	first := c.report.Faults[0]
	return fmt.Errorf(`%w: %s: %s; "ward audit verify" says more`, ErrNotWhole, first.Place, first.Problem)
}

// End says that the log has no more lines. Its error matches ErrNotWhole, and names the first fault.
func (c *Chain) End() error {
	if len(c.ahead) > 0 && c.ahead[len(c.ahead)-1].Seq > c.head.Seq {
		newest, end := c.ahead[len(c.ahead)-1], "the start of the log"
		if c.last.Number > 0 || c.report.Records > 0 {
			end = c.last.Place()
		}
		c.Fault(end, fmt.Errorf("the log ends after record %d, but %s has signed %d records: its tail was cut", c.head.Seq, newest.place, newest.Seq))
	}
	return c.Faulty()
}
