package eval

import (
	"slices"
	"time"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Objects, and all that comes out of them, are lowered on cel-go's own values, which are
// called boxed here. A request's objects are boxed already.

// unboxed gives up on a value of another type, which only raw CEL's dyn could bring.
func unboxed[V, T any](boxed operand[ref.Val], unbox func(V) T) operand[T] {
	return func(f *Frame) (none T, _ bool) {
		value, known := boxed(f)
		if !known {
			return none, false
		}
		typed, fits := value.(V)
		if !fits {
			f.giveUp()
			return none, false
		}
		return unbox(typed), true
	}
}

func unboxBool(b types.Bool) bool { return bool(b) }

// boxed lowers an expression of any type.
func (l *lowering) boxed(n *expr.Node) operand[ref.Val] {
	switch kind := n.Type.Kind; {
	case !l.plain(n, kind) || !l.require(kind != expr.KindRaw):
		return nil
	case n.Value != nil:
		return constant(n.Value)
	case n.Op == expr.OpRead || n.Selected() != nil:
		return l.structured(n)
	case n.Type.IsText():
		return apply(l.text(n), func(s string) ref.Val { return types.String(s) })
	case kind == expr.KindNumber:
		return apply(l.number(n), func(x float64) ref.Val { return types.Double(x) })
	case kind == expr.KindBool:
		return apply(l.boolean(n), func(b bool) ref.Val { return types.Bool(b) })
	case kind == expr.KindTimestamp:
		return apply(l.instant(n), func(t time.Time) ref.Val { return types.Timestamp{Time: t} })
	}
	return l.structured(n)
}

// structured lowers the forms that give a boxed value, and fails on any other.
func (l *lowering) structured(n *expr.Node) operand[ref.Val] {
	switch depth := slices.Index(l.loops, n.Name); {
	case n.Op == expr.OpRead:
		slot := n.Variable.Slot
		return func(f *Frame) (ref.Val, bool) { return f.Values[slot].Boxed(), f.Values[slot].Present() }
	case n.Op == expr.OpIdent && depth >= 0:
		return func(f *Frame) (ref.Val, bool) { return f.boxedItems[depth], true }
	case n.Selected() != nil:
		l.use(shapeField)
		place := n.Args[0].Type.Object.Place(n.Selected().Name)
		value := unboxed(l.boxed(n.Args[0]), func(object *expr.Record) ref.Val { return object.Values[place] })
		return func(f *Frame) (ref.Val, bool) {
			field, _ := value(f)
			return field, field != nil
		}
	case n.IsCall(operators.Conditional):
		return choice(l, n, l.boxed)
	case n.IsCall(operators.Index) && n.Args[0].Type.Kind == expr.KindMap:
		return l.function(n, func(_ *Frame, args arguments) ref.Val { return args[0].(traits.Mapper).Get(args[1]) })
	case n.IsCall(operators.Index) && n.Args[0].Type.Kind == expr.KindList && n.Args[1].Op == expr.OpConst:
		return l.itemAt(n.Args[0], n.Args[1].Value)
	case n.IsCall(operators.Add) && n.Type.Kind == expr.KindList:
		l.use(shapeConcat)
		return l.function(n, func(_ *Frame, args arguments) ref.Val { return args.list(0).Add(args[1]) })
	case n.Op == expr.OpCall && functions[n.Name] != nil:
		l.use(shapeFunction)
		return l.function(n, dispatch(functions[n.Name]))
	case n.Op == expr.OpLoop && (n.Name == operators.Filter || n.Name == operators.Map):
		return l.boxedLoop(n)
	}
	l.failed = true
	return nil
}

// itemAt is a list's item at a constant position.
func (l *lowering) itemAt(list *expr.Node, position ref.Val) operand[ref.Val] {
	l.use(shapeItemAt)
	items := l.boxedList(list)
	return func(f *Frame) (ref.Val, bool) {
		all, known := items(f)
		if !known {
			return nil, false
		}
		item := all.Get(position)
		return item, !types.IsError(item)
	}
}

// function makes a call as cel-go would have it made, at the same cost in steps.
func (l *lowering) function(n *expr.Node, run implementation) operand[ref.Val] {
	parts, duties := make([]operand[ref.Val], len(n.Args)), make([]duty, len(n.Args))
	for i, arg := range n.Args {
		parts[i], duties[i] = l.boxed(arg), dutiesOfArgument(n, i, len(l.loops) > 0)
	}
	return func(f *Frame) (ref.Val, bool) {
		var args arguments
		allKnown := true
		for i, part := range parts {
			value, known := part(f)
			if known && duties[i] != 0 {
				f.stepsLeft -= costOf(value, duties[i])
			}
			args[i], allKnown = value, allKnown && known
		}
		if !allKnown || f.stepsLeft < 0 {
			return nil, false
		}
		result := run(f, args)
		return result, !types.IsError(result)
	}
}

func (l *lowering) within(n *expr.Node) test {
	l.use(shapeWithin)
	hierarchy := unboxed(l.boxed(n.Args[0]), func(h *expr.Hierarchy) *expr.Hierarchy { return h })
	member, inLoop := l.text(n.Args[1]), len(l.loops) > 0
	var tops operand[list]
	if n.Args[2].Type.Kind == expr.KindList {
		tops = l.list(n.Args[2])
	} else {
		tops = l.listOf(n.Args[2:])
	}
	return func(f *Frame) Truth {
		h, _ := hierarchy(f)
		x, known := member(f)
		ys, listed := tops(f)
		if inLoop {
			f.stepsLeft -= len(ys.items)
		}
		if h == nil || !known || !listed {
			return Unknown
		}
		return f.within(h, x, ys.items)
	}
}

// eachItem runs body with each of a boxed list's items as a loop's variable, until it returns false.
func (f *Frame) eachItem(list traits.Lister, depth int, body func(item ref.Val) bool) {
	// A shared local has loops of its own, at the same depths as those around it.
	outer, outerText, used := f.boxedItems[depth], f.items[depth], len(f.scratch)
	for i, goOn := 0, true; i < expr.Length(list) && goOn && f.stepsLeft >= 0; i++ {
		item := list.Get(types.Int(i))
		s, _ := item.(types.String)
		f.boxedItems[depth], f.items[depth], f.scratch = item, string(s), f.scratch[:used]
		f.stepsLeft--
		goOn = body(item)
	}
	f.boxedItems[depth], f.items[depth] = outer, outerText
}

func (l *lowering) boxedList(n *expr.Node) operand[traits.Lister] {
	l.require(n.Type.Kind == expr.KindList)
	return unboxed(l.boxed(n), func(list traits.Lister) traits.Lister { return list })
}

func (l *lowering) boxedQuantifier(n *expr.Node, decisive, otherwise Truth) test {
	l.use(shapeBoxedQuantifier)
	var body test
	over, depth := l.boxedList(n.Args[0]), l.inLoop(n, func(int) { body = l.test(n.Args[2]) })
	return func(f *Frame) Truth {
		items, known := over(f)
		if !known {
			return Unknown
		}
		result := otherwise
		f.eachItem(items, depth, func(ref.Val) bool {
			if got := body(f); got != otherwise {
				result = got
			}
			return result != decisive
		})
		return result
	}
}

// boxedLoop is filter or map.
func (l *lowering) boxedLoop(n *expr.Node) operand[ref.Val] {
	l.use(shapeBoxedLoop)
	var body operand[ref.Val]
	over, depth := l.boxedList(n.Args[0]), l.inLoop(n, func(int) { body = l.boxed(n.Args[2]) })
	filters := n.Name == operators.Filter
	return func(f *Frame) (ref.Val, bool) {
		items, allKnown := over(f)
		if !allKnown {
			return nil, false
		}
		var made []ref.Val
		f.eachItem(items, depth, func(item ref.Val) bool {
			switch value, known := body(f); {
			case !known:
				allKnown = false
			case !filters:
				made = append(made, value)
			case value == types.True:
				made = append(made, item)
			}
			return true
		})
		return types.NewRefValList(types.DefaultTypeAdapter, made), allKnown
	}
}
