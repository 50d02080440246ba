package eval

import (
	"slices"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// list is a lowered list of strings. One that a program makes lies in the frame's
// scratch space, until the loop step or the program that made it ends.
type list struct {
	items []string
	// searched is nil for a list that a program makes.
	searched *expr.StringList
}

func (l list) has(f *Frame, s string) bool {
	if l.searched != nil {
		return l.searched.Has(s)
	}
	f.stepsLeft -= len(l.items)
	return slices.Contains(l.items, s)
}

func (l *lowering) list(n *expr.Node) operand[list] {
	if !l.plain(n, expr.KindList) || !l.require(n.Type.Item.IsText()) {
		return nil
	}
	if n.Value != nil {
		l.use(shapeConstantList)
		items := expr.ConstantStrings(n.Value)
		return constant(list{items.Items, items})
	}
	switch {
	case n.Op == expr.OpRead:
		slot := n.Variable.Slot
		return func(f *Frame) (list, bool) {
			if v := &f.Values[slot]; v.Present() {
				items := v.list()
				return list{items.Items, items}, true
			}
			return list{}, false
		}
	case n.IsCall(operators.Conditional):
		return choice(l, n, l.list)
	case n.Op == expr.OpList:
		l.use(shapeList)
		return l.listOf(n.Args)
	case n.Op == expr.OpLoop && !isListOfText(n.Args[0].Type):
	case n.Op == expr.OpLoop && n.Name == operators.Filter:
		l.use(shapeFilter)
		return l.comprehension(n, func(depth int) operand[outcome] {
			condition := l.test(n.Args[2])
			return func(f *Frame) (outcome, bool) {
				result := condition(f)
				return outcome{f.items[depth], result == True}, result != Unknown
			}
		})
	case n.Op == expr.OpLoop && n.Name == operators.Map:
		l.use(shapeMap)
		return l.comprehension(n, func(int) operand[outcome] {
			return apply(l.text(n.Args[2]), func(s string) outcome { return outcome{s, true} })
		})
	}
	boxed := l.structured(n)
	return func(f *Frame) (list, bool) {
		value, known := boxed(f)
		if !known {
			return list{}, false
		}
		start := len(f.scratch)
		f.scratch = expr.AppendStrings(f.scratch, value)
		f.stepsLeft -= len(f.scratch) - start
		return list{items: f.scratch[start:]}, true
	}
}

func isListOfText(t *expr.Type) bool { return t.Kind == expr.KindList && t.Item.IsText() }

func (l *lowering) listOf(nodes []*expr.Node) operand[list] {
	items := make([]operand[string], len(nodes))
	for i, n := range nodes {
		items[i] = l.text(n)
	}
	return func(f *Frame) (list, bool) {
		start, allKnown := len(f.scratch), true
		for i, item := range items {
			s, known := item(f)
			f.scratch, allKnown = append(f.scratch[:start+i], s), allKnown && known
		}
		return list{items: f.scratch[start:]}, allKnown
	}
}

// inLoop has a loop's body lowered with its variable bound, and returns the loop's depth.
func (l *lowering) inLoop(n *expr.Node, body func(depth int)) (depth int) {
	depth = len(l.loops)
	l.require(depth < maxLoopDepth && !slices.Contains(l.loops, n.Args[1].Name))
	l.loops = append(l.loops, n.Args[1].Name)
	body(depth)
	l.loops = l.loops[:depth]
	return depth
}

// quantifier is all or exists. Like a chain, it looks past an unknown for a decisive item.
func (l *lowering) quantifier(n *expr.Node, decisive, otherwise Truth) test {
	if !isListOfText(n.Args[0].Type) {
		return l.boxedQuantifier(n, decisive, otherwise)
	}
	var body test
	over, depth := l.list(n.Args[0]), l.inLoop(n, func(int) { body = l.test(n.Args[2]) })
	return func(f *Frame) Truth {
		items, known := over(f)
		if !known {
			return Unknown
		}
		// A shared local has loops of its own, at the same depths as those around it.
		result, outer, used := otherwise, f.items[depth], len(f.scratch)
		for i := 0; i < len(items.items) && result != decisive && f.stepsLeft >= 0; i++ {
			f.items[depth], f.scratch = items.items[i], f.scratch[:used]
			f.stepsLeft--
			if got := body(f); got != otherwise {
				result = got
			}
		}
		f.items[depth] = outer
		return result
	}
}

// outcome is what one step of a comprehension gives.
type outcome struct {
	item string
	keep bool
}

func (l *lowering) comprehension(n *expr.Node, lowerBody func(depth int) operand[outcome]) operand[list] {
	var body operand[outcome]
	over, depth := l.list(n.Args[0]), l.inLoop(n, func(depth int) { body = lowerBody(depth) })
	return func(f *Frame) (list, bool) {
		items, allKnown := over(f)
		if !allKnown {
			return list{}, false
		}
		start, outer := len(f.scratch), f.items[depth]
		for i, end := 0, start; i < len(items.items) && f.stepsLeft >= 0; i++ {
			f.items[depth] = items.items[i]
			f.stepsLeft--
			step, known := body(f)
			f.scratch, allKnown = f.scratch[:end], allKnown && known
			if step.keep {
				f.scratch = append(f.scratch, step.item)
				end++
			}
		}
		f.items[depth] = outer
		return list{items: f.scratch[start:]}, allKnown
	}
}

// membership is "in", for a list of strings or a map.
func (l *lowering) membership(n *expr.Node) test {
	if field := n.Tested(); field != nil {
		l.use(shapeHasField)
		place := n.Args[1].Type.Object.Place(field.Name)
		return asTest(unboxed(l.boxed(n.Args[1]), func(object *expr.Record) bool { return object.Values[place] != nil }))
	}
	wanted := l.text(n.Args[0])
	if n.Args[1].Type.Kind == expr.KindMap {
		l.use(shapeHasKey)
		return both(l.mapOf(n.Args[1]), wanted, (*Value).hasKey)
	}
	l.use(shapeIn)
	among := l.list(n.Args[1])
	return func(f *Frame) Truth {
		s, known := wanted(f)
		if items, listed := among(f); known && listed {
			return truth(items.has(f, s))
		}
		return Unknown
	}
}

// overlap is containsall or containsany.
func (l *lowering) overlap(n *expr.Node) test {
	decisive := n.Name == "containsany"
	if decisive {
		l.use(shapeContainsAny)
	} else {
		l.use(shapeContainsAll)
	}
	first, second, inLoop := l.list(n.Args[0]), l.list(n.Args[1]), len(l.loops) > 0
	return func(f *Frame) Truth {
		among, listed := first(f)
		wanted, known := second(f)
		if inLoop {
			f.stepsLeft -= len(wanted.items) + len(among.items)
		}
		if !listed || !known {
			return Unknown
		}
		if decisive && len(wanted.items) > len(among.items) {
			among, wanted = wanted, among
		}
		for _, s := range wanted.items {
			if among.has(f, s) == decisive || f.stepsLeft < 0 {
				return truth(decisive)
			}
		}
		return truth(!decisive)
	}
}

func (l *lowering) mapOf(n *expr.Node) operand[*Value] {
	if !l.plain(n, expr.KindMap) {
		return nil
	}
	if entries, ok := n.Value.(*expr.SortedMap); ok {
		value := new(Value)
		value.SetBoxed(entries)
		return constant(value)
	}
	if !l.require(n.Op == expr.OpRead) {
		return nil
	}
	slot := n.Variable.Slot
	return func(f *Frame) (*Value, bool) { return &f.Values[slot], f.Values[slot].Present() }
}

func (v *Value) hasKey(key string) bool {
	if v.isBoxed {
		return v.boxed.(*expr.SortedMap).Entries[key] != nil
	}
	return v.entries[key] != nil
}

// isPlainEntry holds for an item of a map that is an attribute or a constant.
func isPlainEntry(n *expr.Node) bool {
	return n.IsCall(operators.Index) && n.Args[0].Type.Kind == expr.KindMap && n.Type != expr.Date && (n.Args[0].Op == expr.OpRead || n.Args[0].Value != nil)
}

// entry is a map's value for a key, if its values are strings, numbers or bools.
func entry[T any](l *lowering, n *expr.Node, read func(*Value) T) operand[T] {
	l.use(shapeEntry)
	entries, key, kind := l.mapOf(n.Args[0]), l.text(n.Args[1]), n.Type.Kind
	return func(f *Frame) (none T, _ bool) {
		v, present := entries(f)
		name, known := key(f)
		if !present || !known {
			return none, false
		}
		if v.isBoxed {
			f.entry.SetBoxed(v.boxed.(*expr.SortedMap).Entries[name])
		} else {
			f.entry.setScalar(v.entriesType.Item, v.entries[name])
		}
		if f.entry.Present() && f.entry.kind != kind {
			f.giveUp()
		}
		return read(&f.entry), f.entry.Present()
	}
}
