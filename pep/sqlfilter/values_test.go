package sqlfilter_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/sqltest"
	. "github.com/wardpolicy/ward/spec/filter"
)

// samples are a kind's values, and the types of the columns that hold it.
type samples struct {
	kind           Kind
	types          []string
	valid, invalid []any
}

var (
	strs = samples{String, []string{"text", sqltest.Loose, sqltest.English}, []any{
		"", "a", "A", "a ", "ab", "á", "ba", "a%", "a_", `a\`, `"{,}'`, "NULL", "07", "7", `["a"]`, "a\x00b", "a\x00bcd", "Z", "Zz", "😀", "\ud7ffx", "\U0010ffff", "<\n>",
	}, []any{7.0, true, []any{"a"}}}
	numbers = samples{Number, []string{"integer", "numeric", "float8"}, []any{
		0.0, 1.0, -1.0, 17.0, 16.999999999999996, 0.1, 0.30000000000000004, 0.2, -2.5, 1e-30, -2147483648.0, 2147483647.0,
		9007199254740991.0, -9007199254740991.0, 3.0, 4.0, 5.0,
	}, []any{9007199254740992.0, -1e300, "NaN", "Infinity", "-Infinity", "1e400", "many", true}}
	bools = samples{Bool, []string{"boolean"}, []any{true, false}, []any{"true", 1.0}}
	dates = samples{Date, []string{"date"}, []any{"0001-01-01", "1900-02-28", "2000-02-29", "2024-02-29", "2024-03-01", "9999-12-31"}, []any{
		"0000-12-31", "1900-02-29", "2023-02-29", "2024-04-31", "2024-13-01", "2024-3-1", "2024-03-01 ", "2024-03-01\n", "2024-03-01T00:00:00Z",
		"now", "", "infinity", "-infinity", "10000-01-01", "-2024-03-01", 20240301.0,
	}}
	times = samples{Timestamp, []string{"timestamptz"}, []any{
		"2026-03-01T00:00:00Z", "2026-03-01t01:00:00+01:00", "2026-02-28 23:30:00.000-00:30", "2026-03-01T23:59:00+23:59", "2026-02-28T00:01:00-23:59",
		"2026-02-28T23:59:59.999999999z", "2026-02-28T23:59:59.999999Z", "2026-02-28T23:59:59.9999999999+00:00", "2026-03-01T00:00:00.000000001Z",
		"2026-03-01T00:00:00.000001Z", "2026-03-01T05:45:00.5+05:45", "1969-12-31T23:59:59.25Z", "0001-01-01T00:00:00Z", "0000-12-31T23:30:00-01:00",
		"9999-12-31T23:59:59.999999999Z", "9999-12-31T23:59:59.999999Z", "1800-06-01T12:00:00Z",
	}, []any{
		"2026-03-01", "2026-03-01T00:00:00", "2026-03-01T24:00:00Z", "2026-03-01T00:00:60Z", "2026-02-30T00:00:00Z", "2026-03-01T00:00:00+24:00",
		"2026-03-01T00:00:00.Z", "2026-03-01T00:00:00,5Z", "2026-03-01T00:00:00+0100", "2026-03-01T00:00:00ZZ", "2026-03-01T00:00:00Z\x00", "2026-03-01T00:00:00.5",
		"0001-01-01T00:00:00+01:00", "9999-12-31T23:59:59-01:00", "10000-01-01T00:00:00Z", "infinity", "-infinity", "now", 1772323200.0,
	}}
)

func operatorsOf(kind Kind) []Op {
	switch kind {
	case String:
		return []Op{Equal, NotEqual, StartsWith, NotStartsWith, EndsWith, NotEndsWith, Contains, NotContains}
	case Bool:
		return []Op{Equal, NotEqual}
	}
	return []Op{Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual}
}

// eachStorage loads rows with the values a and b in each type of column, and also as fields of a JSON object.
func (s samples) eachStorage(t *testing.T, db *sqltest.Database, name string, pairs [][2]any, check func(f fixture, a, b Operand)) {
	t.Helper()
	for n, columnType := range append(slices.Clone(s.types), "jsonb") {
		a, b := attribute("a", s.kind), attribute("b", s.kind)
		columns := []sqltest.Column{{Name: "a", Type: columnType}, {Name: "b", Type: s.types[0]}}
		if columnType == "jsonb" {
			a = field(attribute("a", Object), "x", s.kind)
		}
		var rows []sqltest.Row
		for _, pair := range pairs {
			if columnType == "jsonb" {
				pair[0] = map[string]any{"x": pair[0]}
			}
			rows = append(rows, sqltest.Row{"a": pair[0], "b": pair[1]})
		}
		check(load(t, db, fmt.Sprint(name, s.kind, "_", n), columns, rows), a, b)
	}
}

