package main

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// pageSize is small, so that a few records make several pages.
const pageSize = 2

func (s *service) list(w http.ResponseWriter, r *http.Request) {
	page, err := s.readPage(r.Context(), r.URL.Query().Get("cursor"))
	switch {
	case errors.Is(err, pep.ErrBadCursor):
		http.Error(w, "the cursor is not valid; start from the first page", http.StatusBadRequest)
	case err != nil:
		pep.WriteError(w, err)
	default:
		writeJSON(w, page)
	}
}

func (s *service) readPage(ctx context.Context, cursor string) (none pep.Page[Record], _ error) {
	request := access.Request{Resource: access.Resource{Type: "record"}, Operation: "read"}
	readable, err := s.guard.Filter(ctx, request)
	if err != nil {
		return none, err
	}
	where, err := recordsTable.Where(readable)
	if err != nil {
		return none, err
	}

	fetch := func(ctx context.Context, after string, limit int) (rows []pep.Row[Record], _ error) {
		query := selectRecords + " WHERE " + where.SQL + " AND id > ? ORDER BY id LIMIT ?"
		found, err := s.store.query(ctx, query, slices.Concat(where.Args, []any{after, limit})...)
		for _, stored := range found {
			rows = append(rows, pep.Row[Record]{Resource: stored.Resource(), Value: stored.Record})
		}
		return rows, err
	}
	return pep.ReleasePage(ctx, s.guard, request, cursor, pageSize, fetch)
}
