package compiler

import (
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// declareHierarchies gives each its name and its slot. The members are read when they are first
// needed, since they may come from locals, and locals may name members.
func (l *layer) declareHierarchies() {
	l.dueHierarchies = map[string]*syntax.Block{}
	for block := range l.blocks("hierarchy") {
		name, first := block.Label, l.Hierarchies[block.Label]
		switch {
		case l.dueHierarchies[name] != nil:
			l.redeclared("hierarchy", name, block.Span, l.dueHierarchies[name].Span)
			continue
		case first != nil && !first.Open:
			l.problems.Errorf(block.Span, "hierarchy %s is already declared at %s", text.Quote(name), first.Span).Hint =
				"a site may add members only to a global hierarchy that has open = true"
			continue
		case first != nil:
			l.Hierarchies[name] = new(*first)
		default:
			l.Hierarchies[name] = &model.Hierarchy{Span: block.Span, Variable: &expr.Variable{Root: "hierarchy", Field: name, Slot: l.Slots}}
			l.Slots++
		}
		l.dueHierarchies[name] = block
		l.later(func() { l.readHierarchy(name) })
	}
}

// readHierarchy leaves the variable's type nil if the hierarchy is faulty.
func (l *layer) readHierarchy(name string) {
	block, h := l.dueHierarchies[name], l.Hierarchies[name]
	if block == nil {
		return
	}
	delete(l.dueHierarchies, name)
	global := h.Hierarchy
	h.Hierarchy, h.Variable = nil, &expr.Variable{Root: "hierarchy", Field: name, Slot: h.Variable.Slot}
	l.readingHierarchy = append(l.readingHierarchy, name)
	defer func() { l.readingHierarchy = l.readingHierarchy[:len(l.readingHierarchy)-1] }()

	l.description(block)
	if open := block.Attribute("open"); open != nil && l.global != nil {
		l.problems.Errorf(open.Span, "only a global hierarchy can be open")
	} else if open != nil {
		h.Open = l.translator(nil).flag(open)
	}
	edges, ok := l.edgesOf(block)
	parents := map[string][]string{}
	if global != nil {
		parents = maps.Clone(global.Parents)
	}
	for _, e := range edges {
		ok = l.addEdge(parents, global, e) && ok
	}
	if ok {
		h.Hierarchy = l.buildHierarchy(parents, edges, block)
	}
	if h.Hierarchy != nil {
		h.Variable.Type = h.TypeOf("hierarchy " + text.Quote(name))
	}
}

// edge gives a member one parent. With the parent "" it only says that there is such a member.
type edge struct {
	member, parent string
	at             diag.Span
}

// edgesOf returns what a hierarchy's block says, and whether that is free of faults.
func (l *layer) edgesOf(block *syntax.Block) (edges []edge, ok bool) {
	attribute := block.Attribute("parents")
	if (attribute == nil) == (block.Attribute("file") == nil) {
		l.problems.Errorf(block.Span, "hierarchy %s needs the attribute \"parents\" or \"file\", and not both", text.Quote(block.Label)).Hint =
			`write parents = { member = "parent" }`
		return nil, false
	}
	if attribute == nil {
		return l.edgesInFile(block)
	}
	if encoding := block.Attribute("encoding"); encoding != nil {
		l.problems.Errorf(encoding.Span, "only a hierarchy with a file has an encoding")
	}
	t := l.translator(nil)
	object := t.constantOf(attribute, expr.KindMap)
	if object == nil {
		return nil, false
	}
	ok = true
	for entry := range slices.Chunk(object.Args, 2) {
		member, _ := entry[0].Text()
		above := entry[1]
		edges = append(edges, edge{member: member, at: entry[0].Span})
		if above.Type.Kind == expr.KindString {
			above = expr.List(above.Span, above)
		}
		if above.Type != expr.Null && !t.isStringList(above, "a member's parents") {
			ok = false
			continue
		}
		for _, item := range above.Args {
			parent, _ := item.Text()
			if parent == "" {
				t.errorf(item.Span, "a parent's name cannot be empty").Hint = "for a member with no parent, write []"
				ok = false
			}
			edges = append(edges, edge{member, parent, entry[0].Span})
		}
	}
	return edges, ok
}

// addEdge keeps a site from moving a member of the global hierarchy, if there is one.
func (l *layer) addEdge(parents map[string][]string, global *expr.Hierarchy, e edge) bool {
	isGlobal := false
	if global != nil {
		_, isGlobal = slices.BinarySearch(global.Members, e.member)
	}
	switch above, listed := parents[e.member]; {
	case e.member == "":
		l.problems.Errorf(e.at, "a member's name cannot be empty")
		return false
	case e.parent != "" && isGlobal:
		l.problems.Errorf(e.at, "%s is a member of the global hierarchy, so a site cannot give it a parent", text.Quote(e.member))
		return false
	case e.parent != "":
		parents[e.member] = append(above, e.parent)
	case !listed:
		parents[e.member] = nil
	}
	return true
}

func (l *layer) buildHierarchy(parents map[string][]string, edges []edge, block *syntax.Block) *expr.Hierarchy {
	placeOf := func(members ...string) diag.Span {
		named := map[string]bool{}
		for _, member := range members {
			named[member] = true
		}
		if i := slices.IndexFunc(edges, func(e edge) bool { return named[e.member] }); i >= 0 {
			return edges[i].at
		}
		return block.Span
	}
	h, fault := expr.NewHierarchy(parents)
	switch {
	case fault != nil && fault.Cycle != nil:
		l.reportCycle(placeOf(fault.Cycle...), "members lie below each other", len(fault.Cycle), func(i int) string { return fault.Cycle[i] })
	case fault != nil:
		l.problems.Errorf(placeOf(fault.TooDeep), "%s lies deeper than the limit of %d", text.Quote(fault.TooDeep), expr.MaxHierarchyDepth)
	case len(h.Members) > expr.MaxHierarchyMembers:
		l.problems.Errorf(block.Span, "this hierarchy has more than the limit of 1,000,000 members")
	default:
		return h
	}
	return nil
}

// hierarchy resolves hierarchy.NAME.
func (t *translator) hierarchy(name string, at diag.Span) *expr.Node {
	if t.Hierarchies[name] == nil {
		t.undeclared(at, name, namesOf(t.Hierarchies), "hierarchy.%s is not declared", name)
		return nil
	}
	if slices.Contains(t.readingHierarchy, name) {
		t.errorf(at, "the members of hierarchy.%s depend on itself: that is a cycle", name)
		return nil
	}
	t.readHierarchy(name)
	t.uses.direct[reference{noun: nounHierarchy, name: name}] = true
	if v := t.Hierarchies[name].Variable; v.Type != nil {
		return expr.Read(v, at)
	}
	t.passedOver++
	return nil
}

func (t *translator) within(args []*expr.Node, at diag.Span) *expr.Node {
	if tops := args[2].Type; !tops.Is(expr.KindString) && (tops.Kind != expr.KindList || !tops.Item.Is(expr.KindString)) {
		t.errorf(at, "argument 3 of within must be a string or a list of strings, not %s", article(tops))
		return nil
	}
	args[1], args[2] = t.folded(args[1]), t.folded(args[2])
	if !t.checkWithin(args) {
		return nil
	}
	return expr.Call("within", expr.Bool, at, args...)
}

// checkWithin refuses a literal that is no member.
func (t *translator) checkWithin(args []*expr.Node) bool {
	members := args[0].Type
	tops := members
	if args[2].Type.Kind == expr.KindList {
		tops = expr.ListOf(members)
	}
	first, second := t.checkMembers(members, args[1]), t.checkMembers(tops, args[2])
	return first && second
}

// onlyGlobalMembers ends the message about a literal that is no member.
func (l *layer) onlyGlobalMembers() string {
	if l.global == nil && !l.folder.Flat {
		return " in the global layer"
	}
	return ""
}
