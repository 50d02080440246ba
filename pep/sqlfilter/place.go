package sqlfilter

import (
	"math"
	"reflect"
	"unicode/utf8"

	"github.com/wardpolicy/ward/spec/filter"
)

// place is where an operand's value lies. One of column, json, fields, rows and known is set.
type place struct {
	column string
	list   listStorage
	// bare is set if column may hold a name that is not qualified, and name is a Column's.
	bare bool
	name string

	json *document

	// keyOf is set if column is a key of that map, which holds keyed for it.
	keyOf *filter.Operand
	keyed document

	// fields and rows belong to the table whose quoted alias is owner.
	fields map[string]Source
	rows   *Join
	owner  string

	// known is a string that is the same for every row.
	known *string
}

// document is a JSON value, as SQL.
type document struct {
	// kind gives the name of its JSON type, or NULL if there is no value.
	kind  string
	value string
	// In SQLite it is found at path in root, which is valid JSON or NULL.
	root, path string
	// stored is the SQLite column that holds it as text, which may not be JSON.
	stored string
	// shadowed is set if root may use the name of one of json_each's columns.
	shadowed bool
	// In PostgreSQL it lies in a column that a GIN index may cover, under the given keys.
	indexed string
	keys    []string
	// converted is the PostgreSQL column of which to_jsonb made it, or its list.
	converted string
}

// longestOperand stops lookups within lookups, each of which repeats SQL, from filling memory.
const longestOperand = 64 << 10

// place finds an operand that is stored, rather than computed.
func (w *writer) place(o filter.Operand) place {
	owner := ""
	if w.table.Alias != "" {
		owner = w.sql.quote(w.table.Alias)
	}
	switch o.Form {
	case filter.ID:
		if w.table.ID.column == "" && w.table.ID.expr == "" {
			return w.placeOf(Column("id"), owner)
		}
		return w.placeOf(w.table.ID, owner)
	case filter.Attribute:
		source, mapped := w.table.Attributes[o.Name]
		if !mapped && w.table.ByName {
			source = Column(o.Name)
		}
		return w.placeOf(source, owner)
	case filter.Item:
		item := w.items[o.Loop]
		if item.isNowhere() {
			return w.nowhere()
		}
		return item
	case filter.Field:
		return w.field(o.Args[0], o.Name)
	case filter.Entry:
		return w.entry(o.Args[0], o.Args[1])
	}
	return w.nowhere()
}

// nowhere is the place of what is not mapped.
func (w *writer) nowhere() place {
	w.unsaid = true
	return place{}
}

func (p place) isNowhere() bool {
	return p.column == "" && p.json == nil && p.fields == nil && p.rows == nil && p.known == nil
}

func (w *writer) placeOf(s Source, owner string) place {
	switch {
	case s.column != "" && owner != "":
		return place{column: owner + "." + w.sql.quote(s.column), list: s.list}
	case s.column != "":
		return place{column: w.sql.quote(s.column), list: s.list, bare: true, name: s.column}
	case s.expr != "":
		return place{column: "(" + s.expr + ")", list: s.list, bare: true}
	case s.fields != nil || s.rows != nil:
		return place{fields: s.fields, rows: s.rows, owner: owner}
	}
	return w.nowhere()
}

func (w *writer) inJSON(d document) place {
	if len(d.value) > longestOperand {
		return w.nowhere()
	}
	return place{json: &d}
}

// document reads a list, a map or an object as JSON.
func (w *writer) document(p place, kind filter.Kind) document {
	if p.json != nil {
		return *p.json
	}
	if p.column == "" {
		w.unsaid = true
	}
	return w.sql.document(p, kind)
}

func (w *writer) isArray(p place) bool {
	return w.table.Dialect == PostgreSQL && p.list == arrayOnly && p.column != ""
}

func (w *writer) field(of filter.Operand, name string) place {
	object := w.place(of)
	if object.fields != nil {
		return w.placeOf(object.fields[name], object.owner)
	}
	if !utf8.ValidString(name) {
		return w.nowhere()
	}
	return w.inJSON(w.sql.field(w.document(object, of.Kind), name))
}

func (w *writer) entry(of, key filter.Operand) place {
	if of.Kind == filter.Map && key.Form == filter.Constant {
		return w.field(of, key.Value.Text)
	}
	if key.Form == filter.Item && reflect.DeepEqual(w.items[key.Loop].keyOf, &of) {
		return w.inJSON(w.items[key.Loop].keyed) // SQLite would search the whole map for each key.
	}
	holder := w.place(of)
	if of.Kind == filter.Map {
		return w.inJSON(w.sql.entry(w.document(holder, of.Kind), w.scalar(key).orNull(w)))
	}
	index := key.Value.Number
	if index < 0 || index != math.Trunc(index) || index > 1<<30 {
		index = 1 << 30 // No list has such an item.
	}
	if w.isArray(holder) {
		return arrayItem(holder.column, int(index))
	}
	return w.inJSON(w.sql.position(w.document(holder, of.Kind), int(index)))
}
