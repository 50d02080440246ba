package replay

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/pdp"
)

// readPeriod returns a log's history, and the lines of a period. Those that the history has not
// counted were added since. With no period, it reads and checks the whole log.
func readPeriod(ctx context.Context, log audit.Reader, period audit.Query, compiled *pdp.Policy) (*history, iter.Seq2[audit.Line, error], error) {
	if !period.Narrows() {
		past, err := readHistory(ctx, log, compiled)
		return past, log.Lines(ctx), err
	}
	// The other candidates are left out, since they vary as the index grows.
	lines := func(yield func(audit.Line, error) bool) {
		for line, err := range audit.Candidates(ctx, log, period) {
			if (err != nil || period.MayWant(line.Bytes)) && !yield(line, err) {
				return
			}
		}
	}
	// Counting comes first, so that the history has the grants of every line that is counted.
	count := 0
	var notWhole error
	for _, err := range lines {
		switch {
		case errors.Is(err, audit.ErrNotWhole):
			notWhole = err
		case err != nil:
			return nil, nil, err
		default:
			count++
		}
	}
	past, err := searchHistory(ctx, log, audit.Filter{Kinds: grantKinds}.Query(), compiled)
	if err != nil {
		return nil, nil, err
	}
	past.lines, past.notWhole = count, cmp.Or(notWhole, past.notWhole)
	return past, lines, nil
}
