package sqlfilter

import (
	"encoding/json"
	"math"
	"strings"
	"time"

	"github.com/wardpolicy/ward/spec/filter"
)

// shortList is the most constants of a list that are bound one by one.
const shortList = 16

func (s sqlite) constant(kind filter.Kind, value filter.Value) string {
	switch kind {
	case filter.Number:
		return s.args.bind(value.Number, "")
	case filter.Bool:
		if value.Bool {
			return "1"
		}
		return "0"
	case filter.Timestamp:
		return "(" + s.args.bind(float64(value.Time.Unix()), "") + ", " + s.args.bind(float64(value.Time.Nanosecond()), "") + ")"
	}
	return s.args.bind(value.Text, "")
}

func (s sqlite) compare(value scalar, op filter.Op, constant filter.Value) term {
	exact := test(value.sql + operators[op] + s.constant(value.kind, constant))
	if value.kind != filter.Timestamp || value.column == "" {
		return exact
	}
	// Whatever its offset, a timestamp's text starts with a day that is at most one from that in UTC.
	parts := []term{exact}
	bound := func(operator string, days int) {
		if day := constant.Time.UTC().AddDate(0, 0, days); isInRange(day) {
			parts = append(parts, indexedTest(value.column+operator+s.args.bind(day.Format(time.DateOnly), "")))
		}
	}
	if boundsBelow(op) {
		bound(" >= ", -1)
	}
	if boundsAbove(op) {
		bound(" < ", 2)
	}
	return allOf(parts...)
}

func (s sqlite) member(value scalar, op filter.Op, constants []filter.Value) term {
	if value.kind == filter.Timestamp {
		return s.oneByOne(value, op, constants)
	}
	list := s.list(value.kind, constants)
	if op == filter.NotIn {
		return test(value.sql + " NOT IN " + list)
	}
	if value.kind != filter.String || value.column == "" {
		return test(value.sql + " IN " + list)
	}
	// An index has the column's own affinity and collation, which may take different strings as equal.
	return allOf(indexedTest(value.column+" IN "+list), test(value.sql+" IN "+list))
}

// list is what follows IN. A long one is bound as JSON, but for the values that SQLite may
// misread there: fractions, and strings with a NUL.
func (s sqlite) list(kind filter.Kind, constants []filter.Value) string {
	var apart []string
	var together []any
	for _, constant := range constants {
		switch {
		case len(constants) <= shortList || kind == filter.Bool || hasNUL(constant.Text) || constant.Number != math.Trunc(constant.Number):
			apart = append(apart, s.constant(kind, constant))
		case kind == filter.Number:
			together = append(together, constant.Number)
		default:
			together = append(together, constant.Text)
		}
	}
	if len(together) == 0 {
		return "(" + strings.Join(apart, ", ") + ")"
	}
	encoded, _ := json.Marshal(together) // They are strings or finite numbers.
	selected := "(SELECT value FROM json_each(" + s.args.bind(string(encoded), "") + ")"
	if len(apart) > 0 {
		selected += " UNION ALL SELECT * FROM (VALUES (" + strings.Join(apart, "), (") + "))"
	}
	return selected + ")"
}

// prefixed is a range that is right in each of SQLite's own collations.
func (s sqlite) prefixed(column, prefix string) term {
	prefix, _, _ = strings.Cut(prefix, "\x00") // NOCASE reads no further.
	if strings.HasPrefix(prefix, "-") {
		return always // In a column of whole numbers, -12 lies below -1.
	}
	bound := s.args.bind(prefix, "")
	return allOf(indexedTest(column+" >= "+bound), indexedTest(column+" < "+bound+endMark))
}
