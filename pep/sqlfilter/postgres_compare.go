package sqlfilter

import (
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/wardpolicy/ward/spec/filter"
)

func (p postgres) constant(kind filter.Kind, value filter.Value) string {
	switch kind {
	case filter.Number:
		return p.args.bind(decimal(value.Number), "::float8")
	case filter.Bool:
		return strings.ToUpper(strconv.FormatBool(value.Bool))
	case filter.Date:
		return p.args.bind(value.Text, "::date")
	case filter.Timestamp:
		seconds := big.NewRat(int64(value.Time.Nanosecond()), 1e9)
		return p.args.bind(seconds.Add(seconds, big.NewRat(value.Time.Unix(), 1)).FloatString(9), "::numeric")
	}
	if hasNUL(value.Text) {
		p.unsaid = true
	}
	return p.args.bind(value.Text, "::text")
}

func decimal(number float64) string { return strconv.FormatFloat(number, 'f', -1, 64) }

func (p postgres) compare(value scalar, op filter.Op, constant filter.Value) term {
	if value.column != "" && value.kind == filter.Timestamp {
		return p.compareTime(value.column, op, constant.Time)
	}
	exact := test(value.sql + operators[op] + p.constant(value.kind, constant))
	if value.column != "" && value.kind == filter.Number {
		return allOf(p.numberRange(value.column, op, constant.Number), exact)
	}
	exact.indexed = value.column != ""
	return exact
}

// compareTime compares a column, which holds whole microseconds, with an instant that may lie between two.
func (p postgres) compareTime(column string, op filter.Op, instant time.Time) term {
	floor := instant.Truncate(time.Microsecond)
	if !floor.Equal(instant) {
		switch op {
		case filter.Equal:
			return never
		case filter.NotEqual:
			return test(column + " IS NOT NULL")
		case filter.Less:
			op = filter.LessOrEqual
		case filter.GreaterOrEqual:
			op = filter.Greater
		}
	}
	return indexedTest(column + operators[op] + p.args.bind(floor.UTC().Format(time.RFC3339Nano), "::timestamptz"))
}

// numberRange holds if a column meets a comparison once it is rounded to a float. An index on
// a column of any type serves a bound that is a bigint. A fraction gets a closer bound too,
// for columns that can hold fractions.
func (p postgres) numberRange(column string, op filter.Op, number float64) term {
	if math.Abs(number) >= 1<<53 {
		return always
	}
	var bounds []term
	bound := func(operator string, whole, near float64) {
		bounds = append(bounds, indexedTest(column+operator+p.args.bind(decimal(whole), "::bigint")))
		if number != math.Trunc(number) {
			bounds = append(bounds, indexedTest(column+operator+p.args.bind(decimal(near), "::numeric")))
		}
	}
	if boundsBelow(op) {
		bound(" > ", math.Ceil(number)-1, math.Nextafter(number, math.Inf(-1)))
	}
	if boundsAbove(op) {
		bound(" < ", math.Floor(number)+1, math.Nextafter(number, math.Inf(1)))
	}
	return allOf(bounds...)
}

func (p postgres) member(value scalar, op filter.Op, constants []filter.Value) term {
	var items []string
	switch {
	case value.kind == filter.String:
		return p.memberOfStrings(value, op, texts(constants))
	case len(constants) <= shortList || value.kind == filter.Bool || value.kind == filter.Timestamp:
		return p.oneByOne(value, op, constants)
	case value.kind == filter.Date:
		among := test(value.sql + p.among(op, texts(constants), "::date"))
		among.indexed = value.column != ""
		return among
	}
	least, most := math.Inf(1), math.Inf(-1)
	for _, constant := range constants {
		items = append(items, decimal(constant.Number))
		least, most = min(least, constant.Number), max(most, constant.Number)
	}
	exact := test(value.sql + p.among(op, items, "::float8"))
	if value.column == "" || op == filter.NotIn {
		return exact
	}
	return allOf(p.numberRange(value.column, filter.GreaterOrEqual, least), p.numberRange(value.column, filter.LessOrEqual, most), exact)
}

func (p postgres) memberOfStrings(value scalar, op filter.Op, items []string) term {
	if len(items) == 0 {
		return allOf(truth(op == filter.NotIn), value.valid)
	}
	among := p.among(op, items, "::text")
	if value.column == "" || op == filter.NotIn {
		return test(value.sql + among)
	}
	// An index has the column's own collation, which may take different strings as equal.
	return allOf(indexedTest(value.column+"::text"+among), test(value.sql+among))
}

// among is the end of a test for In or NotIn.
func (p postgres) among(op filter.Op, items []string, cast string) string {
	operator, quantifier := " = ", "ANY ("
	if op == filter.NotIn {
		operator, quantifier = " <> ", "ALL ("
	}
	if len(items) == 1 {
		return operator + p.args.bind(items[0], cast)
	}
	return operator + quantifier + p.args.bind(arrayLiteral(items), cast+"[]") + ")"
}

var arrayEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// arrayLiteral is the text form of an array.
func arrayLiteral(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = `"` + arrayEscaper.Replace(item) + `"`
	}
	return "{" + strings.Join(quoted, ",") + "}"
}
