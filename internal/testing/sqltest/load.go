package sqltest

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep/sqlfilter"
)

// Column is one of a table. Its type is PostgreSQL's, from which SQLite's follows.
type Column struct{ Name, Type string }

// Row holds a value for each column, as a request would give it.
type Row = map[string]any

// Raw is text that a JSON column holds as it is. Only SQLite can store it.
type Raw string

// The types of text columns whose collation is not that of bytes.
const (
	Loose   = "text COLLATE loose"
	English = `text COLLATE "en-x-icu"`
)

var sqliteTypes = map[string]string{
	"text": "TEXT", Loose: "TEXT COLLATE NOCASE", English: "TEXT COLLATE RTRIM",
	"integer": "INTEGER", "numeric": "NUMERIC", "float8": "REAL", "boolean": "BOOLEAN", "date": "DATE", "timestamptz": "TIMESTAMP",
}

// Load makes a table, and returns the numbers of the rows that the database could store. Each
// row's number is in the column row_number.
func (db *Database) Load(t *testing.T, table string, columns []Column, rows []Row) (stored []int) {
	t.Helper()
	declared, marks := []string{"row_number integer"}, []string{"$1"}
	for i, column := range columns {
		kind := column.Type
		if db.Dialect == sqlfilter.SQLite {
			kind = sqliteTypes[kind]
		}
		declared = append(declared, `"`+strings.ReplaceAll(column.Name, `"`, `""`)+`" `+kind)
		marks = append(marks, fmt.Sprint("$", i+2))
	}
	db.Run(t, "CREATE TABLE "+table+" ("+strings.Join(declared, ", ")+")")
	tx := testkit.Must(db.Begin())
	defer tx.Rollback()
	insert := testkit.Must(tx.Prepare("INSERT INTO " + table + " VALUES (" + strings.Join(marks, ", ") + ")"))
	for number, row := range rows {
		args, fits := []any{number}, true
		for _, column := range columns {
			arg, ok := db.encode(column.Type, row[column.Name])
			args, fits = append(args, arg), fits && ok
		}
		if !fits {
			continue
		}
		if _, err := insert.Exec(args...); err != nil {
			t.Fatalf("%v: %v", row, err)
		}
		stored = append(stored, number)
	}
	if err := tx.Commit(); err != nil {
		t.Fatal(err)
	}
	return stored
}

// encode returns a value's argument, and whether a column can hold the value unchanged.
func (db *Database) encode(kind string, value any) (any, bool) {
	raw, isRaw := value.(Raw)
	switch {
	case value == nil:
		return nil, true
	case isRaw:
		return string(raw), db.Dialect == sqlfilter.SQLite
	case db.Dialect == sqlfilter.PostgreSQL:
		return postgresText(kind, value)
	case sqliteTypes[kind] == "":
		// SQLite ends a JSON key at a NUL, and 3.40 any JSON string.
		encoded := jsonText(value)
		return encoded, !strings.Contains(encoded, `\u0000":`) && (db.shell == "" || !strings.Contains(encoded, `\u0000`))
	}
	switch value := value.(type) {
	case string:
		var number float64 // Any other column would turn "2" into 2.
		return value, strings.HasPrefix(kind, "text") || json.Unmarshal([]byte(value), &number) != nil
	case bool:
		return value, kind == "boolean"
	case float64:
		return value, !strings.HasPrefix(kind, "text") && kind != "boolean"
	}
	return nil, false
}

func jsonText(value any) string { return string(testkit.Must(json.Marshal(value))) }

// onlyInPostgres are values that a column can hold and no request can give.
var onlyInPostgres = map[string][]any{
	"float8":      {"NaN", "Infinity", "-Infinity"},
	"numeric":     {"NaN", "Infinity", "-Infinity", "1e400"},
	"date":        {"infinity", "-infinity", "10000-01-01"},
	"timestamptz": {"infinity", "-infinity", "10000-01-01T00:00:00Z", "0001-01-01T00:00:00+01:00"},
}

func postgresText(kind string, value any) (string, bool) {
	if item, isArray := strings.CutSuffix(kind, "[]"); isArray {
		return arrayText(item, value)
	}
	s, isString := value.(string)
	number, isNumber := value.(float64)
	if isString && slices.Contains(onlyInPostgres[kind], value) {
		return s, true
	}
	switch kind {
	case "jsonb":
		return jsonText(value), !strings.Contains(jsonText(value), `\u0000`)
	case "integer":
		return jsonText(value), isNumber && number == float64(int32(number))
	case "numeric", "float8":
		return jsonText(value), isNumber
	case "boolean":
		_, isBool := value.(bool)
		return jsonText(value), isBool
	case "date":
		_, err := text.ParseDate(s)
		return s, err == nil
	case "timestamptz":
		instant, err := text.ParseTime(s)
		return instant.Format(time.RFC3339Nano), err == nil && instant.Nanosecond()%1000 == 0
	}
	return s, isString && !strings.Contains(s, "\x00")
}

func arrayText(kind string, value any) (string, bool) {
	list, fits := value.([]any)
	items := make([]string, len(list))
	for i, item := range list {
		items[i] = "NULL"
		if item != nil {
			written, ok := postgresText(kind, item)
			items[i], fits = `"`+strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(written)+`"`, fits && ok
		}
	}
	return "{" + strings.Join(items, ",") + "}", fits
}
