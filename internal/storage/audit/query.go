package audit

import (
	"context"
	"iter"
	"slices"
	"strings"
	"time"
)

// Query is the part of a filter that an index can answer.
type Query struct {
	// Terms holds groups. A wanted record has at least one term of every group.
	Terms [][]Term
	// Since is included and Until is not. The zero time sets no bound.
	Since, Until time.Time
	// After and Before are record numbers, and neither is included. Zero sets no bound.
	After, Before uint64
	// Notice, if set, is told when an index could not be used. The answer is still whole.
	Notice func(message string)
}

// Searcher is a [Reader] that has an index.
type Searcher interface {
	// Candidates yields, oldest first, every line that the query wants, and perhaps others. It
	// holds what it reads, and the log's end, to a [Chain], and ends with the chain's error.
	Candidates(ctx context.Context, query Query) iter.Seq2[Line, error]
}

// Candidates searches a log's index. If the log has none, or the query rules out nothing, it is [Read].
func Candidates(ctx context.Context, log Reader, query Query) iter.Seq2[Line, error] {
	if searcher, ok := log.(Searcher); ok && query.Narrows() {
		return searcher.Candidates(ctx, query)
	}
	return Read(ctx, log)
}

// IndexChecker is a [Searcher] that can hold its index to the records.
type IndexChecker interface {
	// CheckIndex finds where the index could hide a record. One that is missing or behind cannot.
	CheckIndex(ctx context.Context) ([]Fault, error)
}

// CheckIndex finds no fault in a log that has no index.
func CheckIndex(ctx context.Context, log Reader) ([]Fault, error) {
	if checker, ok := log.(IndexChecker); ok {
		return checker.CheckIndex(ctx)
	}
	return nil, nil
}

// CheckAsSearch returns the error with which a search that finds nothing would end.
func CheckAsSearch(ctx context.Context, log Reader) error {
	for _, err := range Candidates(ctx, log, Query{Before: 1}) {
		if err != nil {
			return err
		}
	}
	return nil
}

// Narrows reports whether the query rules out any record.
func (q Query) Narrows() bool {
	return len(q.Terms) > 0 || !q.Since.IsZero() || !q.Until.IsZero() || q.After > 0 || q.Before > 0
}

// Query returns a query that wants every record which the filter matches.
func (f Filter) Query() Query {
	f = f.normalised()
	q := Query{Since: f.Since, Until: f.Until, After: f.After, Before: f.Before}
	want := func(by field, values ...string) {
		if len(values) == 0 || slices.Contains(values, "") {
			return
		}
		group := make([]Term, len(values))
		for i, value := range values {
			group[i] = by.term([]byte(value))
		}
		q.Terms = append(q.Terms, group)
	}
	want(byID, f.ID)
	want(byAbout, f.About)
	want(bySubject, f.Subject)
	// An id can hold slashes, so it is the whole text or what follows any of them.
	resources := []string{f.Resource}
	for rest := f.Resource; strings.Contains(rest, "/"); {
		_, rest, _ = strings.Cut(rest, "/")
		resources = append(resources, rest)
	}
	want(byResource, resources...)
	if !slices.Contains(f.Kinds, KindDecision) {
		var kinds []string
		for _, kind := range f.Kinds {
			kinds = append(kinds, string(kind))
		}
		want(byKind, kinds...)
	}
	return q
}

// MayWant is true for every line that the query wants, and for one that is no record.
func (q Query) MayWant(line []byte) bool {
	terms, at, err := AppendLineTerms(make([]Term, 0, 8), line)
	lacks := func(group []Term) bool {
		return !slices.ContainsFunc(group, func(term Term) bool { return slices.Contains(terms, term) })
	}
	return err != nil || Filter{Since: q.Since, Until: q.Until}.Spans(at) && !slices.ContainsFunc(q.Terms, lacks)
}
