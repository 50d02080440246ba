package sqlfilter

import (
	"strconv"

	"github.com/wardpolicy/ward/spec/filter"
)

// writer turns one condition into terms.
type writer struct {
	table Table
	sql   dialect
	args  *arguments
	// items are those of the loops around the current condition, the outermost first.
	items []place
	// choices counts the Any around it.
	choices int
	aliases int
	// unsaid is set by whatever finds that the current test cannot be said. What it returns is then ignored.
	unsaid  bool
	widened bool
	used    size
}

// dialect is what the databases say differently. No SQL from it raises an error on any row.
type dialect interface {
	quote(name string) string
	// constant binds a value that a request could give.
	constant(kind filter.Kind, value filter.Value) string

	// document reads a column that holds a list, a map or an object.
	document(column place, kind filter.Kind) document
	// field and position take a constant, and entry SQL for a string.
	field(object document, name string) document
	position(list document, index int) document
	entry(object document, key string) document
	// items and keys return what stands after FROM, and its current row. Keys has a null for each null value.
	items(list document) (from string, item document)
	keys(object document) (from, key string, value document)
	count(list document) scalar

	fromColumn(column string, kind filter.Kind) scalar
	fromJSON(value document, kind filter.Kind) scalar
	length(text string) string
	days(from, to string) string
	// float is SQL for a number, on which arithmetic is that of 64-bit floats.
	float(number string) string

	// compare and member test a value against constants. They leave its guard to the caller.
	compare(value scalar, op filter.Op, constant filter.Value) term
	member(value scalar, op filter.Op, constants []filter.Value) term
	// find is SQL for where part lies in whole: StartsWith, EndsWith or Contains. It can follow NOT.
	find(op filter.Op, whole, part string) string
	// prefixed is a test that an index serves, and that holds if a column starts with a prefix.
	prefixed(column, prefix string) term
}

func newWriter(t Table) *writer {
	w := &writer{table: t, args: &arguments{marks: map[argument]string{}}}
	w.sql = sqlite{w}
	if t.Dialect == PostgreSQL {
		w.sql = postgres{w}
	}
	return w
}

func (w *writer) widen() term {
	w.widened = true
	return always
}

// alias returns a new name for a subquery's table. No attribute can have such a name.
func (w *writer) alias() string {
	w.aliases++
	return w.sql.quote("#" + strconv.Itoa(w.aliases))
}

func (w *writer) condition(c filter.Condition) term {
	switch c.Op {
	case filter.All:
		return allOf(w.conditions(c.Parts)...)
	case filter.Any:
		w.choices++
		defer func() { w.choices-- }()
		return anyOf(w.conditions(c.Parts)...)
	}
	outer := w.unsaid
	w.unsaid = false
	written := w.test(c)
	if w.unsaid {
		written = w.widen()
	}
	w.unsaid = outer
	return written
}

func (w *writer) conditions(list []filter.Condition) []term {
	terms := make([]term, len(list))
	for i, c := range list {
		terms[i] = w.condition(c)
	}
	return terms
}

func (w *writer) test(c filter.Condition) term {
	first := c.Operands[0]
	switch c.Op {
	case filter.Some, filter.Every:
		return w.loop(c)
	case filter.Present:
		return w.present(first)
	case filter.Absent:
		return w.absent(first)
	case filter.WellFormed:
		return w.wellFormed(first)
	case filter.In, filter.NotIn:
		return w.member(first, c.Op, c.Values)
	case filter.Equal, filter.NotEqual, filter.Less, filter.LessOrEqual, filter.Greater, filter.GreaterOrEqual:
		return w.compare(first, c.Op, c.Operands[1])
	}
	return w.search(first, c.Op, c.Operands[1])
}
