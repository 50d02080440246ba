package expr

import (
	"slices"

	"github.com/google/cel-go/common/operators"
)

// FieldAt follows names from field to field, through any lists and maps between them. It
// returns nil if the type has no such field.
func (t *Type) FieldAt(names []string) (field *Field) {
	for _, name := range names {
		if t == nil || !t.HoldsObject() {
			return nil
		}
		field = t.Innermost().Object.Field(name)
		if field == nil {
			return nil
		}
		t = field.Type
	}
	return field
}

// Loosened returns the type with the chosen fields, at any depth, made optional. Its values suit
// a program that was compiled for the type itself, provided that it reads none of those fields.
func (t *Type) Loosened(chosen func(*Field) bool) *Type { return t.loosened(chosen, map[*Type]*Type{}) }

func (t *Type) loosened(chosen func(*Field) bool, done map[*Type]*Type) *Type {
	if !t.HoldsObject() {
		return t
	}
	if done[t] != nil {
		return done[t]
	}
	if t.Item != nil {
		return &Type{Kind: t.Kind, Item: t.Item.loosened(chosen, done)}
	}
	var fields []*Field
	for _, field := range t.Object.Fields {
		loose := *field
		loose.Type, loose.Optional = field.Type.loosened(chosen, done), field.Optional || chosen(field)
		fields = append(fields, &loose)
	}
	done[t] = ObjectOf(fields)
	return done[t]
}

// Reads reports whether a node's value can depend on an attribute or a field, which is given as its
// root and then its names: "resource", "patient", "name". In doubt it says that it can.
func (n *Node) Reads(path []string) bool {
	variables := n.Variables()
	i := slices.IndexFunc(variables, func(v *Variable) bool { return v.Root == path[0] && v.Field == path[1] })
	if i < 0 || len(path) == 2 {
		return i >= 0
	}
	if variables[i].Type.FieldAt(path[2:]) == nil {
		return false
	}
	name := path[len(path)-1]
	if whole := n.path(); whole != nil && len(whole) <= len(path) && slices.Equal(whole, path[:len(whole)]) {
		return true
	}
	if n.path() == nil && n.Type.mayHoldField(name, map[*Object]bool{}) {
		return true
	}
	for part := range n.All() {
		field, owner := part.Selected(), 0
		if field == nil {
			field, owner = part.Tested(), 1
		}
		countsItems := part.IsCall("size") && part.Args[0].Type.Item != nil
		if part.Type.Kind == KindRaw && !countsItems {
			return true
		}
		if field == nil || field.Name != name {
			continue
		}
		// A loop's variable, say, has no path, and may be the object in question.
		if at := part.Args[owner].path(); at == nil || slices.Equal(at, path[:len(path)-1]) {
			return true
		}
	}
	return false
}

// path returns the names that lead to a node that only goes down into a variable, or else nil.
func (n *Node) path() []string {
	if n.Op == OpRead {
		return []string{n.Variable.Root, n.Variable.Field}
	}
	if !n.IsCall(operators.Index) {
		return nil
	}
	outer := n.Args[0].path()
	if field := n.Selected(); field != nil && outer != nil {
		return append(outer, field.Name)
	}
	return outer
}

func (t *Type) mayHoldField(name string, seen map[*Object]bool) bool {
	t = t.Innermost()
	if t.Object == nil || seen[t.Object] {
		return t.Kind == KindMixed || t.Kind == KindRaw
	}
	seen[t.Object] = true
	return slices.ContainsFunc(t.Object.Fields, func(f *Field) bool { return f.Name == name || f.Type.mayHoldField(name, seen) })
}
