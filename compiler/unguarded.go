package compiler

import (
	"slices"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// mostUnguarded bounds the reads that one use of a long local is warned about. No line shows more.
const mostUnguarded = 20

type slotSet = map[int]bool

// outcome is a condition with one of its results.
type outcome struct {
	node   *expr.Node
	result bool
}

// guardMemo holds what is known of each long local, which is then read once for all of its uses.
type guardMemo struct {
	reads   map[*expr.Node][]*expr.Node
	present map[outcome]slotSet
}

// guardWalk finds the variables that may be absent, and are read where no test of their presence stands in the way.
type guardWalk struct {
	memo *guardMemo
	// present holds the slots that the enclosing conditions have tested.
	present []slotSet
	seen    slotSet
	// reads holds the first such read of each variable.
	reads []*expr.Node
}

func (m *guardMemo) walk() *guardWalk { return &guardWalk{memo: m, seen: slotSet{}} }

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
	switch {
	case n.Op == expr.OpRead:
		slot := n.Variable.Slot
		if !w.seen[slot] && !slices.ContainsFunc(w.present, func(slots slotSet) bool { return slots[slot] }) {
			w.seen[slot] = true
			w.reads = append(w.reads, n)
		}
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
	var own slotSet
	var add func(outcome)
	add = func(o outcome) {
		switch {
		case o.node.IsShared():
			w.present = append(w.present, w.memo.presentAfter(o))
		case o.node.Op == expr.OpHas && o.result:
			if own == nil {
				own = slotSet{}
				w.present = append(w.present, own)
			}
			own[o.node.Variable.Slot] = true
		default:
			o.eachImplied(add)
		}
	}
	add(given)
}

func (m *guardMemo) presentAfter(shared outcome) slotSet {
	if slots, known := m.present[shared]; known {
		return slots
	}
	slots := slotSet{}
	var add func(outcome)
	add = func(o outcome) {
		if o.node.Op == expr.OpHas && o.result {
			slots[o.node.Variable.Slot] = true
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
