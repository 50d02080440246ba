// Package sqlfilter writes a [filter.Filter] as a WHERE clause for PostgreSQL or SQLite.
// Values are bound and names are quoted. It imports no driver.
//
// What cannot be said in SQL is left out, so that the clause admits more rows and never loses
// one. A clause releases nothing: each row that is handed over must still be decided.
package sqlfilter

import (
	"errors"
	"fmt"

	"github.com/wardpolicy/ward/spec/filter"
)

// Dialect is a database's SQL.
type Dialect uint8

// The dialects. The database's encoding must be UTF-8.
const (
	// PostgreSQL is version 15 or later. Its placeholders are $1, $2 and so on.
	PostgreSQL Dialect = iota + 1
	// SQLite is version 3.40 or later. It has a ? for each argument.
	SQLite
)

// Table says where a resource's id and attributes are stored. It may be shared by goroutines.
type Table struct {
	Dialect Dialect
	// Alias is the table's name or alias in the query, and qualifies each column. It may be
	// left out unless an attribute comes from [Rows].
	Alias string
	// ID is the resource's id. The default is the column "id".
	ID Source
	// Attributes are mapped by their names. A test of one that is not mapped widens the clause.
	Attributes map[string]Source
	// ByName maps each attribute that Attributes lacks to the [Column] of its own name.
	ByName bool
	// FirstArg is the number of PostgreSQL's first placeholder. The default is 1.
	FirstArg int
}

// Clause is a condition for WHERE.
type Clause struct {
	// SQL can be joined to other conditions with AND as it is. It can be NULL for a row that it
	// does not admit, so do not put NOT before it.
	SQL string
	// Args are strings and finite numbers.
	Args []any
	// Exact is set if the clause admits no row that a check would deny.
	Exact bool
}

// Where writes a filter. It fails if the filter's request was invalid, or if the filter or the
// table is malformed. The clause then admits no row.
func (t Table) Where(f filter.Filter) (Clause, error) {
	none := Clause{SQL: "(1 = 0)", Args: []any{}}
	if f.Error != "" {
		return none, errors.New("sqlfilter: the request is invalid: " + f.Error)
	}
	if err := t.check(); err != nil {
		return none, fmt.Errorf("sqlfilter: %w", err)
	}
	if err := checkCondition(f.Condition, 0); err != nil {
		return none, fmt.Errorf("sqlfilter: the filter is malformed: %w", err)
	}
	w := newWriter(t)
	fitted := w.fit(w.condition(f.Condition), position{})
	sql, args := w.args.placeholders(w.render(fitted), t)
	return Clause{SQL: sql, Args: args, Exact: f.Exact && (!w.widened || fitted.isFalse())}, nil
}
