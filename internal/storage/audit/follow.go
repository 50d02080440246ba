package audit

import (
	"bytes"
	"cmp"
	"fmt"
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
}

// NewChain starts before the first record. In a copy of the log that has no keys, the
// checkpoints still say how long it should be.
func NewChain(keys []string, checkpoints ...Signed) *Chain {
	c := &Chain{open: signedBy(keys)}
	if len(keys) == 0 {
		c.open = unverifiedCheckpoint
	}
	c.Expect(checkpoints...)
	return c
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
		if signed := c.ahead[0]; signed.Seq == head.Seq && signed.Hash != head.Hash {
			c.Fault(line.Place(), fmt.Errorf("record %d is not the one that %s has signed: the log was rewritten up to here, or the checkpoint is another log's", signed.Seq, signed.place))
		}
	}
}

// Fault notes a sign of damage that the caller has found.
func (c *Chain) Fault(place string, problem error) { c.report.fault(place, problem) }

// End says that the log has no more lines. Its error matches ErrNotWhole, and names the first fault.
func (c *Chain) End() error {
	if len(c.ahead) > 0 && c.ahead[len(c.ahead)-1].Seq > c.head.Seq {
		newest, end := c.ahead[len(c.ahead)-1], "the start of the log"
		if c.last.Number > 0 || c.report.Records > 0 {
			end = c.last.Place()
		}
		c.Fault(end, fmt.Errorf("the log ends after record %d, but %s has signed %d records: its tail was cut", c.head.Seq, newest.place, newest.Seq))
	}
	if len(c.report.Faults) == 0 {
		return nil
	}
	first := c.report.Faults[0]
	return fmt.Errorf(`%w: %s: %s; "ward audit verify" says more`, ErrNotWhole, first.Place, first.Problem)
}
