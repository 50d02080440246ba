package console

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// stretch is some of a log's lines, counted from 0.
type stretch struct {
	audit.Reader
	filter   audit.Filter
	from, to int
	// at is the line that was yielded last.
	at int
}

func (s *stretch) Lines(ctx context.Context) iter.Seq2[audit.Line, error] {
	return func(yield func(audit.Line, error) bool) {
		s.at = 0
		for line, err := range s.Reader.Lines(ctx) {
			if (err != nil || s.at >= s.from) && !yield(line, err) {
				return
			}
			s.at++
			if s.at == s.to {
				return
			}
		}
	}
}

// newest returns the last matches, the newest first.
func (s *stretch) newest(ctx context.Context, most int) (rows []row, unreadable int, _ error) {
	s.filter.Skim = true
	for entry, err := range s.filter.Select(ctx, s) {
		if errors.Is(err, audit.ErrUnreadable) {
			unreadable++
			continue
		} else if err != nil {
			return nil, 0, err
		}
		r := rowOf(entry.Record)
		r.before, r.unreadable = s.at, unreadable
		if rows = append(rows, r); len(rows) > most {
			rows = rows[1:]
		}
	}
	slices.Reverse(rows)
	return rows, unreadable, nil
}
