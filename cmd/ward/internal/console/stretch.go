package console

import (
	"context"
	"errors"
	"slices"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// stretch is some of a log's lines, counted from 0.
type stretch struct {
	log      audit.Reader
	filter   audit.Filter
	from, to int
}

// newest returns the last matches, the newest first.
func (s stretch) newest(ctx context.Context, most int) (rows []row, unreadable int, _ error) {
	at := 0
	lines := func(yield func(audit.Line, error) bool) {
		for line, err := range s.log.Lines(ctx) {
			if (err != nil || at >= s.from) && !yield(line, err) {
				return
			}
			at++
			if at == s.to {
				return
			}
		}
	}
	s.filter.Skim = true
	for entry, err := range s.filter.Among(lines) {
		if errors.Is(err, audit.ErrUnreadable) {
			unreadable++
			continue
		} else if err != nil {
			return nil, 0, err
		}
		r := rowOf(entry.Record)
		r.before, r.unreadable = at, unreadable
		rows = append(rows, r)
		if len(rows) > most {
			rows = rows[1:]
		}
	}
	slices.Reverse(rows)
	return rows, unreadable, nil
}
