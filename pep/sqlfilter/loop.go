package sqlfilter

import (
	"cmp"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/spec/filter"
)

// rows are the items of a list, for a subquery.
type rows struct {
	from  string
	where term
	item  place
	// guard holds if the list is present.
	guard term
	// For [Rows], where says that key equals references.
	join            *Join
	key, references string
}

func (w *writer) rowsOf(list filter.Operand) rows {
	if list.Form == filter.Keys {
		object := w.document(w.place(list.Args[0]), list.Args[0].Kind)
		from, key, value := w.sql.keys(object)
		item := place{column: key, keyOf: &list.Args[0], keyed: value}
		return rows{from: from, where: test(value.kind + " <> 'null'"), item: item, guard: object.is("object")}
	}
	p := w.place(list)
	if p.rows != nil {
		return w.joined(p)
	}
	if w.isArray(p) {
		alias := w.alias()
		return rows{
			from: "unnest(" + p.column + ") AS " + alias + `("#value")`, where: always,
			item: place{column: alias + `."#value"`, list: jsonbOnly}, guard: isFlatArray(p.column),
		}
	}
	array := w.document(p, filter.List)
	from, item := w.sql.items(array)
	return rows{from: from, where: always, item: w.inJSON(item), guard: array.is("array")}
}

func (w *writer) joined(list place) rows {
	join, alias := list.rows, w.alias()
	table := w.sql.quote(join.Table)
	if join.Query != "" {
		table = "(" + join.Query + ")"
	}
	key := alias + "." + w.sql.quote(join.Key)
	references := list.owner + "." + w.sql.quote(cmp.Or(join.References, "id"))
	return rows{
		from: table + " AS " + alias, where: test(key + " = " + references), item: w.placeOf(join.Item, alias), guard: always,
		join: join, key: key, references: references,
	}
}

// loop writes Some and Every.
func (w *writer) loop(c filter.Condition) term {
	list, body := c.Operands[0], c.Parts[0]
	if list.Form == filter.Keys {
		if fields := w.place(list.Args[0]).fields; fields != nil {
			return w.loopOverFields(c, fields)
		}
	}
	over := w.rowsOf(list)
	if w.unsaid {
		return always
	}
	holds := w.withItem(over.item, body)
	if c.Op == filter.Every {
		return allOf(over.guard, w.every(over, holds))
	}
	if holds.isFalse() {
		return never
	}
	if over.join != nil {
		return w.someRow(over, holds, body)
	}
	served, suffices := w.membership(list, body)
	if suffices {
		return allOf(served, over.guard)
	}
	return allOf(served, over.guard, w.exists(over, holds))
}

func (w *writer) withItem(item place, body filter.Condition) term {
	w.items = append(w.items, item)
	defer func() { w.items = w.items[:len(w.items)-1] }()
	return w.condition(body)
}

// exists and every write a loop as a subquery. PostgreSQL takes each JSON list to have 100 items,
// and multiplies the cost of nested loops by that, so it would spend seconds compiling a query
// that runs in milliseconds. It expects IS NOT NULL to hold, and so the first item to end the loop.
func (w *writer) exists(over rows, holds term) term {
	before, condition := "EXISTS (SELECT 1 FROM "+over.from+" WHERE ", allOf(over.where, holds)
	if w.table.Dialect == SQLite || over.join != nil {
		return subquery(before, condition, ")")
	}
	return subquery(before+"CASE WHEN ", condition, " THEN 1 END IS NOT NULL)")
}

func (w *writer) every(over rows, holds term) term {
	if holds.isTrue() {
		return always
	}
	before := "NOT EXISTS (SELECT 1 FROM " + over.from + " WHERE "
	if !over.where.isTrue() {
		before += over.where.sql + " AND "
	}
	if w.table.Dialect == SQLite {
		return subquery(before+"(", holds, ") IS NOT 1)") // TRUE could be a column.
	}
	return subquery(before+"nullif(TRUE, ", holds, ") IS NOT NULL)")
}

// someRow writes Some over another table, so that the query can start from that table's index.
func (w *writer) someRow(over rows, holds term, body filter.Condition) term {
	startsThere := !over.join.Common && len(wantedOfItem(body, len(w.items))) > 0 && !readsOutside(body, len(w.items))
	selected := "SELECT " + over.key + " FROM " + over.from + " WHERE "
	var written term
	switch {
	case startsThere && w.table.Dialect == SQLite:
		written = subquery(over.references+" IN ("+selected, holds, ")")
	case startsThere && w.choices > 0 && len(w.items) == 0:
		// Under OR, PostgreSQL would test EXISTS or IN on every row of the table.
		written = subquery(over.references+" = ANY (ARRAY("+selected, holds, "))")
	default:
		over.where.indexed = true
		written = w.exists(over, holds)
	}
	written.indexed = true
	return written
}

// loopOverFields says a loop over the keys of an [Object], if its body does not depend on the row.
func (w *writer) loopOverFields(c filter.Condition, fields map[string]Source) term {
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		holds := w.withItem(place{known: &name}, c.Parts[0])
		if c.Op == filter.Every && !holds.isTrue() || c.Op == filter.Some && !holds.isFalse() {
			w.unsaid = true
		}
	}
	return truth(c.Op == filter.Every)
}

// wanted says that the value at a path of fields in an item is one of some constants.
type wanted struct {
	path   []string
	kind   filter.Kind
	values []filter.Value
}

// wantedOfItem returns what a body requires of the item of a loop.
func wantedOfItem(body filter.Condition, loop int) (all []wanted) {
	values := body.Values
	switch {
	case body.Op == filter.All:
		for _, part := range body.Parts {
			all = append(all, wantedOfItem(part, loop)...)
		}
		return all
	case body.Op == filter.Equal && body.Operands[1].Form == filter.Constant:
		values = []filter.Value{body.Operands[1].Value}
	case body.Op != filter.In:
		return nil
	}
	operand := body.Operands[0]
	found := wanted{kind: operand.Kind, values: values}
	for operand.Form == filter.Field {
		found.path = slices.Insert(found.path, 0, operand.Name)
		operand = operand.Args[0]
	}
	if operand.Form != filter.Item || operand.Loop != loop {
		return nil
	}
	return []wanted{found}
}

// readsOutside reports whether a loop's body reads the row, or the item of a loop around it.
func readsOutside(c filter.Condition, loop int) bool {
	var isOutside func(filter.Operand) bool
	isOutside = func(o filter.Operand) bool {
		return o.Form == filter.ID || o.Form == filter.Attribute || o.Form == filter.Item && o.Loop < loop || slices.ContainsFunc(o.Args, isOutside)
	}
	return slices.ContainsFunc(c.Operands, isOutside) || slices.ContainsFunc(c.Parts, func(part filter.Condition) bool { return readsOutside(part, loop) })
}
