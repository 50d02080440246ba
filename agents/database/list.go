package database

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const (
	defaultPageSize = 25
	maxPageSize     = 200
	maxSearchBytes  = 500
)

// section is a stretch of a list. The cases that the caller reads whole are searched and ordered
// by all that they hold. The others must not be, or the list would tell what anonymising hides.
type section struct {
	// prefix starts the keys of its rows, and sorts in the order of the sections.
	prefix string
	// where picks its rows of case_index, and order is the column that sorts them.
	where   sqlfilter.Clause
	order   string
	matches func(*pb.Case) bool
}

func (a *agent) ListCases(ctx context.Context, request *pb.ListCasesRequest) (*pb.ListCasesResponse, error) {
	if request.Size > maxPageSize || len(request.Search) > maxSearchBytes {
		return nil, agents.Invalid("a page has at most %d cases, and a search at most %d bytes", maxPageSize, maxSearchBytes)
	}
	list := access.Request{Resource: access.Resource{Type: "case"}, Operation: "read", Context: access.Attributes{"part_of": "list"}}
	wanted := search(strings.Fields(field.Fold(request.Search)))
	sections, err := a.sections(ctx, list, wanted, request.Mine)
	if err != nil {
		return nil, err
	}
	fetch := func(_ context.Context, after string, limit int) (rows []pep.Row[*pb.Case], _ error) {
		for _, s := range sections {
			more, err := a.fetch(s, after, limit-len(rows))
			if err != nil {
				return nil, err
			}
			rows = append(rows, more...)
		}
		return rows, nil
	}
	page, err := pep.ReleasePage(ctx, a.guard, list, request.Cursor, int(cmp.Or(request.Size, defaultPageSize)), fetch)
	if errors.Is(err, pep.ErrBadCursor) {
		return nil, agents.Invalid("the cursor is not one of this list's: start again from the first page")
	}
	if err != nil {
		return nil, err
	}
	// A filter that is not exact can take an anonymised case for a whole one.
	isSlip := func(released *pb.Case) bool {
		return !wanted.matches(released) || request.Mine && released.Physician == ""
	}
	return &pb.ListCasesResponse{Cases: slices.DeleteFunc(page.Items, isSlip), Next: page.Next}, nil
}

func (a *agent) sections(ctx context.Context, list access.Request, wanted search, mine bool) ([]section, error) {
	whole, err := clauseOf(a.guard.FilterWithout(ctx, list, "anonymise"))
	if err != nil {
		return nil, err
	}
	first := section{"1", whole, "position", wanted.matches}
	if mine {
		caller, _ := pep.SubjectFromContext(ctx)
		first.where = sqlfilter.Clause{SQL: whole.SQL + " AND physician = ?", Args: append(whole.Args, caller.ID)}
		return []section{first}, nil
	}
	readable, err := clauseOf(a.guard.Filter(ctx, list))
	if err != nil {
		return nil, err
	}
	anonymised := sqlfilter.Clause{SQL: readable.SQL + " AND (" + whole.SQL + ") IS NOT TRUE", Args: slices.Concat(readable.Args, whole.Args)}
	return []section{first, {"2", anonymised, "pseudonym", func(stored *pb.Case) bool { return wanted.matches(a.inEveryForm(stored)) }}}, nil
}

// inEveryForm returns the fields of a case that every form keeps as they are.
func (a *agent) inEveryForm(stored *pb.Case) *pb.Case {
	kept := &pb.Case{Fields: map[string]string{}}
	for _, name := range a.fieldsOut {
		if !mayBeAnAge(name) {
			kept.Fields[name] = stored.Fields[name]
		}
	}
	return kept
}

// fetch returns up to limit of a section's matching rows, from those whose key is after the given one.
func (a *agent) fetch(s section, after string, limit int) (found []pep.Row[*pb.Case], _ error) {
	from, within := strings.CutPrefix(after, s.prefix)
	if limit == 0 || !within && after > s.prefix {
		return nil, nil
	}
	if !within {
		from = ""
	}
	query := "SELECT " + s.order + ", (SELECT value FROM entries WHERE kind = ? AND key = case_index.id) FROM case_index " +
		"WHERE " + s.order + " > ? AND NOT withdrawn AND " + s.where.SQL + " ORDER BY " + s.order
	rows, err := a.state.Now().Query(query, append([]any{string(cases), from}, s.where.Args...)...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for len(found) < limit && rows.Next() {
		var key string
		var encoded []byte
		if err := rows.Scan(&key, &encoded); err != nil {
			return nil, err
		}
		stored := new(pb.Case)
		if err := proto.Unmarshal(encoded, stored); err != nil {
			return nil, err
		}
		if s.matches(stored) {
			found = append(found, pep.Row[*pb.Case]{Resource: onCase("read", stored, nil).Resource, Value: stored, Key: s.prefix + key})
		}
	}
	return found, rows.Err()
}

// search is words that have been through field.Fold.
type search []string

// matches reports whether each word is in the case's id or in one of its values.
func (words search) matches(record *pb.Case) bool {
	if len(words) == 0 {
		return true
	}
	var all strings.Builder
	all.WriteString(record.Id)
	for _, value := range record.Fields {
		all.WriteString(" " + value)
	}
	folded := field.Fold(all.String())
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(folded, word) })
}
