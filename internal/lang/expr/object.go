package expr

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Field is a named part of an object.
type Field struct {
	Name     string
	Type     *Type
	Optional bool
	// MayBeAbsent is set for an optional field without a default.
	MayBeAbsent bool
	Default     ref.Val
}

// Object is the fields of an object type.
type Object struct {
	// Fields are in the order of their names.
	Fields    []*Field
	places    map[string]int
	folded    map[string][]*Field
	signature string
	// isFlat is set if no field holds an object.
	isFlat bool
}

// ObjectOf returns the type of an object whose fields have distinct names.
func ObjectOf(fields []*Field) *Type {
	o := &Object{places: map[string]int{}, folded: map[string][]*Field{}}
	o.Fields = slices.SortedFunc(slices.Values(fields), func(a, b *Field) int { return strings.Compare(a.Name, b.Name) })
	// A digest keeps the signature short, however often named types repeat one another.
	digest := sha256.New()
	for i, field := range o.Fields {
		o.places[field.Name] = i
		o.folded[FoldName(field.Name)] = append(o.folded[FoldName(field.Name)], field)
		fmt.Fprintf(digest, "%q %v %v %s\n", field.Name, field.Optional, field.MayBeAbsent, field.Type.Signature())
	}
	o.isFlat = !slices.ContainsFunc(fields, func(field *Field) bool { return field.Type != nil && field.Type.HoldsObject() })
	o.signature = fmt.Sprintf("object %x", digest.Sum(nil))
	return &Type{Kind: KindObject, Object: o}
}

// FoldName is equal for names that differ only in letter case, "_" and "-".
func FoldName(name string) string { return text.Fold(name, "_-") }

// Field returns the field that a name stands for in any Unicode form, or nil.
func (o *Object) Field(name string) *Field {
	if i, ok := o.places[text.NFC(name)]; ok {
		return o.Fields[i]
	}
	return nil
}

// FieldsLike returns those whose names fold as this one does.
func (o *Object) FieldsLike(name string) []*Field { return o.folded[FoldName(name)] }

// Place returns a field's index in Fields.
func (o *Object) Place(name string) int { return o.places[name] }

// Names returns the fields' names in order.
func (o *Object) Names() []string {
	names := make([]string, len(o.Fields))
	for i, field := range o.Fields {
		names[i] = field.Name
	}
	return names
}

// Select is a field of an object.
func Select(object *Node, field *Field, at diag.Span) *Node {
	n := Call(operators.Index, field.Type, at, object, Text(field.Name, at))
	n.ReadsAbsent = n.ReadsAbsent || field.MayBeAbsent
	return n
}

// Selected returns the field that a node reads, or nil if [Select] did not make it.
func (n *Node) Selected() *Field {
	if n.IsCall(operators.Index) {
		return fieldOf(n.Args[0], n.Args[1])
	}
	return nil
}

// Tested returns the field whose presence a node tests, or nil.
func (n *Node) Tested() *Field {
	if n.IsCall(operators.In) {
		return fieldOf(n.Args[1], n.Args[0])
	}
	return nil
}

func fieldOf(object, key *Node) *Field {
	if name, isText := key.Text(); isText && object.Type.Object != nil {
		return object.Type.Object.Field(name)
	}
	return nil
}

// fieldStep is how a path goes on to a field.
func fieldStep(name string) string {
	if IsIdentifier(name) {
		return "." + name
	}
	return "[" + text.Quote(name) + "]"
}

func (t *Type) convertObject(entries map[string]any) (ref.Val, *Mismatch) {
	fields := t.Object.Fields
	var room [16]any
	given, found := room[:0], 0
	for _, field := range fields {
		var value any
		if found < len(entries) {
			value = entries[field.Name]
		}
		if value != nil {
			found++
		}
		given = append(given, value)
	}
	record := &Record{of: t, Values: make([]ref.Val, len(fields)), hasOthers: found < len(entries)}
	repeated := -1
	if record.hasOthers {
		repeated = t.Object.findOtherForms(entries, given)
	}
	for i, field := range fields {
		value, mismatch := field.Type.Convert(given[i])
		switch {
		case i == repeated:
			mismatch = mismatchf("is given twice, in different Unicode forms")
		case mismatch == nil && value == nil && !field.Optional:
			mismatch = mismatchf("is required but absent")
		case value == nil:
			value = field.Default
		case field.Type.HoldsObject():
			record.hasOthers = record.hasOthers || MayHaveUndeclared(value)
		}
		if mismatch != nil {
			mismatch.Path = fieldStep(field.Name) + mismatch.Path
			return nil, mismatch
		}
		record.Values[i] = value
	}
	return record, nil
}

// findOtherForms sets the fields that are named in any Unicode form. It returns the first that is named in two, or -1.
func (o *Object) findOtherForms(entries map[string]any, given []any) (repeated int) {
	times := make([]int, len(given))
	for key, value := range entries {
		if i, declared := o.places[text.NFC(key)]; declared {
			given[i] = value
			times[i]++
		}
	}
	return slices.IndexFunc(times, func(n int) bool { return n > 1 })
}

// MayHaveUndeclared takes what [Type.Convert] gave. It is false only if each object in it was given just fields that it declares.
func MayHaveUndeclared(value ref.Val) bool {
	switch v := value.(type) {
	case *Record:
		return v.hasOthers
	case *SortedMap:
		for _, entry := range v.Entries {
			if MayHaveUndeclared(entry) {
				return true
			}
		}
	case traits.Lister:
		return slices.ContainsFunc(ItemsOf(v), MayHaveUndeclared)
	}
	return false
}
