package expr

import (
	"maps"
	"slices"
	"strconv"

	"github.com/wardpolicy/ward/internal/support/govalue"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Path leads from a value to one of its parts. An [Editor] may not keep it.
type Path []pathStep

// pathStep is to a field, to a map's key, or else to a list's index.
type pathStep struct {
	of    Kind
	name  string
	index int
}

// String writes the path as a condition would, to follow the value's name.
func (p Path) String() (written string) {
	for _, step := range p {
		switch step.of {
		case KindObject:
			written += fieldStep(step.name)
		case KindMap:
			written += "[" + text.Quote(step.name) + "]"
		default:
			written += "[" + strconv.Itoa(step.index) + "]"
		}
	}
	return written
}

// Fields writes only the path's fields, and so nothing that a request has chosen.
func (p Path) Fields() (written string) {
	for _, step := range p {
		if step.of == KindObject {
			written += fieldStep(step.name)
		}
	}
	return written
}

// Editor is shown an object as a request gives it, undeclared fields and all. It returns
// another to take its place, or nil. It must not change the one that it is shown.
type Editor func(at Path, declared *Object, given map[string]any) map[string]any

// Edit shows the editor each object in a request's value, the outermost first, and always in
// the same order. It copies what leads to a change, and passes over what has the wrong type.
func (t *Type) Edit(value any, editor Editor) (edited any, changed bool) {
	if t == nil {
		return value, false
	}
	return t.edit(value, make(Path, 0, 4), editor)
}

func (t *Type) edit(value any, at Path, editor Editor) (_ any, changed bool) {
	if !t.HoldsObject() {
		return value, false
	}
	switch given := govalue.Plain(value).(type) {
	case []any:
		for i := 0; i < len(given) && t.Kind == KindList; i++ {
			if item, differs := t.Item.edit(given[i], append(at, pathStep{of: KindList, index: i}), editor); differs {
				if !changed {
					given, changed = slices.Clone(given), true
				}
				given[i], value = item, given
			}
		}
	case map[string]any:
		if t.Kind != KindList {
			if entries, differs := t.editEntries(given, at, editor); differs {
				return entries, true
			}
		}
	}
	return value, changed
}

func (t *Type) editEntries(given map[string]any, at Path, editor Editor) (_ map[string]any, changed bool) {
	if t.Object != nil {
		if replaced := editor(at, t.Object, given); replaced != nil {
			given, changed = replaced, true
		}
		if t.Object.isFlat {
			return given, changed
		}
	}
	typeOf := func(key string) *Type {
		if t.Object == nil {
			return t.Item
		}
		if field := t.Object.Field(key); field != nil {
			return field.Type
		}
		return Nothing
	}
	var nested []string
	for key := range given {
		if typeOf(key).HoldsObject() {
			nested = append(nested, key)
		}
	}
	slices.Sort(nested)
	for _, key := range nested {
		if entry, differs := typeOf(key).edit(given[key], append(at, pathStep{of: t.Kind, name: key}), editor); differs {
			if !changed {
				given, changed = maps.Clone(given), true
			}
			given[key] = entry
		}
	}
	return given, changed
}

// IsAbsent reports whether a request's value is null, or a Go value that stands for null.
func IsAbsent(value any) bool { return govalue.Plain(value) == nil }
