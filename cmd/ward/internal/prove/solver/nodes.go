package solver

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
)

// node is a term in which each loop's variable stands for one particular item. Equal nodes are one pointer.
type node struct {
	// id grows with each new node, so a node's is above those of its arguments.
	id    int
	form  formula.Form
	name  string
	of    *expr.Type
	value ref.Val
	args  []*node
	// term is the one that it was made from, if any.
	term *formula.Term
	// path is set for a field or an entry. It is the same place, whatever its type.
	path *node
	// generation counts, for an item, the items before it that each called for the next.
	generation int
	// gate is set for a bool that sat knows of.
	gate *gate

	tests testsOnNode
	// closures bound a list's length, and facts give a computed node's value for some arguments.
	closures []closure
	facts    []fact
}

func (n *node) kind() expr.Kind { return n.of.Kind }

func (n *node) isCall(name string) bool { return n.form == formula.Call && n.name == name }

func (n *node) isConstant() bool { return n.form == formula.Constant }

func (n *node) text() string {
	s, _ := n.value.(types.String)
	return string(s)
}

// isGiven reports whether a node is a part of the request, as opposed to something computed.
func (n *node) isGiven() bool {
	if n.form == formula.Item || n.form == formula.Field || n.form == formula.Entry || n.isCall(formula.Keys) {
		return n.args[0].isGiven()
	}
	return n.form == formula.Variable || n.form == formula.Root
}

func (n *node) isScalar() bool {
	return isOrdered(n.kind()) || n.kind() == expr.KindString || n.kind() == expr.KindBool
}

func isOrdered(kind expr.Kind) bool {
	return kind == expr.KindNumber || kind == expr.KindTimestamp || kind == expr.KindDate || kind == expr.KindDuration
}

// describe writes as HCL the first computed part of a test, or else all of it. It returns "" for
// a test that the solver has made up.
func (n *node) describe(characters int) string {
	if part := slices.IndexFunc(n.args, readsComputed); part >= 0 && (!isComputed(n) || measured(n) != nil) {
		return n.args[part].describe(characters)
	}
	if n.term == nil || slices.Contains(structuralCalls, n.name) && n.form == formula.Call {
		return ""
	}
	return n.term.Node().HCL(characters)
}

// intern returns the solver's node that is like the draft. Nodes that the draft's form, name,
// type and arguments do not tell apart must differ in their keys.
func (s *Solver) intern(draft node, key string) *node {
	whole := binary.AppendUvarint([]byte{byte(draft.form)}, uint64(len(draft.args)))
	for _, arg := range draft.args {
		whole = binary.AppendUvarint(whole, uint64(arg.id))
	}
	for of := draft.of; of != nil; of = of.Item {
		whole = append(whole, byte(of.Kind))
	}
	whole = append(append(binary.AppendUvarint(whole, uint64(len(draft.name))), draft.name...), key...)
	if known := s.nodes[string(whole)]; known != nil {
		known.term = cmp.Or(known.term, draft.term)
		return known
	}
	n := new(draft)
	if (n.form == formula.Field || n.form == formula.Entry) && key != pathKey {
		n.path = s.path(n.form, n.name, n.args...)
	}
	n.id = len(s.nodes) + 1
	s.nodes[string(whole)] = n
	return n
}

const pathKey = "path"

func (s *Solver) path(form formula.Form, name string, args ...*node) *node {
	return s.intern(node{form: form, name: name, of: expr.Raw, args: args}, pathKey)
}

// constant takes a scalar. Equal values must be one node, since no node can equal two constants.
func (s *Solver) constant(value ref.Val) *node {
	switch v := value.(type) {
	case types.Double:
		value = v + 0 // This turns -0 into 0.
	case types.Timestamp:
		value = types.Timestamp{Time: v.Time.UTC()}
	}
	return s.intern(node{form: formula.Constant, of: expr.Raw, value: value}, fmt.Sprintf("%T %v", value, value.Value()))
}

func (s *Solver) number(n int) *node { return s.constant(types.Double(n)) }

func (s *Solver) call(name string, of *expr.Type, args ...*node) *node {
	return s.intern(node{form: formula.Call, name: name, of: of, args: args}, "")
}

func (s *Solver) entry(collection, key *node) *node {
	return s.intern(node{form: formula.Entry, of: collection.of.Item, args: []*node{collection, key}}, "")
}

// binding gives a loop's variable an item. Nil binds none.
type binding struct {
	variable *formula.Term
	item     *node
	outer    *binding
}

func (b *binding) find(variable *formula.Term) *node {
	for b.variable != variable {
		b = b.outer
	}
	return b.item
}

// key is equal for bindings that give some variables the same items.
func (b *binding) key(variables []*formula.Term) string {
	var key []byte
	for _, variable := range variables {
		key = binary.AppendUvarint(key, uint64(b.find(variable).id))
	}
	return string(key)
}

func (s *Solver) ground(t *formula.Term, items *binding) *node {
	s.steps--
	if t.Form == formula.Item {
		return items.find(t)
	}
	draft := node{form: t.Form, name: t.Name, of: t.Type, value: t.Value, term: t}
	if t.Form == formula.Constant && draft.isScalar() {
		return s.constant(t.Value)
	}
	for _, arg := range t.Args {
		draft.args = append(draft.args, s.ground(arg, items))
	}
	var key string
	switch {
	case t.Form == formula.Constant || t.Form == formula.Opaque || t.Choices != nil || t.Form == formula.Call && t.Source != nil:
		key = strconv.Itoa(t.ID) + " " + items.key(t.Items)
	case t.IsCall(formula.Present):
		draft.args[0] = draft.args[0].path
	case t.IsCall(formula.Length) && draft.args[0].isConstant() && t.Args[0].Kind() == expr.KindString:
		return s.number(utf8.RuneCountInString(draft.args[0].text()))
	case t.IsCall(formula.Equal):
		return s.equality(draft.args[0], draft.args[1], t)
	}
	return s.intern(draft, key)
}

// equality puts its arguments in one order, with any constant second.
func (s *Solver) equality(a, b *node, from *formula.Term) *node {
	if a.isConstant() || !b.isConstant() && b.id < a.id {
		a, b = b, a
	}
	return s.intern(node{form: formula.Call, name: formula.Equal, of: expr.Bool, args: []*node{a, b}, term: from}, "")
}
