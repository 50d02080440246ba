package sqlfilter

import (
	"slices"
	"strings"

	"github.com/wardpolicy/ward/spec/filter"
)

var operators = map[filter.Op]string{
	filter.Equal: " = ", filter.NotEqual: " <> ",
	filter.Less: " < ", filter.LessOrEqual: " <= ", filter.Greater: " > ", filter.GreaterOrEqual: " >= ",
}

// boundsAbove and boundsBelow report whether a comparison sets a limit to its first operand.
func boundsAbove(op filter.Op) bool {
	return op == filter.Equal || op == filter.Less || op == filter.LessOrEqual
}

func boundsBelow(op filter.Op) bool {
	return op == filter.Equal || op == filter.Greater || op == filter.GreaterOrEqual
}

func (w *writer) compare(a filter.Operand, op filter.Op, b filter.Operand) term {
	if b.Form != filter.Constant {
		left, right := w.scalar(a), w.scalar(b)
		return allOf(left.guard, right.guard, test(left.sql+operators[op]+right.sql))
	}
	if a.Kind == filter.String && op == filter.Equal {
		return w.member(a, filter.In, []filter.Value{b.Value})
	}
	if a.Kind == filter.String {
		return w.member(a, filter.NotIn, []filter.Value{b.Value})
	}
	w.needConstants(b.Kind, b.Value)
	value := w.scalar(a)
	return allOf(value.guard, w.sql.compare(value, op, b.Value))
}

func (w *writer) member(o filter.Operand, op filter.Op, constants []filter.Value) term {
	if o.Form == filter.Item && w.items[o.Loop].known != nil {
		known := *w.items[o.Loop].known
		return truth(slices.ContainsFunc(constants, func(v filter.Value) bool { return v.Text == known }) == (op == filter.In))
	}
	w.needConstants(o.Kind, constants...)
	value := w.scalar(o)
	if w.unsaid {
		return always
	}
	served := always
	if op == filter.In && o.Form == filter.Field && o.Kind == filter.String {
		served = w.containment(w.place(o), constants, func(text any) any { return text })
	}
	return allOf(served, value.guard, w.sql.member(value, op, constants))
}

// oneByOne tests a value against each constant in turn.
func (w *writer) oneByOne(value scalar, op filter.Op, constants []filter.Value) term {
	each, join := filter.Equal, anyOf
	if op == filter.NotIn {
		each, join = filter.NotEqual, allOf
	}
	parts := make([]term, len(constants))
	for i, constant := range constants {
		parts[i] = w.sql.compare(value, each, constant)
	}
	return join(parts...)
}

var opposites = map[filter.Op]filter.Op{
	filter.NotStartsWith: filter.StartsWith, filter.NotEndsWith: filter.EndsWith, filter.NotContains: filter.Contains,
}

// search tests whether one string holds another.
func (w *writer) search(whole filter.Operand, op filter.Op, part filter.Operand) term {
	positive, negated := opposites[op]
	if !negated {
		positive = op
	}
	if w.table.Dialect == PostgreSQL && hasNUL(whole.Value.Text+part.Value.Text) {
		return w.searchAroundNUL(whole, op, part)
	}
	text, sought := w.scalar(whole), w.scalar(part)
	found := w.sql.find(positive, text.sql, sought.sql)
	if negated {
		found = "NOT " + found
	}
	served := always
	if op == filter.StartsWith && text.column != "" && part.Form == filter.Constant && part.Value.Text != "" {
		served = w.sql.prefixed(text.column, part.Value.Text)
	}
	return allOf(served, text.guard, sought.guard, test(found))
}

// searchAroundNUL is for a constant with a NUL, which PostgreSQL can neither take nor store.
func (w *writer) searchAroundNUL(whole filter.Operand, op filter.Op, part filter.Operand) term {
	_, negated := opposites[op]
	if whole.Form != filter.Constant {
		return allOf(truth(negated), w.wellFormed(whole))
	}
	if part.Form == filter.Constant {
		w.unsaid = true
		return always
	}
	pieces := strings.Split(whole.Value.Text, "\x00")
	switch op {
	case filter.StartsWith, filter.NotStartsWith:
		pieces = pieces[:1]
	case filter.EndsWith, filter.NotEndsWith:
		pieces = pieces[len(pieces)-1:]
	}
	var parts []term
	for _, piece := range pieces {
		whole.Value.Text = piece
		parts = append(parts, w.search(whole, op, part))
	}
	if negated {
		return allOf(parts...)
	}
	return anyOf(parts...)
}
