package pep

import (
	"context"
	"errors"

	"github.com/wardpolicy/ward/spec/access"
)

// errRowOrder leaves out the key, which can identify a patient.
var errRowOrder = errors.New("the list's fetch returned a row with no key, or one key twice: each row needs its own, and must come after the key that fetch is given")

// rowQueue hands out a list's rows in order, and fetches more as they are needed.
type rowQueue[T any] struct {
	fetch Fetch[T]
	// waiting have been fetched, but not taken.
	waiting   []Row[T]
	lastTaken string
	// lastLimit is that of the last fetch, and ended is set if it returned fewer.
	lastLimit int
	ended     bool
	seen      map[string]bool
}

func newRowQueue[T any](fetch Fetch[T], after string) *rowQueue[T] {
	return &rowQueue[T]{fetch: fetch, lastTaken: after, seen: map[string]bool{"": true, after: true}}
}

// take returns at most so many rows, and none only at the end of the list.
func (q *rowQueue[T]) take(ctx context.Context, most int) ([]Row[T], error) {
	// One more than is wanted shows whether there is a next page. The limit then doubles,
	// so that a run of denied rows costs few queries.
	hasMore, err := q.hasMore(ctx, max(most+1, min(2*q.lastLimit, access.MaxBatchRequests)))
	if !hasMore {
		return nil, err
	}
	taken := q.waiting[:min(most, len(q.waiting))]
	q.waiting, q.lastTaken = q.waiting[len(taken):], taken[len(taken)-1].key()
	return taken, nil
}

// hasMore reports whether a row is waiting. If none is, it first fetches up to limit.
func (q *rowQueue[T]) hasMore(ctx context.Context, limit int) (bool, error) {
	if len(q.waiting) > 0 || q.ended {
		return len(q.waiting) > 0, nil
	}
	rows, err := q.fetch(ctx, q.lastTaken, limit)
	if err != nil {
		return false, err
	}
	for _, row := range rows {
		if q.seen[row.key()] {
			return false, unavailable(errRowOrder)
		}
		q.seen[row.key()] = true
	}
	q.waiting, q.lastLimit, q.ended = rows, limit, len(rows) < limit
	return len(rows) > 0, nil
}
