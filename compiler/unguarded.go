package compiler

import (
	"slices"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// mostUnguarded bounds the reads that one use of a long local is warned about. No line shows more.
const mostUnguarded = 20

// optional is what may be absent: a variable by its slot, or else a field of an object.
type optional struct {
	slot int
	// object is the object's [expr.Node.Key].
	object, field string
}

// optionalRead returns what a node reads, if that may be absent.
func optionalRead(n *expr.Node) (_ optional, ok bool) {
	if field := n.Selected(); field != nil && field.MayBeAbsent {
		return optional{object: n.Args[0].Key(), field: field.Name}, true
	}
	if n.Op == expr.OpRead && n.Variable.MayBeAbsent {
		return optional{slot: n.Variable.Slot}, true
	}
	return optional{}, false
}

// shows returns what an outcome shows to be present, if it is a test of that.
func (o outcome) shows() (_ optional, ok bool) {
	if field := o.node.Tested(); field != nil {
		return optional{object: o.node.Args[1].Key(), field: field.Name}, o.result
	}
	if o.node.Op == expr.OpHas {
		return optional{slot: o.node.Variable.Slot}, o.result
	}
	return optional{}, false
}

func nameOfRead(n *expr.Node) string {
	if n.Op == expr.OpRead {
		return n.Variable.Name()
	}
	return n.Definition().HCL(100)
}

func readsLevel(n *expr.Node) bool { return n.Op == expr.OpRead && n.Variable.Slot == model.SlotLevel }

type optionalSet = map[optional]bool

// outcome is a condition with one of its results.
type outcome struct {
	node   *expr.Node
	result bool
}

// guardMemo holds what is known of each long local, which is then read once for all of its uses.
type guardMemo struct {
	reads   map[*expr.Node][]*expr.Node
	present map[outcome]optionalSet
}

// guardWalk finds the variables that may be absent, and are read where no test of their presence stands in the way.
type guardWalk struct {
	memo *guardMemo
	// present holds the slots that the enclosing conditions have tested.
	present []optionalSet
	seen    optionalSet
	// reads holds the first such read of each variable.
	reads []*expr.Node
}

func (m *guardMemo) walk() *guardWalk { return &guardWalk{memo: m, seen: optionalSet{}} }

func (m *guardMemo) unguardedReads(n *expr.Node) []*expr.Node {
	w := m.walk()
	w.visit(n)
	return w.reads
}

func (w *guardWalk) visit(n *expr.Node) {
	if !n.ReadsAbsent {
		return
	}
	if !n.IsShared() {
		w.enter(n)
		return
	}
	reads, known := w.memo.reads[n]
	if !known {
		inner := w.memo.walk()
		inner.enter(n)
		reads = inner.reads
		w.memo.reads[n] = reads
	}
	enough := len(w.reads) + mostUnguarded
	for i := 0; i < len(reads) && len(w.reads) < enough; i++ {
		w.enter(reads[i])
	}
}

func (w *guardWalk) enter(n *expr.Node) {
	if read, ok := optionalRead(n); ok {
		for _, object := range n.Args {
			w.visit(object)
		}
		if !w.seen[read] && !slices.ContainsFunc(w.present, func(present optionalSet) bool { return present[read] }) {
			w.seen[read] = true
			w.reads = append(w.reads, n)
		}
		return
	}
	switch {
	case n.IsCall(operators.Conditional):
		w.visit(n.Args[0])
		w.visitIf(outcome{n.Args[0], true}, n.Args[1])
		w.visitIf(outcome{n.Args[0], false}, n.Args[2])
	case n.Op == expr.OpAnd || n.Op == expr.OpOr:
		// A term matters only while the others have not settled the result.
		w.visitIf(outcome{n, n.Op == expr.OpAnd}, n.Args...)
	default:
		for _, arg := range n.Args {
			w.visit(arg)
		}
	}
}

// visitIf visits nodes that matter only after an outcome.
func (w *guardWalk) visitIf(given outcome, nodes ...*expr.Node) {
	before := len(w.present)
	w.assume(given)
	for _, n := range nodes {
		w.visit(n)
	}
	w.present = w.present[:before]
}

// assume adds the slots that an outcome shows to be present.
func (w *guardWalk) assume(given outcome) {
	var own optionalSet
	var add func(outcome)
	add = func(o outcome) {
		switch present, shown := o.shows(); {
		case o.node.IsShared():
			w.present = append(w.present, w.memo.presentAfter(o))
		case shown:
			if own == nil {
				own = optionalSet{}
				w.present = append(w.present, own)
			}
			own[present] = true
		default:
			o.eachImplied(add)
		}
	}
	add(given)
}

func (m *guardMemo) presentAfter(shared outcome) optionalSet {
	if slots, known := m.present[shared]; known {
		return slots
	}
	slots := optionalSet{}
	var add func(outcome)
	add = func(o outcome) {
		if present, shown := o.shows(); shown {
			slots[present] = true
		}
		o.eachImplied(add)
	}
	add(shared)
	m.present[shared] = slots
	return slots
}

// eachImplied gives the outcomes of the node's own arguments that follow from this one.
func (o outcome) eachImplied(use func(outcome)) {
	switch n := o.node; {
	case n.IsCall(operators.LogicalNot):
		use(outcome{n.Args[0], !o.result})
	case n.Op == expr.OpAnd && o.result, n.Op == expr.OpOr && !o.result:
		for _, term := range n.Args {
			use(outcome{term, o.result})
		}
	}
}
