package sqlfilter_test

import (
	"testing"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/sqltest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	. "github.com/wardpolicy/ward/spec/filter"
)

var id = Operand{Form: ID, Kind: String}

func attribute(name string, kind Kind) Operand {
	return Operand{Form: Attribute, Kind: kind, Name: name}
}

func item(loop int, kind Kind) Operand { return Operand{Form: Item, Kind: kind, Loop: loop} }

func field(of Operand, name string, kind Kind) Operand {
	return Operand{Form: Field, Kind: kind, Name: name, Args: []Operand{of}}
}

func derived(form Form, kind Kind, args ...Operand) Operand {
	return Operand{Form: form, Kind: kind, Args: args}
}

// constant takes a value as a request would give it.
func constant(kind Kind, given any) Operand {
	var value Value
	switch kind {
	case Number:
		value.Number = given.(float64)
	case Bool:
		value.Bool = given.(bool)
	case Timestamp:
		value.Time = testkit.Must(text.ParseTime(given.(string)))
	default:
		value.Text = given.(string)
	}
	return Operand{Form: Constant, Kind: kind, Value: value}
}

func is(op Op, operands ...Operand) Condition { return Condition{Op: op, Operands: operands} }
func all(parts ...Condition) Condition        { return Condition{Op: All, Parts: parts} }
func either(parts ...Condition) Condition     { return Condition{Op: Any, Parts: parts} }

func against(o Operand, op Op, given any) Condition { return is(op, o, constant(o.Kind, given)) }

func among(o Operand, op Op, given ...any) Condition {
	c := is(op, o)
	for _, value := range given {
		c.Values = append(c.Values, constant(o.Kind, value).Value)
	}
	return c
}

func loop(op Op, list Operand, body Condition) Condition {
	return Condition{Op: op, Operands: []Operand{list}, Parts: []Condition{body}}
}

func write(t *testing.T, table sqlfilter.Table, c Condition) sqlfilter.Clause {
	t.Helper()
	clause, err := table.Where(Filter{Condition: c, Exact: true})
	if err != nil {
		t.Fatal(err)
	}
	return clause
}

// fixture is a table that has been loaded.
type fixture struct {
	db      *sqltest.Database
	name    string
	mapping sqlfilter.Table
	rows    []sqltest.Row
	stored  []int
}

func load(t *testing.T, db *sqltest.Database, name string, columns []sqltest.Column, rows []sqltest.Row) fixture {
	t.Helper()
	stored := db.Load(t, name, columns, rows)
	if len(stored) < 2 {
		t.Fatalf("%s holds only %d rows", name, len(stored))
	}
	return fixture{db, name, sqlfilter.Table{Dialect: db.Dialect, ByName: true}, rows, stored}
}

// wantExact checks that each condition's clause is exact, and admits the rows of which it holds.
func (f fixture) wantExact(t *testing.T, conditions ...Condition) {
	t.Helper()
	f.want(t, true, conditions)
}

// wantWider checks that each condition's clause is not exact, and loses no row.
func (f fixture) wantWider(t *testing.T, conditions ...Condition) {
	t.Helper()
	f.want(t, false, conditions)
}

func (f fixture) want(t *testing.T, exact bool, conditions []Condition) {
	t.Helper()
	clauses := make([]sqlfilter.Clause, len(conditions))
	for i, c := range conditions {
		clauses[i] = write(t, f.mapping, c)
		if clauses[i].Exact != exact {
			t.Fatalf("condition %d: exact is %v: %.1000s", i, !exact, clauses[i].SQL)
		}
	}
	for i, admitted := range f.db.Admitted(t, f.name, clauses...) {
		for _, number := range f.stored {
			if holds := sqltest.Holds(conditions[i], f.rows[number]); holds != admitted[number] && (holds || exact) {
				t.Fatalf("%s, condition %d: it is %v of %#v, but the clause says otherwise:\n%.3000s\n%.1000q", f.name, i, holds, f.rows[number], clauses[i].SQL, clauses[i].Args)
			}
		}
	}
}
