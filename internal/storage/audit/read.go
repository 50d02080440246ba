package audit

import (
	"context"
	"errors"
	"iter"
)

// ErrNotWhole is matched by the error for a log from which records are, or may be, missing,
// or in which one was changed.
var ErrNotWhole = errors.New("the audit log is not whole")

// Read yields every line that the log has, and holds them to the chain and the checkpoints
// as Verify does. If they fail, it ends with an error that matches ErrNotWhole. So whoever
// answers a question from the log must read it to its end, through here or [Candidates].
func Read(ctx context.Context, log Reader) iter.Seq2[Line, error] {
	return func(yield func(Line, error) bool) {
		chain, err := StartChain(ctx, log)
		if err != nil {
			yield(Line{}, err)
			return
		}
		for line, err := range chain.walk(ctx, log) {
			if !yield(line, err) || err != nil {
				return
			}
		}
		if err := chain.OrMoved(ctx, log, chain.End()); err != nil {
			yield(Line{}, err)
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

// StartChain expects the log's own checkpoints, signed by its own keys.
func StartChain(ctx context.Context, log Reader) (*Chain, error) {
	// A running server stores a record, and its key, no later than the checkpoint that needs them.
	stored, err := log.Checkpoints(ctx)
	if err != nil {
		return nil, err
	}
	keys, err := log.Keys(ctx)
	if err != nil {
		return nil, err
	}
	return newChain(openerFor(keys), log.HasArchive(), stored), nil
}
