package sqlfilter

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/wardpolicy/ward/spec/filter"
)

// postgres binds every value as a string with a cast, which all drivers pass on alike.
// It guards each cast with CASE, since PostgreSQL runs the sides of AND in any order.
type postgres struct{ *writer }

const (
	// dayPattern matches the days that exist in the years 1 to 9999.
	dayPattern = `(?!0000)([0-9]{4}-((0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)|` +
		`([0-9]{2}(0[48]|[2468][048]|[13579][26])|([02468][048]|[13579][26])00)-02-29)`
	clockPattern = `([01][0-9]|2[0-3]):[0-5][0-9]`
	// With an offset, the last day of the year 0 can reach into the year 1.
	timePattern = `(0000-12-31|` + dayPattern + `)[Tt ]` + clockPattern + `:[0-5][0-9]([.][0-9]+)?([Zz]|[+-]` + clockPattern + `)`
)

func (postgres) quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

func (p postgres) document(column place, kind filter.Kind) document {
	if kind == filter.List && column.list != jsonbOnly {
		d := jsonb("to_jsonb(" + column.column + ")")
		d.converted = column.column
		return d
	}
	d := jsonb(column.column)
	d.indexed = column.column
	return d
}

func jsonb(value string) document {
	return document{value: value, kind: "jsonb_typeof(" + value + ")"}
}

// only is the value if it is of a JSON type, and otherwise NULL.
func only(kind string, d document) string {
	return "CASE " + d.kind + " WHEN '" + kind + "' THEN " + d.value + " END"
}

func (p postgres) field(object document, name string) document {
	if hasNUL(name) {
		return jsonb("NULL::jsonb")
	}
	d := p.entry(object, p.args.bind(name, "::text"))
	d.indexed, d.keys = object.indexed, append(slices.Clone(object.keys), name)
	return d
}

func (postgres) entry(object document, key string) document {
	return jsonb("(" + object.value + " -> " + key + ")")
}

func (postgres) position(list document, index int) document {
	item := jsonb("(" + only("array", list) + " -> " + strconv.Itoa(index) + ")")
	item.converted = list.converted
	return item
}

func (p postgres) items(list document) (string, document) {
	alias := p.alias()
	item := jsonb(alias + `."#value"`)
	item.converted = list.converted
	return "jsonb_array_elements(" + only("array", list) + ") AS " + alias + `("#value")`, item
}

func (p postgres) keys(object document) (from, key string, value document) {
	alias := p.alias()
	return "jsonb_each(" + only("object", object) + ") AS " + alias + `("#key", "#value")`, alias + `."#key"`, jsonb(alias + `."#value"`)
}

func (postgres) count(list document) scalar {
	return computed(filter.Number, "jsonb_array_length("+only("array", list)+")")
}

func isFlatArray(column string) term {
	return tests(column+" IS NOT NULL", "coalesce(array_ndims("+column+"), 1) = 1")
}

func arrayItem(column string, index int) place {
	return place{column: fmt.Sprintf("((%s)[array_lower(%[1]s, 1) + %d])", column, index), list: jsonbOnly}
}

func (p postgres) fromColumn(column string, kind filter.Kind) scalar {
	s := computed(kind, column)
	s.column = column
	switch kind {
	case filter.String:
		s.sql = column + `::text COLLATE "C"`
	case filter.Number:
		s.sql = asFloat(column)
		s.valid = test("abs(" + s.sql + ") < " + numberLimit)
	case filter.Date:
		s.valid = tests(column+" >= "+firstDay, column+" <= "+lastDay)
	case filter.Timestamp:
		s.sql = "extract(epoch FROM " + column + ")"
		s.valid = tests(column+" >= '0001-01-01T00:00:00Z'", column+" < '10000-01-01T00:00:00Z'")
	}
	return s
}

// asFloat casts a number of any type. A numeric that is too large or too small for the cast would raise an error.
func asFloat(number string) string {
	return fmt.Sprintf("CASE WHEN %s > -2.5e-324 AND %[1]s < 2.5e-324 THEN 0 WHEN %[1]s > -%[2]s AND %[1]s < %[2]s THEN %[1]s::float8 END", number, numberLimit)
}

func (p postgres) fromJSON(d document, kind filter.Kind) scalar {
	text := "(" + only("string", d) + " #>> '{}')"
	switch kind {
	case filter.Number:
		number := p.fromColumn("("+only("number", d)+")::numeric", kind)
		number.column = ""
		return number
	case filter.Bool:
		return computed(kind, "("+only("boolean", d)+")::boolean")
	case filter.Date:
		return computed(kind, p.ifMatches(d, dayPattern, "%[1]s::date"))
	case filter.Timestamp:
		// A cast to timestamptz would round to microseconds, and refuse offsets past 15 hours.
		seconds := p.ifMatches(d, timePattern, "86400::numeric * CASE left(%[1]s, 4) WHEN '0000' THEN -719163 ELSE left(%[1]s, 10)::date - DATE '1970-01-01' END"+
			" + extract(epoch FROM substr(%[1]s, 12, 8)::time) + coalesce(substring(%[1]s FROM '[.][0-9]{1,9}')::numeric, 0)"+
			" - CASE WHEN right(%[1]s, 1) IN ('Z', 'z') THEN 0 ELSE extract(epoch FROM right(%[1]s, 6)::interval) END")
		if d.converted != "" {
			// to_jsonb writes in the session's zone, whose offset may have seconds, or push the year past 9999.
			seconds = "CASE WHEN pg_typeof(" + d.converted + ") = 'timestamptz[]'::regtype THEN extract(epoch FROM " + text + "::timestamptz) ELSE " + seconds + " END"
		}
		return scalar{kind: kind, sql: seconds, guard: always, valid: tests(seconds+" >= "+firstSecond, seconds+" < "+endSecond)}
	}
	return computed(kind, text+` COLLATE "C"`)
}

// ifMatches is a format applied to a JSON string that matches a pattern, and otherwise NULL.
// No JSON value of another type reads like a date.
func (p postgres) ifMatches(d document, pattern, format string) string {
	text := "(" + d.value + " #>> '{}')"
	return "CASE WHEN " + text + " ~ " + p.args.bind("^"+pattern+"$", "::text") + " THEN " + fmt.Sprintf(format, text) + " END"
}

func (postgres) length(text string) string { return "char_length(" + text + ")" }

func (postgres) days(from, to string) string {
	return fmt.Sprintf("CASE WHEN isfinite(%s) AND isfinite(%s) THEN %[2]s - %[1]s END", from, to)
}

func (postgres) float(number string) string { return "(" + number + ")::float8" }

func (postgres) find(op filter.Op, whole, part string) string {
	switch op {
	case filter.StartsWith:
		return "starts_with(" + whole + ", " + part + ")"
	case filter.EndsWith:
		return "starts_with(reverse(" + whole + "), reverse(" + part + "))"
	}
	return "strpos(" + whole + ", " + part + ") > 0"
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

func (p postgres) prefixed(column, prefix string) term {
	return indexedTest(column + `::text COLLATE "C" LIKE ` + p.args.bind(likeEscaper.Replace(prefix)+"%", "::text"))
}
