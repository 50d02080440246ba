package sqlfilter

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/wardpolicy/ward/spec/filter"
)

// sqlite relies on no column's declared type or collation. Only its JSON functions raise
// errors, and they are given nothing but valid JSON.
type sqlite struct{ *writer }

// quote uses backticks, since SQLite takes an unknown name in double quotes for a string.
func (sqlite) quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

var columnsOfJSONEach = []string{"key", "value", "type", "atom", "id", "parent", "fullkey", "path", "json", "root", "rowid", "oid", "_rowid_"}

func (s sqlite) document(column place, _ filter.Kind) document {
	root := fmt.Sprintf("CASE WHEN json_valid(%s) THEN %[1]s END", column.column)
	shadowed := column.bare && (column.name == "" || slices.Contains(columnsOfJSONEach, strings.ToLower(column.name)))
	return document{root: root, value: root, kind: "json_type(" + root + ")", stored: column.column, shadowed: shadowed}
}

// plainKey matches those that can stand in a path and in a string literal as they are, and that
// no JSON encoder escapes. SQLite 3.40 compares a path with a key's text, escapes and all.
var plainKey = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func (s sqlite) field(object document, name string) document {
	if !plainKey.MatchString(name) {
		return s.entry(object, s.args.bind(name, ""))
	}
	return step(object, "."+name)
}

func (sqlite) position(list document, index int) document {
	return step(list, "["+strconv.Itoa(index)+"]")
}

func step(from document, to string) document {
	path := "'$" + from.path + to + "'"
	return document{
		root: from.root, path: from.path + to, shadowed: from.shadowed,
		kind: "json_type(" + from.root + ", " + path + ")", value: "(" + from.root + " ->> " + path + ")",
	}
}

func (s sqlite) entry(object document, key string) document {
	from, name, value := s.keys(object)
	selected := func(sql string) string {
		return "(SELECT " + sql + " FROM " + from + " WHERE " + name + " = " + key + ")"
	}
	return document{root: selected(value.root), kind: selected(value.kind), value: selected(value.value), shadowed: true}
}

func (s sqlite) items(list document) (string, document) {
	from, _, item := s.keys(list)
	return from, item
}

// keys renames json_each's columns, which would hide the table's own "id" or "type".
func (s sqlite) keys(object document) (from, key string, value document) {
	root, before := object.root, ""
	if object.shadowed {
		// They would even hide them in json_each's own arguments.
		root, before = "`#json`", "(SELECT "+object.root+" AS `#json`), "
	}
	if object.path != "" {
		root += ", '$" + object.path + "'"
	}
	alias := s.alias()
	from = "(SELECT key AS `#key`, type AS `#type`, value AS `#value` FROM " + before + "json_each(" + root + ")) AS " + alias
	value = document{kind: alias + ".`#type`", value: alias + ".`#value`"}
	value.root = "CASE WHEN " + value.kind + " IN ('object', 'array') THEN " + value.value + " END"
	return from, alias + ".`#key`", value
}

func (sqlite) count(list document) scalar {
	return computed(filter.Number, "json_array_length("+list.root+", '$"+list.path+"')", list.is("array"))
}

func (s sqlite) fromColumn(column string, kind filter.Kind) scalar {
	stored := "typeof(" + column + ")"
	var value scalar
	switch kind {
	case filter.String:
		// A whole number, such as an id, counts as its digits.
		value = scalar{kind: kind, sql: asBytes(column), guard: always, valid: test(stored + " IN ('text', 'integer')")}
	case filter.Number:
		value = sqliteScalar(kind, column, stored+" IN ('integer', 'real')")
	case filter.Bool:
		value = scalar{kind: kind, sql: column, guard: always, valid: test("+" + column + " IN (0, 1)")}
	default:
		value = sqliteScalar(kind, column, stored+" = 'text'")
	}
	value.column = column
	return value
}

func (s sqlite) fromJSON(d document, kind filter.Kind) scalar {
	switch kind {
	case filter.Number:
		return sqliteScalar(kind, d.value, d.kind+" IN ('integer', 'real')")
	case filter.Bool:
		return sqliteScalar(kind, d.value, d.kind+" IN ('true', 'false')")
	}
	return sqliteScalar(kind, d.value, d.kind+" = 'text'")
}

func sqliteScalar(kind filter.Kind, sql, guard string) scalar {
	value := scalar{kind: kind, sql: sql, guard: test(guard), valid: always}
	switch kind {
	case filter.Number:
		value.valid = test("abs(" + sql + " + 0.0) < " + numberLimit)
	case filter.Date:
		value.valid = tests(isDay(sql), "+"+sql+" >= "+firstDay)
	case filter.Timestamp:
		value.sql, value.valid = sqliteInstant(sql)
	}
	return value
}

// isDay has a modifier, without which date leaves 31 February as it is.
func isDay(text string) string {
	return "date(" + text + ", '+0 days') = " + asBytes(text)
}

// asBytes is text without its column's collation and affinity. COLLATE would do too, but newer
// versions of SQLite use no index for an OR that holds one.
func asBytes(text string) string { return "(" + text + " || '')" }

// sqliteInstant reads RFC 3339 text as a pair of seconds and nanoseconds. SQLite's own reading
// rounds to milliseconds, and refuses a small t and offsets past 14 hours.
func sqliteInstant(text string) (pair string, valid term) {
	of := func(format string) string { return strings.ReplaceAll(format, "@", text) }
	seconds := of("unixepoch(substr(@, 1, 10)) + substr(@, 12, 2) * 3600 + substr(@, 15, 2) * 60 + substr(@, 18, 2)" +
		" - (@ GLOB '*[0-9]') * (substr(@, -6, 3) * 3600 + (substr(@, -6, 1) || substr(@, -2)) * 60)")
	nanoseconds := of("round(('0' || substr(@, 20, 10)) * 1e9)")
	zone := of("CASE WHEN substr(@, 20, 2) GLOB '.[0-9]' THEN ltrim(substr(@, 21), '0123456789') ELSE substr(@, 20) END")
	return "(" + seconds + ", " + nanoseconds + ")", allOf(
		tests(
			of("@ GLOB '[0-9]???-??-??[Tt ][0-2][0-9]:[0-5][0-9]:[0-5][0-9]*'"), of("substr(@, 12, 2) < '24'"), of("instr(@, char(0)) = 0"),
			isDay(of("substr(@, 1, 10)")), seconds+" >= "+firstSecond, seconds+" < "+endSecond,
		),
		anyOf(test(zone+" IN ('Z', 'z')"), tests(zone+" GLOB '[+-][0-2][0-9]:[0-5][0-9]'", of("substr(@, -5, 2) < '24'"))),
	)
}

// endMark is a byte that no UTF-8 text holds. Unlike length and substr, instr reads past a NUL.
const endMark = " || x'ff'"

func (sqlite) length(text string) string {
	return "(instr(" + text + endMark + ", ''" + endMark + ") - 1)"
}

func (sqlite) days(from, to string) string {
	return "(julianday(" + to + ") - julianday(" + from + "))"
}

func (sqlite) float(number string) string { return number + " * 1.0" }

func (sqlite) find(op filter.Op, whole, part string) string {
	switch op {
	case filter.StartsWith:
		return "instr(" + whole + ", " + part + ") = 1"
	case filter.EndsWith:
		return "instr(" + whole + endMark + ", " + part + endMark + ") > 0"
	}
	return "instr(" + whole + ", " + part + ") > 0"
}
