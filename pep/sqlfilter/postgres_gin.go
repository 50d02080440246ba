package sqlfilter

import (
	"encoding/json"
	"slices"

	"github.com/wardpolicy/ward/spec/filter"
)

// membership returns tests by containment, which PostgreSQL's GIN indexes serve, that hold if
// some item of a list meets a body. If they suffice, they hold only then.
func (w *writer) membership(list filter.Operand, body filter.Condition) (served term, suffices bool) {
	if w.table.Dialect != PostgreSQL || list.Form == filter.Keys {
		return always, false
	}
	p := w.place(list)
	var parts []term
	for _, want := range wantedOfItem(body, len(w.items)) {
		if want.kind != filter.String || hasUnbindable(want.values) {
			continue
		}
		alone := body.Op != filter.All && len(want.path) == 0
		inList := func(text any) any { return []any{nested(want.path, text)} }
		if !w.isArray(p) {
			array := w.document(p, filter.List)
			parts = append(parts, w.containment(place{json: &array}, want.values, inList))
			if alone {
				return allOf(parts[0], test(w.containsAny(array.value, want.values, inList))), true
			}
		} else if len(want.path) == 0 {
			// This compares by the column's collation, which may take different strings as equal.
			parts = append(parts, indexedTest(p.column+"::text[] && "+w.args.bind(arrayLiteral(texts(want.values)), "::text[]")))
		}
	}
	return allOf(parts...), false
}

// containment tests the column in which a JSON value lies. It holds if the value contains
// the shape of one of the strings.
func (w *writer) containment(p place, values []filter.Value, shape func(text any) any) term {
	if p.json == nil || p.json.indexed == "" {
		return always
	}
	return indexedTest(w.containsAny(p.json.indexed, values, func(text any) any { return nested(p.json.keys, shape(text)) }))
}

func (w *writer) containsAny(jsonb string, values []filter.Value, shape func(text any) any) string {
	var patterns []string
	for _, text := range texts(values) {
		pattern, _ := json.Marshal(shape(text)) // Strings, and lists and maps of them, always can be.
		patterns = append(patterns, string(pattern))
	}
	if len(patterns) == 1 {
		return jsonb + " @> " + w.args.bind(patterns[0], "::jsonb")
	}
	return jsonb + " @> ANY (" + w.args.bind(arrayLiteral(patterns), "::jsonb[]") + ")"
}

// nested puts a value under a path of keys.
func nested(keys []string, value any) any {
	for _, key := range slices.Backward(keys) {
		value = map[string]any{key: value}
	}
	return value
}

func hasUnbindable(values []filter.Value) bool {
	return slices.ContainsFunc(values, func(v filter.Value) bool { return !canBind(filter.String, v) })
}

// texts returns the strings that PostgreSQL can store.
func texts(values []filter.Value) (storable []string) {
	for _, value := range values {
		if !hasNUL(value.Text) {
			storable = append(storable, value.Text)
		}
	}
	return storable
}