func (s samples) testAgainstConstants(t *testing.T, db *sqltest.Database) {
	var values [][2]any
	for _, value := range slices.Concat(s.valid, s.invalid, []any{nil}) {
		values = append(values, [2]any{value})
	}
	s.eachStorage(t, db, "one", values, func(f fixture, a, _ Operand) {
		long := slices.Repeat(s.valid[1:], 17)
		tests := []Condition{all(), among(a, In, s.valid[:2]...), among(a, NotIn, s.valid[:2]...), among(a, In, long...), among(a, NotIn, long...)}
		for _, value := range s.valid {
			for _, op := range operatorsOf(s.kind) {
				tests = append(tests, against(a, op, value))
				if op >= StartsWith {
					tests = append(tests, is(op, constant(String, value), a))
				}
			}
		}
		if s.kind == String {
			tests = append(tests, against(derived(Length, Number, a), Equal, 1.0), among(derived(Length, Number, a), In, 0.0, 3.0))
		}
		for i := range tests {
			tests[i] = all(tests[i], is(WellFormed, a))
		}
		f.wantExact(t, append(tests, is(Present, a), is(Absent, a))...)
	})
}

func (s samples) testAgainstOneAnother(t *testing.T, db *sqltest.Database) {
	var pairs [][2]any
	for _, a := range slices.Concat(s.valid, s.invalid, []any{nil}) {
		for _, b := range append([]any{nil, s.invalid[0]}, s.valid...) {
			pairs = append(pairs, [2]any{a, b})
		}
	}
	s.eachStorage(t, db, "two", pairs, func(f fixture, a, b Operand) {
		var tests []Condition
		for _, op := range operatorsOf(s.kind) {
			tests = append(tests, is(op, a, b), is(op, b, a))
		}
		switch s.kind {
		case Number:
			sum := derived(Sum, Number, a, b)
			tests = append(tests, against(sum, Greater, 2147483647.0), against(sum, Equal, 0.30000000000000004), is(Less, derived(Difference, Number, b, sum), a),
				against(derived(Sum, Number, a, constant(Number, 1000.0)), GreaterOrEqual, 1017.0), against(derived(Sum, Number, sum, a), Equal, 18014398509481984.0))
		case Date:
			days := derived(Days, Number, a, b)
			tests = append(tests, against(days, Equal, 1.0), against(days, Less, -3652057.0), against(derived(Days, Number, constant(Date, "2024-02-28"), a), Equal, 2.0))
		}
		for i := range tests {
			tests[i] = all(tests[i], is(WellFormed, a), is(WellFormed, b))
		}
		f.wantExact(t, tests...)
	})
}

func (s samples) testInLists(t *testing.T, db *sqltest.Database) {
	rows := []sqltest.Row{{}, {"l": []any{}}, {"l": []any{nil}}, {"l": s.valid[0]}, {"l": map[string]any{"0": s.valid[0]}}, {"l": sqltest.Raw(`["a"`)}}
	for _, value := range slices.Concat(s.valid, s.invalid) {
		rows = append(rows, sqltest.Row{"l": []any{value}}, sqltest.Row{"l": []any{s.valid[1], value}})
	}
	list, each := attribute("l", List), item(0, s.kind)
	tests := []Condition{all(), against(derived(Length, Number, list), Equal, 0.0), loop(Some, list, among(each, In, s.valid[:2]...)), loop(Some, list, all())}
	for i, value := range s.valid {
		op := operatorsOf(s.kind)[i%len(operatorsOf(s.kind))]
		entry := derived(Entry, s.kind, list, constant(Number, float64(i%3-1)+1))
		tests = append(tests, loop(Some, list, against(each, Equal, value)), loop(Every, list, against(each, op, value)), either(against(entry, op, value), is(Absent, entry)))
	}
	for i := range tests {
		tests[i] = all(tests[i], loop(Every, list, is(WellFormed, each)))
	}
	tests = append(tests, is(Present, list), is(Absent, list), is(WellFormed, list), loop(Every, list, all()), loop(Every, list, either()))
	for _, storage := range listStorages(db, s.types[len(s.types)-1]) {
		f := load(t, db, fmt.Sprint("list", s.kind, storage.name), []sqltest.Column{{Name: "l", Type: storage.columnType}}, rows)
		f.mapping.Attributes = storage.mapping("l")
		f.wantExact(t, tests...)
	}
}

func TestEveryTestOfEveryKindOfValue(t *testing.T) {
	t.Parallel()
	sqltest.Each(t, func(t *testing.T, db *sqltest.Database) {
		for _, s := range []samples{strs, numbers, bools, dates, times} {
			t.Run(s.types[0], func(t *testing.T) {
				s.testAgainstConstants(t, db)
				s.testAgainstOneAnother(t, db)
				s.testInLists(t, db)
			})
		}
	})
}
