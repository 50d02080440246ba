package formula

import (
	"iter"
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// list is the items of one, in no order. It sees through concat, ?: and for expressions.
type list struct {
	// known is true where the list as a whole is not unknown.
	known *Formula
	runs  []run
}

// run is some of a list's items, which are in it where when is true.
type run struct {
	when *Formula
	// constants, if set, are the items. Otherwise item is the one item, or with a loop each of them.
	constants traits.Lister
	item      value
	// loop is the item of an open list. When and item may read it.
	loop *Term
}

// isMadeList reports whether listOf knows more of a node than its value tells.
func (r *Request) isMadeList(n *expr.Node) bool {
	switch {
	case n.Value != nil:
		return false
	case n.Op == expr.OpRead:
		return n.Variable.Slot == model.SlotRoles && r.subject.roleNames != nil
	case n.IsCall(operators.Add), n.IsCall(operators.Conditional):
		return n.Type.Kind == expr.KindList
	}
	return n.Op == expr.OpList || n.Op == expr.OpLoop && (n.Name == operators.Map || n.Name == operators.Filter)
}

// listOf fails if the node may be no list. With keys, it takes a map for the list of its keys.
// The variables of its loops get the given name, and a depth of at least the given one.
func (r *Request) listOf(n *expr.Node, in *scope, as loopVariable) (l list, ok bool) {
	if _, isFolded := r.folded(n); isFolded || !r.isMadeList(n) {
		return r.listOfValue(r.valueOf(n, in), as)
	}
	switch {
	case n.Op == expr.OpRead:
		r.stepsLeft -= len(r.subject.roleNames)
		for _, name := range r.subject.roleNames {
			l.runs = append(l.runs, run{when: r.subject.holds(name), item: known(types.String(name))})
		}
		if r.subject.sitesRoles != nil {
			more, _ := r.listOfValue(always(r.subject.sitesRoles), as)
			l.runs = append(l.runs, more.runs...)
		}
		l.known = True
		return l, true
	case n.Op == expr.OpList:
		var each []*Formula
		for _, item := range r.arguments(n, in) {
			each, l.runs = append(each, r.isKnown(item)), append(l.runs, run{when: True, item: item})
		}
		l.known = r.And(each...)
		return l, true
	case n.Op == expr.OpLoop:
		return r.listOfLoop(n, in, as)
	}
	as.keys = false
	first, firstOK := r.listOf(n.Args[len(n.Args)-2], in, as)
	second, secondOK := r.listOf(n.Args[len(n.Args)-1], in, as)
	if !firstOK || !secondOK {
		return l, false
	}
	if n.IsCall(operators.Add) {
		return list{r.And(first.known, second.known), slices.Concat(first.runs, second.runs)}, true
	}
	first, second = r.listWhere(r.is(n.Args[0], in, true), first), r.listWhere(r.is(n.Args[0], in, false), second)
	return list{r.Or(first.known, second.known), slices.Concat(first.runs, second.runs)}, true
}

// loopVariable says how to make the item of an open list.
type loopVariable struct {
	name  string
	depth int
	keys  bool
}

func (r *Request) listOfValue(v value, as loopVariable) (l list, ok bool) {
	for _, c := range v {
		whole, itemType := c.term, c.declared.Item
		if as.keys && whole.Kind() == expr.KindMap {
			if sorted, isSorted := whole.Value.(*expr.SortedMap); isSorted {
				whole = constant(sorted.Keys)
			} else if whole.IsGiven() {
				whole, itemType = r.keys(whole), expr.String
			}
		}
		switch {
		case whole.Kind() != expr.KindList || !r.step():
			return l, false
		case whole.Form == Constant:
			l.runs = append(l.runs, run{when: c.when, constants: whole.Value.(traits.Lister)})
		default:
			item := r.item(whole, itemType, as.depth, as.name)
			l.runs = append(l.runs, run{when: c.when, item: value{{True, item, itemType}}, loop: item})
		}
	}
	l.known = r.isKnown(v)
	return l, true
}

func (b *Builder) listWhere(when *Formula, l list) list {
	narrowed := list{known: b.And(when, l.known)}
	for _, part := range l.runs {
		part.when = b.And(when, part.when)
		narrowed.runs = append(narrowed.runs, part)
	}
	return narrowed
}

// listOfLoop takes a map or a filter. It is unknown if its body is for any item.
func (r *Request) listOfLoop(n *expr.Node, in *scope, as loopVariable) (made list, ok bool) {
	as.name, as.keys = n.Args[1].Name, true
	over, ok := r.listOf(n.Args[0], in, as)
	if !ok {
		return made, false
	}
	known := []*Formula{over.known}
	for part := range r.singly(over) {
		inner := &scope{as.name, part.item, in, as.depth + 1}
		var isKnown, kept *Formula
		if n.Name == operators.Filter {
			kept = r.is(n.Args[2], inner, true)
			isKnown = r.Or(kept, r.is(n.Args[2], inner, false))
		} else {
			part.item = r.valueOf(n.Args[2], inner)
			isKnown, kept = r.isKnown(part.item), True
		}
		known = append(known, r.inRun(part, isKnown.Not()).Not())
		part.when = r.And(part.when, kept)
		made.runs = append(made.runs, part)
	}
	made.known = r.And(known...)
	return made, true
}

// singly yields a list's runs, with each constant as a run of its own.
func (r *Request) singly(l list) iter.Seq[run] {
	return func(yield func(run) bool) {
		for _, part := range l.runs {
			if part.when == False {
				continue
			}
			if part.constants == nil && (!r.step() || !yield(part)) {
				return
			}
			if part.constants != nil && expr.Length(part.constants) > r.stepsLeft {
				r.stepsLeft = -1
			}
			for i := 0; part.constants != nil && i < expr.Length(part.constants); i++ {
				if !r.step() || !yield(run{when: part.when, item: known(part.constants.Get(types.Int(i)))}) {
					return
				}
			}
		}
	}
}

// inRun is true if a run has an item that passes a test, which is of that run's item.
func (b *Builder) inRun(part run, test *Formula) *Formula {
	if part.loop == nil {
		return b.And(part.when, test)
	}
	// What does not read the item stays outside the loop, since it says that the list is present.
	outside, inside := splitByItem(part.when, part.loop)
	return b.And(append(outside, b.some(part.loop, b.And(append(inside, test)...)))...)
}

// splitByItem returns the conjuncts that do not read an item, and those that do.
func splitByItem(f *Formula, item *Term) (without, with []*Formula) {
	switch {
	case !slices.Contains(f.Items, item):
		return []*Formula{f}, nil
	case f.Op != And:
		return nil, []*Formula{f}
	}
	for _, part := range f.Parts {
		moreWithout, moreWith := splitByItem(part, item)
		without, with = append(without, moreWithout...), append(with, moreWith...)
	}
	return without, with
}

// anyItem is true if some item passes a test. It means nothing where the list is unknown.
func (r *Request) anyItem(l list, test func(item value) *Formula) *Formula {
	var alternatives []*Formula
	for part := range r.singly(l) {
		alternatives = append(alternatives, r.inRun(part, test(part.item)))
	}
	return r.Or(alternatives...)
}

// has is true if some item equals a value. It means nothing where either is unknown.
func (r *Request) has(l list, sought value) *Formula {
	var alternatives []*Formula
	for _, part := range l.runs {
		var found *Formula
		switch {
		case part.when == False:
			continue
		case part.constants != nil:
			found = r.where(sought, func(c choice) *Formula { return r.inList(r.asDeclared(c), part.constants) })
		default:
			found = r.relate(part.item, sought, func(a, b choice) *Formula { return r.equal(r.asDeclared(a), r.asDeclared(b)) })
		}
		alternatives = append(alternatives, r.inRun(part, found))
	}
	return r.Or(alternatives...)
}

// quantifier takes anytrue or alltrue. One item that is decisive settles it, whatever the others are.
func (r *Request) quantifier(n *expr.Node, in *scope, wanted bool) *Formula {
	name := n.Args[1].Name
	over, ok := r.listOf(n.Args[0], in, loopVariable{name, in.loops(), true})
	if !ok {
		return r.truthOf(r.opaque(n, in), wanted)
	}
	oneWillDo := (n.Name == operators.Exists) == wanted
	found := r.anyItem(over, func(item value) *Formula { return r.is(n.Args[2], in.with(name, item), wanted).Is(oneWillDo) })
	return r.And(over.known, found.Is(oneWillDo))
}

// membership takes CEL's "in", which is also how the presence of a field or a key is tested.
func (r *Request) membership(n *expr.Node, in *scope, wanted bool) *Formula {
	container := n.Args[1]
	if role, isText := n.Args[0].Text(); isText && container.Op == expr.OpRead && container.Variable.Slot == model.SlotRoles {
		return r.subject.holds(role).Is(wanted)
	}
	sought := r.valueOf(n.Args[0], in)
	if l, ok := r.listOf(container, in, loopVariable{name: "item", depth: in.loops()}); ok {
		return r.And(l.known, r.isKnown(sought), r.has(l, sought).Is(wanted))
	}
	return r.relate(sought, r.valueOf(container, in), func(key, whole choice) *Formula {
		if whole.term.Kind() != expr.KindList && key.term.Kind() == expr.KindString {
			if found, ok := r.index(whole, key); ok {
				return r.isKnown(found).Is(wanted)
			}
		}
		return r.truthOf(r.call(n, []choice{key, whole}), wanted)
	})
}

// overlap takes containsall or containsany.
func (r *Request) overlap(n *expr.Node, in *scope, wanted bool) *Formula {
	searched, searchedOK := r.listOf(n.Args[0], in, loopVariable{name: "item", depth: in.loops()})
	sought, soughtOK := r.listOf(n.Args[1], in, loopVariable{name: "other", depth: in.loops() + 1})
	if !searchedOK || !soughtOK {
		return r.truthOf(r.opaque(n, in), wanted)
	}
	isAny := n.Name == "containsany"
	if isAny && slices.ContainsFunc(sought.runs, func(part run) bool { return part.constants != nil }) {
		searched, sought = sought, searched // Constants are searched with one test.
	}
	found := r.anyItem(sought, func(item value) *Formula { return r.has(searched, item).Is(isAny) })
	return r.And(searched.known, sought.known, found.Is(isAny == wanted))
}

// count is the size of a made list. It fails if that may be no list.
func (r *Request) count(size *expr.Node, in *scope) (_ value, ok bool) {
	l, ok := r.listOf(size.Args[0], in, loopVariable{name: "item", depth: in.loops()})
	if !ok {
		return nil, false
	}
	if len(l.runs) > shortChain || slices.ContainsFunc(l.runs, func(part run) bool { return part.loop != nil }) {
		total := r.opaqueTerm(expr.Call("double", expr.Number, size.Span, size), in)
		total.nonEmpty = r.anyItem(l, func(value) *Formula { return True })
		return r.only(l.known, always(r.apply(asInt, expr.Raw, total))), true
	}
	totals := r.only(l.known, known(types.IntZero))
	for _, part := range l.runs {
		items := types.IntOne
		if part.constants != nil {
			items = types.Int(expr.Length(part.constants))
		}
		more := append(r.only(part.when, known(items)), r.only(part.when.Not(), known(types.IntZero))...)
		totals = r.combine([]value{totals, more}, func(c []choice) value { return known(c[0].term.Value.(types.Int) + c[1].term.Value.(types.Int)) })
	}
	return totals, true
}
