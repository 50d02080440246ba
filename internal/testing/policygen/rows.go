package policygen

import (
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Values are those from which rows are drawn, by the name of an attribute or field, or else of a type.
// Under "#NAME" are the lengths of a list, and under "?NAME" whether an optional value is present.
type Values map[string][]any

// ItemValues lie at and around the constants of the generator's policies.
var ItemValues = Values{
	"id":     {"rec-71", "rec-72", "a", "ann@home", "bob@home", "zoë@home"},
	"string": {"a", "a", "a", "A", "ab", "ba", "", "icu", "icu", "acute", "ward-9", "a%", "é", `o'b"\`, "ann@home", "bob@home", "zoë@home", "dee@away", "10.1.2.3", "10.0.0.0/8", "😀"},
	"key":    {"a", "a", "b", "icu", "é", "", "ann@home", `o'b"\`},
	"number": {0.0, 1.0, 1.0, 2.0, 2.0, -1.0, 0.5, 0.1, 17.0, 16.999999999999996, 5.0, 9007199254740991.0},
	"bool":   {true, false},
	"timestamp": {
		"2026-02-01T00:00:00Z", "2026-02-01t05:45:00+05:45", "2026-01-31 19:00:00.000001-05:00", "2026-01-31T23:59:59.999999z", "2026-01-31T23:00:00Z",
		"2026-01-01T00:00:00Z", "2026-03-01T00:00:00Z", "2026-01-31T11:00:00Z", "2026-01-31T10:59:59Z", "2012-02-29T12:00:00-23:00", "2026-02-28T00:00:00Z",
		"2026-01-31T23:59:59.999999999Z", "0001-01-01T00:00:00Z", "9999-12-31T23:59:59.999999Z",
	},
	"date":     {"2026-01-31", "2026-02-01", "2026-02-28", "2026-03-01", "2012-02-29", "2012-03-01", "2012-02-01", "1961-07-23", "0001-01-01", "9999-12-31"},
	"duration": {"90m", "1h", "31d", "-1ns"},
}

// spoilt are values that fit few types, or none.
var spoilt = []any{nil, nil, nil, "", "soon", "2026-02-30", "2026-02-01T00:00:00", "infinity", "NaN", 1e16, true, []any{nil}, []any{[]any{}}, map[string]any{"stray": 0.5}}

// Row draws a resource's attributes, and its id under "id". One row in five has a value that may make it invalid.
func (g Generator) Row(attributes *expr.Type, values Values) map[string]any {
	drawer := rowDrawer{Generator: g, values: values, spoilAfter: -1}
	if g.IntN(5) == 0 {
		drawer.spoilAfter = g.IntN(3*len(attributes.Object.Fields)/2 + 1)
	}
	row := map[string]any{"id": drawer.value("id", expr.String)}
	for _, field := range attributes.Object.Fields {
		row[field.Name] = drawer.field(field)
	}
	return row
}

type rowDrawer struct {
	Generator
	values Values
	// spoilAfter counts the values to draw before a spoilt one.
	spoilAfter int
}

// pick draws one of a name's values, or if it has none, of the usual ones.
func (d *rowDrawer) pick(name string, usual ...any) any {
	if d.values[name] != nil {
		return oneOf(d.Generator, d.values[name]...)
	}
	return oneOf(d.Generator, usual...)
}

func (d *rowDrawer) field(field *expr.Field) any {
	if field.Optional && d.pick("?"+field.Name, true, true, false) == false {
		return nil
	}
	return d.value(field.Name, field.Type)
}

func (d *rowDrawer) value(name string, of *expr.Type) any {
	d.spoilAfter--
	if d.spoilAfter == -1 {
		return oneOf(d.Generator, spoilt...)
	}
	switch {
	case of.Kind == expr.KindList:
		list := []any{}
		for range d.pick("#"+name, 0, 0, 1, 1, 2).(int) {
			list = append(list, d.value(name, of.Item))
		}
		return list
	case of.Kind == expr.KindMap:
		entries := map[string]any{}
		for range d.IntN(4) {
			entries[d.pick("key").(string)] = d.field(&expr.Field{Name: name, Type: of.Item, Optional: true})
		}
		return entries
	case of.Kind == expr.KindObject:
		return d.object(of.Object)
	case of.Enum != nil && d.values[name] == nil:
		return oneOf(d.Generator, of.Enum.Members()...)
	}
	return d.pick(name, d.values[of.Kind.String()]...)
}

func (d *rowDrawer) object(of *expr.Object) map[string]any {
	object := map[string]any{}
	for _, field := range of.Fields {
		if value := d.field(field); value != nil || d.IntN(2) == 0 {
			object[field.Name] = value
		}
	}
	if d.IntN(20) == 0 {
		object["stray"] = oneOf[any](d.Generator, nil, "undeclared")
	}
	return object
}
