package pep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"

	"github.com/wardpolicy/ward/spec/access"
)

// maxDeniedRows bounds the work of one page.
const maxDeniedRows = 1000

// Row is a row of a list that has not been decided yet.
type Row[T any] struct {
	// Resource describes the row, as for [Release]. It takes the type, and any attribute that it
	// lacks, from the list's request.
	Resource access.Resource
	Value    T
	// Key is the row's place in the list's order, and no other row may have it. The default is
	// the resource's id.
	Key string
}

func (r Row[T]) key() string { return cmp.Or(r.Key, r.Resource.ID) }

// Fetch returns, in order, the first limit rows that come after the row with a key. The key is ""
// for the start of the list. It may return fewer only if there are no more.
type Fetch[T any] func(ctx context.Context, after string, limit int) ([]Row[T], error)

// Page is a part of a list, as the subject may have it.
type Page[T any] struct {
	// Items is never nil, so that an empty page is [] in JSON.
	Items []T `json:"items"`
	// Next is the next page's cursor, or "" at the end of the list. It is sealed, and safe in a URL.
	Next string `json:"next,omitempty"`
}

// ReleasePage is [Release] for a list. It returns up to size rows from the place that cursor marks,
// or from the start if that is "". The request is the one given to [Guard.Filter].
//
// Each row is decided, and goes through its own obligations. A row that is denied is left out, and
// the page is filled from further rows. A page stops short once 1,000 rows have been denied, so only
// an empty Next means the end. No row is decided unless the page has room for it.
//
// A page counts as the handler's permit under [InHandler], even if it is empty. On an error nothing
// is released. The error is fetch's own, or a [*Refusal], as for an obligation of any row that is not met.
//
// The rows are decided in batches if the guard's decider has a method like [Client.BatchCheck].
func ReleasePage[T any](ctx context.Context, guard *Guard, request access.Request, cursor string, size int, fetch Fetch[T]) (Page[T], error) {
	page, err := releasePage(ctx, guard, request, cursor, size, fetch)
	if refusal, ok := err.(*Refusal); ok {
		return Page[T]{}, noteRefusal(ctx, refusal)
	}
	if err != nil {
		return Page[T]{}, err
	}
	notePermit(ctx)
	return page, nil
}

func releasePage[T any](ctx context.Context, guard *Guard, request access.Request, cursor string, size int, fetch Fetch[T]) (page Page[T], _ error) {
	if refusal := principalOf(ctx).fillSubject(&request.Subject); refusal != nil {
		return page, refusal
	}
	// An empty list asks the policy nothing, so nothing else would notice these.
	switch {
	case request.Subject.ID == "":
		return page, denied(errors.New("the list has no subject"))
	case size < 1:
		return page, denied(fmt.Errorf("a page's size is at least 1, not %d", size))
	}
	after, refusal := guard.cursors.open(request, cursor)
	if refusal != nil {
		return page, refusal
	}

	rows := newRowQueue(fetch, after)
	allowed, err := decidePage(ctx, guard, request, rows, size)
	if err != nil {
		return page, err
	}
	// Before any obligation is met, since this may have to fetch, which can fail.
	hasMore, err := rows.hasMore(ctx, 1)
	if err != nil {
		return page, err
	}
	if hasMore {
		page.Next = guard.cursors.seal(request, rows.lastTaken)
	}
	page.Items, refusal = meetAll(ctx, guard, allowed)
	if refusal != nil {
		return page, refusal
	}
	return page, nil
}

// allowedRow is a row's value, with the obligations that it has yet to go through.
type allowedRow[T any] struct {
	value       T
	obligations []Obligation
}

// decidePage never asks about more rows than the page has room for, because the audit log says of
// each allowed row that the subject saw it.
func decidePage[T any](ctx context.Context, guard *Guard, list access.Request, rows *rowQueue[T], size int) (allowed []allowedRow[T], _ error) {
	hasReported, rowFaults := false, map[string]bool{}
	for deniedRows := 0; len(allowed) < size && deniedRows < maxDeniedRows; {
		taken, err := rows.take(ctx, min(size-len(allowed), access.MaxBatchRequests))
		if err != nil || len(taken) == 0 {
			return allowed, err
		}
		requests := make([]access.Request, len(taken))
		for i, row := range taken {
			requests[i] = requestAbout(list, row.Resource)
		}
		decisions, err := guard.decideAll(ctx, list, requests)
		if err != nil {
			return nil, asRefusal(err, unavailable)
		}
		if refusal := guard.refusalOfList(ctx, list, decisions, rowFaults); refusal != nil {
			return nil, refusal
		}
		for i, decision := range decisions {
			refusal := refusalOf(decision)
			switch {
			case refusal == nil:
				allowed = append(allowed, allowedRow[T]{taken[i].Value, obligationsOf(requests[i], decision)})
				continue
			case refusal.unavailable:
				return nil, refusal
			case decision.Reason == access.ReasonInvalidRequest && !hasReported:
				guard.report(ctx, "a row of a list", refusal)
				hasReported = true
			}
			deniedRows++
		}
	}
	return allowed, nil
}

// refusalOfList tells a fault that all rows share from a row's own, since a list that is invalid
// must not pass for an empty one. If a decision is invalid for a cause that is not among rowFaults
// yet, it asks for the list's filter, which the policy judges without any row.
func (g *Guard) refusalOfList(ctx context.Context, list access.Request, decisions []access.Decision, rowFaults map[string]bool) *Refusal {
	known := len(rowFaults)
	for _, decision := range decisions {
		if decision.Reason == access.ReasonInvalidRequest {
			rowFaults[decision.Error] = true
		}
	}
	if _, canAsk := g.decider.(filterDecider); !canAsk || len(rowFaults) == known {
		return nil
	}
	_, refusal := g.filter(ctx, list)
	return refusal
}

// requestAbout returns a list's request, about one of its rows.
func requestAbout(list access.Request, row access.Resource) access.Request {
	row.Type = cmp.Or(row.Type, list.Resource.Type)
	if len(list.Resource.Attributes) > 0 {
		attributes := maps.Clone(list.Resource.Attributes)
		maps.Copy(attributes, row.Attributes)
		row.Attributes = attributes
	}
	list.Resource = row
	return list
}

// meetAll is [Guard.meet] for a page: it finds the handlers of every row before it runs any.
func meetAll[T any](ctx context.Context, guard *Guard, rows []allowedRow[T]) (_ []T, refusal *Refusal) {
	var effects []Obligation
	pending := make([]pendingTransforms, len(rows))
	for i, row := range rows {
		var own []Obligation
		own, pending[i], refusal = guard.findHandlers(row.obligations, reflect.TypeOf(row.value))
		if refusal != nil {
			return nil, refusal
		}
		effects = append(effects, own...)
	}
	if refusal := guard.runEffects(ctx, effects); refusal != nil {
		return nil, refusal
	}
	items := make([]T, len(rows))
	for i, row := range rows {
		items[i], refusal = transformed(ctx, row.value, pending[i])
		if refusal != nil {
			return nil, refusal
		}
	}
	return items, nil
}
