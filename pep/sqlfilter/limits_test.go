package sqlfilter_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/sqltest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	. "github.com/wardpolicy/ward/spec/filter"
)

func many[T any](n int, each func(i int) T) []T {
	list := make([]T, n)
	for i := range list {
		list[i] = each(i)
	}
	return list
}

func TestLargeAndDeepConditions(t *testing.T) {
	t.Parallel()
	rows := many(4, func(i int) sqltest.Row {
		return sqltest.Row{"id": fmt.Sprint("r", i*600), "value": []any{object{"at": times.valid[i*2]}}, "key": object{"r0": "r0"}}
	})
	named := func(op Op) func(int) Condition {
		return func(i int) Condition { return against(id, op, fmt.Sprint("r", i)) }
	}
	sqltest.Each(t, func(t *testing.T, db *sqltest.Database) {
		f := load(t, db, "large", []sqltest.Column{{Name: "id", Type: "text"}, {Name: "value", Type: "jsonb"}, {Name: "key", Type: "jsonb"}}, rows)
		db.Run(t, "CREATE INDEX large_id ON large (id)")
		long := among(id, In, many(70_000, func(i int) any { return fmt.Sprint("r", i+1) })...)
		f.wantExact(t, either(many(1100, named(EndsWith))...), all(either(named(Equal)(1200), named(StartsWith)(6)), all(many(1100, named(NotEqual))...)), long)
		f.wantWider(t, either(many(70_000, named(EndsWith))...), against(derived(Length, Number, id), Less, math.Inf(1)), against(id, NotEqual, "\xff"))

		// At each depth the clause runs and loses nothing, and at some depth it stops being exact.
		at := field(derived(Entry, Object, attribute("value", List), constant(Number, 0.0)), "at", Timestamp)
		lookUp := derived(Entry, String, attribute("key", Map), id)
		for _, leaf := range []Condition{is(WellFormed, at), against(lookUp, EndsWith, "0"), long} {
			leaf.Values = leaf.Values[:min(len(leaf.Values), 20)]
			for step, wrap := range map[int]func(Condition) Condition{
				3: func(c Condition) Condition { return either(named(Equal)(600), all(named(NotEqual)(1200), c)) },
				1: func(c Condition) Condition {
					return loop(Every, attribute("value", List), all(named(NotEqual)(1200), c))
				},
			} {
				var exact, wider []Condition
				deep := leaf
				for depth := range 250 {
					deep = wrap(deep)
					if depth >= 5*step && depth < 249 {
						continue
					}
					if write(t, f.mapping, deep).Exact {
						exact = append(exact, deep)
					} else {
						wider = append(wider, deep)
					}
				}
				if len(exact) == 0 || len(wider) == 0 {
					t.Fatalf("%d are exact and %d are not", len(exact), len(wider))
				}
				f.wantExact(t, exact...)
				f.wantWider(t, wider...)
			}
		}
	})
}

func TestWhatIsWrongAdmitsNoRow(t *testing.T) {
	db := sqltest.SQLite(t)
	f := load(t, db, "rows", []sqltest.Column{{Name: "id", Type: "text"}}, []sqltest.Row{{"id": "a"}, {"id": "b"}})
	rowsOf := func(join sqlfilter.Join) sources { return sources{"team": sqlfilter.Rows(join)} }
	everything := Filter{Condition: all(), Exact: true}
	for _, c := range []struct {
		table  sqlfilter.Table
		filter Filter
		words  string
	}{
		{f.mapping, Filter{}, ""},
		{f.mapping, Filter{Condition: all(), Error: "subject.id is empty"}, "subject.id is empty"},
		{f.mapping, Filter{Condition: is(99, id)}, "operator 99"},
		{f.mapping, Filter{Condition: is(NotIn, id)}, "malformed"},
		{f.mapping, Filter{Condition: is(Less, id, id)}, "malformed"},
		{f.mapping, Filter{Condition: either(all(), is(Absent, item(0, String)))}, "malformed"},
		{f.mapping, Filter{Condition: is(Absent, Operand{})}, "malformed"},
		{sqlfilter.Table{}, everything, "Dialect"},
		{sqlfilter.Table{Dialect: db.Dialect, ID: sqlfilter.Column("a\x00")}, everything, "NUL"},
		{sqlfilter.Table{Dialect: db.Dialect, Attributes: rowsOf(sqlfilter.Join{Table: "t", Key: "k"})}, everything, "Alias"},
		{sqlfilter.Table{Dialect: db.Dialect, Alias: "r", Attributes: rowsOf(sqlfilter.Join{Table: "t"})}, everything, `attribute "team": to use Rows, give a Key`},
	} {
		clause, err := c.table.Where(c.filter)
		if c.words != "" {
			testkit.WantError(t, err, c.words)
		} else if err != nil {
			t.Error(err)
		}
		if admitted := db.Admitted(t, "rows", clause)[0]; len(admitted) > 0 {
			t.Errorf("%+v admits %v", c.filter, admitted)
		}
	}

	missing := write(t, f.mapping, against(attribute("owner", String), NotEqual, "ada"))
	_, err := db.Exec("SELECT id FROM rows WHERE "+missing.SQL, missing.Args...)
	testkit.WantError(t, err, "no such column")
}

func TestPlaceholdersStartWhereAsked(t *testing.T) {
	clause := write(t, sqlfilter.Table{Dialect: sqlfilter.PostgreSQL, FirstArg: 3}, all(against(id, NotEqual, "x'1"), against(id, EndsWith, "x'2"), against(id, Contains, "x'1")))
	if fmt.Sprint(clause.Args) != "[x'1 x'2]" || strings.Count(clause.SQL, "$3") != 2 || strings.Count(clause.SQL, "$4") != 1 || strings.Contains(clause.SQL, "x'") {
		t.Errorf("got %+v", clause)
	}
}
