package sqlfilter

import (
	"errors"
	"fmt"
	"strings"
)

// Source is where a value is stored. Its zero value is not mapped.
type Source struct {
	column, expr string
	list         listStorage
	fields       map[string]Source
	rows         *Join
}

// listStorage is the type of a PostgreSQL column that holds a list.
type listStorage uint8

const (
	arrayOrJSONB listStorage = iota
	arrayOnly
	jsonbOnly
)

// Column is a column of the table. Its name is quoted, so in PostgreSQL letter case matters.
func Column(name string) Source { return Source{column: name} }

// Expr is SQL of your own that gives what a column would hold. It is written into the clause
// as it is, so it must hold no text from a request and no placeholder. Qualify its columns.
func Expr(sql string) Source { return Source{expr: sql} }

// Array says that in PostgreSQL a list is an array of its items' column type, such as text[].
// A GIN index can then serve it. In SQLite it changes nothing.
func (s Source) Array() Source {
	s.list = arrayOnly
	return s
}

// JSONB says that in PostgreSQL a list is jsonb. A GIN index can then serve it. In SQLite it
// changes nothing.
func (s Source) JSONB() Source {
	s.list = jsonbOnly
	return s
}

// Object is an object whose fields are stored apart. It is never absent. A test of a field
// that is not mapped widens the clause.
func Object(fields map[string]Source) Source {
	if fields == nil {
		fields = map[string]Source{}
	}
	return Source{fields: fields}
}

// Rows is a list whose items are rows of another table. It is never absent: with no rows it is empty.
func Rows(join Join) Source { return Source{rows: &join} }

// Join finds the rows that are a list's items.
type Join struct {
	// Table is the other table's name.
	Table string
	// Query is a SELECT of your own, in place of Table. Like an [Expr], it is written as it is.
	Query string
	// Key is its column that refers to the row with the list.
	Key string
	// References is the column to which Key refers. The default is "id".
	References string
	// Item is a [Column] of the other table, or an [Object] of them.
	Item Source
	// Common says that very many rows may have the same item, as with a label. By default an
	// item is taken to be rare, as a person is, and the query starts from the rows that have it.
	Common bool
}

func (t Table) check() error {
	if t.Dialect != PostgreSQL && t.Dialect != SQLite {
		return errors.New("the table's Dialect must be PostgreSQL or SQLite")
	}
	if t.FirstArg < 0 {
		return errors.New("the table's FirstArg is negative")
	}
	if t.ID.fields != nil || t.ID.rows != nil {
		return errors.New("the table's ID must be a Column or an Expr")
	}
	if err := errors.Join(checkText(t.Alias), t.checkSource(t.ID, false)); err != nil {
		return err
	}
	for name, source := range t.Attributes {
		if err := t.checkSource(source, false); err != nil {
			return fmt.Errorf("attribute %q: %w", name, err)
		}
	}
	return nil
}

func (t Table) checkSource(s Source, inRows bool) error {
	if inRows && s.expr != "" {
		return errors.New("the Item of Rows cannot hold an Expr: compute it in the Query")
	}
	for name, field := range s.fields {
		if err := t.checkSource(field, inRows); err != nil {
			return fmt.Errorf("field %q: %w", name, err)
		}
	}
	join := s.rows
	switch {
	case join == nil:
		return checkText(s.column + s.expr)
	case t.Alias == "":
		return errors.New("to use Rows, give the table's Alias, which tells its columns from the other table's")
	case (join.Table == "") == (join.Query == "") || join.Key == "":
		return errors.New("to use Rows, give a Key, and either a Table or a Query")
	}
	return errors.Join(checkText(join.Table+join.Query+join.Key+join.References), t.checkSource(join.Item, true))
}

func checkText(s string) error {
	if hasNUL(s) {
		return fmt.Errorf("%q holds a NUL character, which SQL cannot", s)
	}
	return nil
}

func hasNUL(s string) bool { return strings.Contains(s, "\x00") }
