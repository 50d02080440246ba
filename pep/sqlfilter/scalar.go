package sqlfilter

import (
	"math"
	"time"
	"unicode/utf8"

	"github.com/wardpolicy/ward/spec/filter"
)

// scalar is a string, number, bool, timestamp or date, as SQL.
type scalar struct {
	kind filter.Kind
	// sql can be compared with that of any other scalar of its kind. It is NULL, or the guard
	// fails, if the value is absent or of another type.
	sql   string
	guard term
	// valid holds, with the guard, if a request could give the value.
	valid term
	// column is the one that holds it, if any does.
	column string
}

// The range of numbers, days and seconds that a request can give.
const (
	numberLimit = "9007199254740992"
	firstDay    = "'0001-01-01'"
	lastDay     = "'9999-12-31'"
	firstSecond = "-62135596800"
	endSecond   = "253402300800"
)

func computed(kind filter.Kind, sql string, guards ...term) scalar {
	return scalar{kind: kind, sql: sql, guard: allOf(guards...), valid: test(sql + " IS NOT NULL")}
}

// orNull is SQL that needs no guard.
func (s scalar) orNull(w *writer) string {
	if s.guard.isTrue() {
		return s.sql
	}
	return "CASE WHEN " + w.renderPart(s.guard, false) + " THEN " + s.sql + " END"
}

func (w *writer) scalar(o filter.Operand) scalar {
	switch o.Form {
	case filter.Constant:
		w.needConstants(o.Kind, o.Value)
		return computed(o.Kind, w.sql.constant(o.Kind, o.Value))
	case filter.Length:
		return w.length(o.Args[0])
	case filter.Sum, filter.Difference:
		a, b, operator := w.scalar(o.Args[0]), w.scalar(o.Args[1]), " + "
		if o.Form == filter.Difference {
			operator = " - "
		}
		return computed(o.Kind, "("+w.sql.float(a.sql)+operator+b.sql+")", a.guard, b.guard)
	case filter.Days:
		from, to := w.scalar(o.Args[0]), w.scalar(o.Args[1])
		return computed(o.Kind, w.sql.days(from.sql, to.sql), from.guard, to.guard)
	}
	if o.Kind == filter.Duration {
		w.unsaid = true
	}
	return w.read(w.place(o), o.Kind)
}

func (w *writer) read(p place, kind filter.Kind) scalar {
	if p.json != nil {
		return w.sql.fromJSON(*p.json, kind)
	}
	if p.column == "" {
		w.unsaid = true
	}
	return w.sql.fromColumn(p.column, kind)
}

func (w *writer) length(of filter.Operand) scalar {
	if of.Kind == filter.String {
		text := w.scalar(of)
		return computed(filter.Number, w.sql.length(text.sql), text.guard)
	}
	if of.Form != filter.Keys {
		list := w.place(of)
		if w.isArray(list) {
			return computed(filter.Number, "cardinality("+list.column+")")
		}
		if list.rows == nil {
			return w.sql.count(w.document(list, filter.List))
		}
	}
	rows := w.rowsOf(of)
	return computed(filter.Number, "(SELECT count(*) FROM "+rows.from+" WHERE "+w.renderPart(rows.where, false)+")", rows.guard)
}

// needConstants gives up the test unless the database can be given the values.
func (w *writer) needConstants(kind filter.Kind, values ...filter.Value) {
	for _, value := range values {
		if !canBind(kind, value) {
			w.unsaid = true
		}
	}
}

func canBind(kind filter.Kind, value filter.Value) bool {
	switch kind {
	case filter.String:
		return utf8.ValidString(value.Text)
	case filter.Number:
		return math.Abs(value.Number) < 1e300 // No sum of these overflows.
	case filter.Timestamp:
		return isInRange(value.Time)
	case filter.Date:
		day, err := time.Parse(time.DateOnly, value.Text)
		return err == nil && isInRange(day)
	}
	return kind == filter.Bool
}

func isInRange(t time.Time) bool { return t.UTC().Year() >= 1 && t.UTC().Year() <= 9999 }
