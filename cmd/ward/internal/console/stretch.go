package console

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"slices"
	"strconv"
	"time"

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
			if (err != nil || s.at >= s.from && s.mayMatch(line.Bytes)) && !yield(line, err) {
				return
			} else if s.at++; s.at == s.to {
				return
			}
		}
	}
}

// newest returns the last matches, the newest first.
func (s *stretch) newest(ctx context.Context, most int) (rows []row, unreadable int, _ error) {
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

// mayMatch spares most lines their parsing, when the filter has no id to look for. It lets
// a damaged line through, to be counted.
func (s *stretch) mayMatch(line []byte) bool {
	f := &s.filter
	has := func(part string) bool { return bytes.Contains(line, []byte(part)) }
	// Quotes within a string are escaped, and a record's own time comes before any other.
	_, rest, _ := bytes.Cut(line, []byte(`,"time":`))
	written, _, _ := bytes.Cut(rest, []byte(","))
	var at time.Time
	if _, err := audit.HeadOf(line); err != nil || at.UnmarshalJSON(written) != nil {
		return true
	}
	return f.Spans(at) &&
		(len(f.Kinds) != 1 || has(`"kind":"`+string(f.Kinds[0]))) &&
		(len(f.Levels) != 1 || has(`"level":`+strconv.Itoa(f.Levels[0]))) &&
		(f.Allowed == nil || has(`"allowed":`+strconv.FormatBool(*f.Allowed)) || has(`"withheld":`))
}
