// Package expr is a condition after it has left HCL: a typed tree of CEL operations, with
// its types and constant values. It prints as CEL. Package eval runs it.
package expr

import (
	"fmt"
	"slices"

	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/support/text"
)

// Kind is a family of types.
type Kind uint8

// The kinds. Those after KindObject cannot be declared.
const (
	KindString Kind = iota + 1
	KindNumber
	KindBool
	KindTimestamp
	KindList
	KindMap
	KindDuration
	// KindDate is held as its text, YYYY-MM-DD, which sorts as the days do.
	KindDate
	KindObject
	KindHierarchy
	KindNull
	// KindNothing is the item of an empty collection, and fits any type.
	KindNothing
	// KindMixed is the item of a collection whose items differ, and fits none.
	KindMixed
	// KindRaw is a part of a cel("…") expression, whose type only CEL's checker knows.
	KindRaw
)

// Type is the type of a value.
type Type struct {
	Kind Kind
	// Item is the type of a list's items or a map's values.
	Item *Type
	// Enum, if set, narrows a string to its members. For a hierarchy it has those that a policy may name.
	Enum *Enum
	// Object has an object's fields.
	Object *Object
}

// Enum is a closed set of strings.
type Enum struct {
	// Noun says what a member is, if it is a declared thing such as a role.
	Noun    string
	members []string
}

// The types that have no parts.
var (
	String    = &Type{Kind: KindString}
	Number    = &Type{Kind: KindNumber}
	Bool      = &Type{Kind: KindBool}
	Timestamp = &Type{Kind: KindTimestamp}
	Duration  = &Type{Kind: KindDuration}
	Date      = &Type{Kind: KindDate}
	Null      = &Type{Kind: KindNull}
	Nothing   = &Type{Kind: KindNothing}
	Mixed     = &Type{Kind: KindMixed}
	Raw       = &Type{Kind: KindRaw}
)

// ListOf returns list(item).
func ListOf(item *Type) *Type {
	if item == String {
		return listOfStrings
	}
	return &Type{Kind: KindList, Item: item}
}

var listOfStrings = &Type{Kind: KindList, Item: String}

// MapOf returns map(item), whose keys are strings.
func MapOf(item *Type) *Type { return &Type{Kind: KindMap, Item: item} }

// EnumOf returns the type of a string that is one of the members.
func EnumOf(noun string, members []string) *Type {
	return &Type{Kind: KindString, Enum: &Enum{noun, slices.Compact(slices.Sorted(slices.Values(members)))}}
}

// Members returns the members in order.
func (e *Enum) Members() []string { return e.members }

// Has reports whether s is a member.
func (e *Enum) Has(s string) bool {
	_, found := slices.BinarySearch(e.members, s)
	return found
}

// Is reports whether a value of this type can stand where kind is wanted.
func (t *Type) Is(kind Kind) bool { return t.Kind == kind || t.Kind == KindNothing }

// IsText reports whether a value of this type is a string at run time.
func (t *Type) IsText() bool { return t.Kind == KindString || t.Kind == KindDate }

// Innermost returns the type itself, or that of the items inside all of its lists and maps.
func (t *Type) Innermost() *Type {
	for t.Item != nil {
		t = t.Item
	}
	return t
}

// HoldsObject reports whether the type is an object, or a collection of them.
func (t *Type) HoldsObject() bool { return t.Innermost().Object != nil }

// Signature is equal for types that are the same but for their fields' defaults. Unlike
// String, it leaves nothing out.
func (t *Type) Signature() string {
	switch {
	case t == nil:
		return "faulty"
	case t.Object != nil:
		return t.Object.signature
	case t.Item != nil:
		return t.Kind.String() + " " + t.Item.Signature()
	case t.Enum != nil:
		return fmt.Sprintf("%s %q", t.Kind, t.Enum.members)
	}
	return t.Kind.String()
}

// Unify returns the type that holds values of both types, or nil if they cannot
// be compared.
func Unify(a, b *Type) *Type {
	switch {
	case a.Kind == KindMixed || b.Kind == KindMixed || a.Kind == KindNull || b.Kind == KindNull:
		return nil
	case a.Kind == KindNothing:
		return b
	case b.Kind == KindNothing:
		return a
	case a.Kind != b.Kind || a.Kind == KindHierarchy || a.Object != nil && a.Signature() != b.Signature():
		return nil
	case a.Item != nil:
		item := Unify(a.Item, b.Item)
		if item == nil {
			return nil
		}
		return &Type{Kind: a.Kind, Item: item}
	case a.Enum != b.Enum:
		return String
	}
	return a
}

var kindNames = map[Kind]string{
	KindString: "string", KindNumber: "number", KindBool: "bool", KindTimestamp: "timestamp", KindList: "list", KindMap: "map",
	KindDuration: "duration", KindDate: "date", KindObject: "object", KindHierarchy: "hierarchy",
	KindNull: "null", KindNothing: "nothing", KindMixed: "mixed types", KindRaw: "CEL value",
}

func (k Kind) String() string { return kindNames[k] }

// String writes the type as a declaration does.
func (t *Type) String() string {
	switch {
	case t.Item != nil:
		return t.Kind.String() + "(" + t.Item.String() + ")"
	case t.Object != nil:
		return "object(" + text.List(t.Object.Names()) + ")"
	case t.Enum != nil && t.Enum.Noun == "":
		return "enum(" + text.List(t.Enum.members) + ")"
	}
	return t.Kind.String()
}

var celTypes = map[Kind]*types.Type{
	KindString: types.StringType, KindNumber: types.DoubleType, KindBool: types.BoolType,
	KindTimestamp: types.TimestampType, KindDuration: types.DurationType, KindDate: types.StringType,
	KindObject: types.NewMapType(types.StringType, types.DynType), KindHierarchy: HierarchyType,
}

// CELType returns the type as CEL's checker knows it.
func CELType(t *Type) *types.Type {
	switch {
	case t.Kind == KindList:
		return types.NewListType(CELType(t.Item))
	case t.Kind == KindMap:
		return types.NewMapType(types.StringType, CELType(t.Item))
	case celTypes[t.Kind] != nil:
		return celTypes[t.Kind]
	}
	return types.DynType
}

// TypeFromCEL returns nil for a type that conditions do not have.
func TypeFromCEL(t *types.Type) *Type {
	switch parts := t.Parameters(); {
	case t.Kind() == types.ListKind && TypeFromCEL(parts[0]) != nil:
		return ListOf(TypeFromCEL(parts[0]))
	case t.Kind() == types.MapKind && parts[0].Kind() == types.StringKind && TypeFromCEL(parts[1]) != nil:
		return MapOf(TypeFromCEL(parts[1]))
	}
	for _, scalar := range []*Type{String, Number, Bool, Timestamp, Duration} {
		if CELType(scalar).Kind() == t.Kind() {
			return scalar
		}
	}
	return nil
}
