package console

import (
	"context"
	"errors"
	"slices"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// stretch is the lines of a log that come after one position and up to another. A line's position
// is its record's number, or in a damaged log whatever more keeps the positions rising.
type stretch struct {
	log    audit.Reader
	filter audit.Filter
	// to is 0 for the log's end.
	from, to int
}

// newest returns the last matches, the newest first.
func (s stretch) newest(ctx context.Context, most int) (*found, error) {
	query := s.filter.Query()
	query.After = uint64(s.from)
	if s.to > 0 {
		query.Before = uint64(s.to) + 1
	}
	at := 0
	lines := func(yield func(audit.Line, error) bool) {
		for line, err := range audit.Candidates(ctx, s.log, query) {
			head, _ := audit.HeadOf(line.Bytes)
			at = max(at+1, int(head.Seq))
			within := at > s.from && (s.to == 0 || at <= s.to)
			if (err != nil || within) && !yield(line, err) {
				return
			}
		}
	}
	out := &found{}
	s.filter.Skim = true
	for entry, err := range s.filter.Among(lines) {
		switch {
		case errors.Is(err, audit.ErrUnreadable):
			out.Unreadable++
		case errors.Is(err, audit.ErrNotWhole):
			out.NotWhole = err.Error()
		case err != nil:
			return nil, err
		default:
			r := rowOf(entry.Record)
			r.position, r.unreadable = at, out.Unreadable
			out.Rows = append(out.Rows, r)
			out.Rows = out.Rows[max(0, len(out.Rows)-most):]
		}
	}
	slices.Reverse(out.Rows)
	return out, nil
}
