package expr

import (
	"slices"

	"github.com/google/cel-go/common/operators"
)

// IsQuantifier reports whether the node is anytrue or alltrue over a list.
func (n *Node) IsQuantifier() bool {
	return n.Op == OpLoop && (n.Name == operators.Exists || n.Name == operators.All) && n.Args[0].Type.Kind == KindList
}

// LoopParts returns what a loop goes through as its author wrote it, and its "if", or nil.
// Keyed is set if the variable takes the collection's keys or indexes.
func (n *Node) LoopParts() (collection, filter *Node, keyed bool) {
	collection = n.Args[0]
	if collection.Op == OpLoop && collection.Name == operators.Filter && collection.Local == "" && collection.Args[1].Name == n.Args[1].Name {
		collection, filter = collection.Args[0], collection.Args[2]
	}
	if collection.IsCall("keys") && collection.Local == "" {
		return collection.Args[0], filter, true
	}
	return collection, filter, false
}

// Substituted returns a part of a loop with something in place of each variable of the loops
// around it, so that it can be run by itself.
func (n *Node) Substituted(replace func(variable *Node) *Node) *Node {
	return n.substituted(replace, nil)
}

// substituted leaves the variables that own names, which are those of loops inside the part.
func (n *Node) substituted(replace func(variable *Node) *Node, own []string) *Node {
	if n.Op == OpIdent && !slices.Contains(own, n.Name) {
		return replace(n)
	}
	if n.Value != nil || n.IsShared() || len(n.Args) == 0 {
		return n
	}
	// The node that keeps a value for this one may lie outside the part.
	changed := *n
	changed.Kept, changed.Reuses, changed.Args = false, nil, make([]*Node, len(n.Args))
	for i, arg := range n.Args {
		if n.Op == OpLoop && i == 1 {
			own = append(slices.Clip(own), arg.Name)
		}
		changed.Args[i] = arg.substituted(replace, own)
	}
	return &changed
}
