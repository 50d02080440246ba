package audit

import (
	"context"
	"errors"
	"fmt"
	"iter"
)

// ErrNotWhole is matched by the error for a log from which records are, or may be, missing,
// or in which one was changed.
var ErrNotWhole = errors.New("the audit log is not whole")

// Read yields every line that the log has, and holds them to the chain and the checkpoints
// as Verify does. If they fail, it ends with an error that matches ErrNotWhole. So whoever
// answers a question from the log must read it to its end, through here.
func Read(ctx context.Context, log Reader) iter.Seq2[Line, error] {
	return func(yield func(Line, error) bool) {
		report := &Report{}
		checkpoints, err := report.openStored(ctx, log)
		if err != nil {
			yield(Line{}, err)
			return
		}
		for line, err := range report.walk(ctx, log, checkpoints) {
			if !yield(line, err) || err != nil {
				return
			}
		}
		if len(report.Faults) > 0 {
			first := report.Faults[0]
			yield(Line{}, fmt.Errorf(`%w: %s: %s; "ward audit verify" says more`, ErrNotWhole, first.Place, first.Problem))
		}
	}
}

// CheckWhole returns the error with which Read ends, if there is one.
func CheckWhole(ctx context.Context, log Reader) error {
	for _, err := range Read(ctx, log) {
		if err != nil {
			return err
		}
	}
	return nil
}

// openStored opens the log's own checkpoints with its own keys. In a copy of the log that
// has no keys, they still say how long it should be.
func (r *Report) openStored(ctx context.Context, log Reader) ([]placedCheckpoint, error) {
	// A running server stores a record, and its key, no later than the checkpoint that needs them.
	stored, err := log.Checkpoints(ctx)
	if err != nil {
		return nil, err
	}
	keys, err := log.Keys(ctx)
	if err != nil {
		return nil, err
	}
	if len(keys) == 0 {
		return r.open(stored, unverifiedCheckpoint), nil
	}
	return r.open(stored, signedBy(keys)), nil
}
