package expr

import (
	"iter"
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

// Variable is a value that a request supplies.
type Variable struct {
	// Root is "subject", "resource", "context" or "site", or "" for a bare name.
	Root, Field string
	Type        *Type
	// Slot is the variable's place in a Frame.
	Slot int
	// MayBeAbsent is set for an optional attribute without a default.
	MayBeAbsent bool
}

// Name returns the variable as a policy writes it.
func (v *Variable) Name() string {
	if v.Root == "" {
		return v.Field
	}
	return v.Root + "." + v.Field
}

// Op is the form of a node.
type Op uint8

// The forms, with the fields that each uses.
const (
	OpConst  Op = iota // Value
	OpRead             // Variable
	OpHas              // Variable
	OpIdent            // Name: a loop's variable, or one of CEL's type names
	OpAnd              // Args
	OpOr               // Args
	OpCall             // Name(Args...); Name may be one of CEL's operators
	OpMethod           // Args[0].Name(Args[1:]...)
	OpList             // Args; Value too, if constant
	OpMap              // Args, keys and values in turn; Value too, if constant
	OpLoop             // Args[0].Name(Args[1], Args[2]): one of CEL's macros, over the OpIdent Args[1]
)

// Node is an expression. Nodes are shared between rules, so they never change
// once the compiler has finished with them.
type Node struct {
	Op       Op
	Name     string
	Value    ref.Val
	Variable *Variable
	Args     []*Node
	Type     *Type
	Span     diag.Span

	// Local is the name of the local that the node is the whole of, if any.
	Local string
	// Written is the HCL of a comparison that the compiler has rearranged.
	Written string
	// Size is the number of nodes in the expression; a constant counts as one.
	Size int
	// ReadsAbsent is set if some part reads a variable that may be absent.
	ReadsAbsent bool
	// inner counts the values inside a constant collection, at all depths.
	inner int32

	// Shared is set for a long local that is compiled once for all the rules that use it.
	Shared Compiled
	// Once sets Kept on the node that computes a value, and Reuses on the one that reads it again.
	Kept   bool
	Reuses *Node
}

// Compiled is a node's program, which package eval makes.
type Compiled interface {
	Source() *Node
}

func newNode(op Op, name string, t *Type, at diag.Span, args ...*Node) *Node {
	n := &Node{Op: op, Name: name, Type: t, Span: at, Args: args, Size: 1}
	for _, arg := range args {
		n.Size = min(n.Size+arg.Size, 1<<29)
		n.ReadsAbsent = n.ReadsAbsent || arg.ReadsAbsent
	}
	return n
}

// Const is a scalar constant.
func Const(value ref.Val, t *Type, at diag.Span) *Node {
	return &Node{Op: OpConst, Value: value, Type: t, Span: at, Size: 1}
}

// Text is a string constant.
func Text(s string, at diag.Span) *Node { return Const(types.String(s), String, at) }

// Read is the variable's value, which is unknown if it is absent.
func Read(v *Variable, at diag.Span) *Node {
	return &Node{Op: OpRead, Variable: v, Type: v.Type, Span: at, Size: 1, ReadsAbsent: v.MayBeAbsent}
}

// Has is whether the variable is present.
func Has(v *Variable, at diag.Span) *Node {
	return &Node{Op: OpHas, Variable: v, Type: Bool, Span: at, Size: 1}
}

// Ident is a loop's variable.
func Ident(name string, t *Type, at diag.Span) *Node { return newNode(OpIdent, name, t, at) }

// Call applies a function or an operator.
func Call(name string, t *Type, at diag.Span, args ...*Node) *Node {
	return newNode(OpCall, name, t, at, args...)
}

// Method calls a method of the first argument.
func Method(name string, t *Type, at diag.Span, args ...*Node) *Node {
	return newNode(OpMethod, name, t, at, args...)
}

// Loop is one of the macros all, exists, exists_one, map and filter.
func Loop(macro string, t *Type, at diag.Span, collection, variable, body *Node) *Node {
	return newNode(OpLoop, macro, t, at, collection, variable, body)
}

// And is true if every term is, false if any is, and otherwise unknown.
func And(at diag.Span, terms ...*Node) *Node { return chain(OpAnd, types.True, at, terms) }

// Or is true if any term is, false if every term is, and otherwise unknown.
func Or(at diag.Span, terms ...*Node) *Node { return chain(OpOr, types.False, at, terms) }

func chain(op Op, empty types.Bool, at diag.Span, terms []*Node) *Node {
	switch len(terms) {
	case 0:
		return Const(empty, Bool, at)
	case 1:
		return terms[0]
	}
	return newNode(op, "", Bool, at, terms...)
}

// Not negates a condition.
func Not(n *Node, at diag.Span) *Node {
	if n.IsCall(operators.LogicalNot) && n.Args[0].Type == Bool {
		return n.Args[0]
	}
	return Call(operators.LogicalNot, Bool, at, n)
}

// List is a list of items.
func List(at diag.Span, items ...*Node) *Node {
	n := newNode(OpList, "", ListOf(commonType(items, 0, 1)), at, items...)
	if values, ok := constants(items); ok {
		n.makeConstant(NewList(values))
	}
	return n
}

// Map is a map of keys and values, given in turn.
func Map(at diag.Span, entries ...*Node) *Node {
	n := newNode(OpMap, "", MapOf(commonType(entries, 1, 2)), at, entries...)
	values, ok := constants(entries)
	byKey := map[string]ref.Val{}
	for pair := range slices.Chunk(values, 2) {
		key, isString := pair[0].(types.String)
		byKey[string(key)], ok = pair[1], ok && isString
	}
	if ok && 2*len(byKey) == len(entries) {
		n.makeConstant(NewMap(byKey))
	}
	return n
}

func (n *Node) makeConstant(value ref.Val) {
	n.Value, n.Size = value, 1
	for _, part := range n.Args {
		n.inner = int32(min(int(n.inner)+1+part.Values(), 1<<30))
	}
}

// Values counts those inside a constant at all depths, each as often as it occurs. A long
// string counts as several.
func (n *Node) Values() int {
	s, _ := n.Text()
	return int(n.inner) + len(s)/BytesPerValue
}

func commonType(nodes []*Node, first, stride int) *Type {
	common := Nothing
	for i := first; i < len(nodes); i += stride {
		if common = Unify(common, nodes[i].Type); common == nil {
			return Mixed
		}
	}
	return common
}

func constants(nodes []*Node) ([]ref.Val, bool) {
	values := make([]ref.Val, len(nodes))
	for i, n := range nodes {
		values[i] = n.Value
		if n.Value == nil || n.Type == Raw {
			return nil, false
		}
	}
	return values, true
}

// IsCall reports whether the node applies the named function or operator.
func (n *Node) IsCall(name string) bool { return n.Op == OpCall && n.Name == name }

// IsShared reports whether the node has a program of its own.
func (n *Node) IsShared() bool { return n.Shared != nil }

// Text returns the node's string, if it is a string constant.
func (n *Node) Text() (string, bool) {
	s, ok := n.Value.(types.String)
	return string(s), ok
}

// All yields the node and its parts, without entering constants.
func (n *Node) All() iter.Seq[*Node] {
	return func(yield func(*Node) bool) { n.walk(yield) }
}

func (n *Node) walk(yield func(*Node) bool) bool {
	if !yield(n) {
		return false
	}
	return n.Value != nil || !slices.ContainsFunc(n.Args, func(arg *Node) bool { return !arg.walk(yield) })
}

// Has reports whether some part has one of the forms.
func (n *Node) Has(forms ...Op) bool {
	for part := range n.All() {
		if slices.Contains(forms, part.Op) {
			return true
		}
	}
	return false
}

// Variables returns the variables that the node reads or tests, each once.
func (n *Node) Variables() []*Variable {
	var found []*Variable
	seen := map[*Variable]bool{}
	for part := range n.All() {
		if part.Variable != nil && !seen[part.Variable] {
			seen[part.Variable] = true
			found = append(found, part.Variable)
		}
	}
	return found
}

// Once returns two nodes that print as n. The first computes it; the second, which
// must run after the first, reuses that value.
func Once(n *Node) (first, again *Node) {
	if n.Value != nil || n.Op == OpRead || n.Op == OpIdent || n.Shared != nil || n.Reuses != nil {
		return n, n
	}
	computes, reuses := *n, *n
	computes.Kept, reuses.Reuses = true, &computes
	return &computes, &reuses
}
