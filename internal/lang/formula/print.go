package formula

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// Node returns the formula as a condition, for people to read. A test of presence is left out
// where a test beside it can only be true of what is present.
func (f *Formula) Node() *expr.Node { return NewPrinter().formula(f) }

// Node returns the term as an expression, for people to read.
func (t *Term) Node() *expr.Node { return NewPrinter().test(t, true) }

// Printer is [Formula.Node] for many formulas of one builder. It makes a part that they share only once.
type Printer struct {
	// names are those of the items of the loops that are being written.
	names map[*Term]string
	// These hold what reads no item, so that a part that is used many times is made once.
	done      map[*Formula]*expr.Node
	doneTerms map[*Term]*expr.Node
	// lists holds each Among's choices, by the first of them.
	lists map[*ref.Val]*expr.Node
}

// NewPrinter returns one that has made nothing yet.
func NewPrinter() *Printer {
	return &Printer{map[*Term]string{}, map[*Formula]*expr.Node{}, map[*Term]*expr.Node{}, map[*ref.Val]*expr.Node{}}
}

// Node returns the formula as a condition, for people to read.
func (p *Printer) Node(f *Formula) *expr.Node { return p.formula(f) }

var nowhere diag.Span

func (p *Printer) formula(f *Formula) *expr.Node {
	if p.done[f] == nil || len(f.Items) > 0 {
		p.done[f] = p.make(f)
	}
	return p.done[f]
}

func (p *Printer) make(f *Formula) *expr.Node {
	switch f.Op {
	case Holds, Fails:
		return p.test(f.Term, f.Op == Holds)
	case Some, Every:
		return p.loop(f)
	}
	var parts []*expr.Node
	for _, part := range f.Legible() {
		parts = append(parts, p.formula(part))
	}
	if f.Op == And {
		return expr.And(nowhere, parts...)
	}
	return expr.Or(nowhere, parts...)
}

// Essential returns the parts of an And or an Or. It is for a reader to whom a test of anything
// absent is false, so it leaves out of an And the tests of presence that its other parts imply.
func (f *Formula) Essential() []*Formula {
	isPresence := func(part *Formula) bool { return part.Op == Holds && part.Term.IsCall(Present) }
	if f.Op != And || !slices.ContainsFunc(f.Parts, isPresence) {
		return f.Parts
	}
	implied := map[*Term]bool{}
	for _, part := range f.Parts {
		switch {
		case isPresence(part):
			markRead(part.Term.Args[0].Args[0], implied)
		case part.Op == Some || part.Op == Every:
			markRead(part.Term.Args[0], implied)
		case part.Term != nil && !part.Term.IsCall(Present) && !part.Term.IsCall(Known):
			markRead(part.Term, implied)
		}
	}
	return slices.DeleteFunc(slices.Clone(f.Parts), func(part *Formula) bool { return isPresence(part) && implied[part.Term.Args[0]] })
}

// Legible is [Formula.Essential], without the tests that a term is known beside a test of that term.
func (f *Formula) Legible() []*Formula {
	parts := f.Essential()
	isKnown := func(part *Formula) bool { return part.Op == Holds && part.Term.IsCall(Known) }
	if f.Op != And || !slices.ContainsFunc(parts, isKnown) {
		return parts
	}
	implied := map[*Term]bool{}
	for _, part := range parts {
		if (part.Op == Holds || part.Op == Fails) && !part.Term.IsCall(Known) && !part.Term.IsCall(Present) {
			markRead(part.Term, implied)
		}
	}
	return slices.DeleteFunc(slices.Clone(parts), func(part *Formula) bool { return isKnown(part) && implied[part.Term.Args[0]] })
}

func markRead(t *Term, read map[*Term]bool) {
	if read[t] {
		return
	}
	read[t] = true
	if t.Form != Opaque {
		for _, arg := range t.Args {
			markRead(arg, read)
		}
	}
}

func (p *Printer) loop(f *Formula) *expr.Node {
	item, body, list := f.Term, f.Parts[0].Is(f.Op == Some), p.term(f.Term.Args[0])
	switch test := body.Term; {
	case body == True:
		operator := map[Op]string{Some: operators.Greater, Every: operators.Equals}[f.Op]
		return expr.Call(operator, expr.Bool, nowhere, lengthOf(list), p.term(numberTerm(0)))
	case body.Op != Holds:
	case test.IsCall(Among) && test.Args[0] == item:
		return negatedUnless(f.Op == Some, expr.Call("containsany", expr.Bool, nowhere, list, p.choices(test)))
	case test.IsCall(Equal) && slices.Contains(test.Args, item):
		if other := test.Args[1-slices.Index(test.Args, item)]; !slices.Contains(other.Items, item) {
			return negatedUnless(f.Op == Some, expr.Call(operators.In, expr.Bool, nowhere, p.term(other), list))
		}
	}
	outer, taken := p.names[item], slices.Collect(maps.Values(p.names))
	p.names[item] = item.Source.Name
	for i := 2; slices.Contains(taken, p.names[item]); i++ {
		p.names[item] = item.Source.Name + strconv.Itoa(i)
	}
	macro := map[Op]string{Some: operators.Exists, Every: operators.All}[f.Op]
	loop := expr.Loop(macro, expr.Bool, nowhere, list, p.term(item), p.formula(f.Parts[0]))
	p.names[item] = outer
	return loop
}

func negatedUnless(holds bool, n *expr.Node) *expr.Node {
	if holds {
		return n
	}
	return expr.Not(n, nowhere)
}

func lengthOf(n *expr.Node) *expr.Node {
	return expr.Call("double", expr.Number, nowhere, expr.Call("size", expr.Raw, nowhere, n))
}

var methods = map[string]string{StartsWith: "startsWith", EndsWith: "endsWith", Contains: "contains", Matches: "matches"}

func (p *Printer) test(t *Term, holds bool) *expr.Node {
	compare := func(ifHolds, ifFails string, left, right *expr.Node) *expr.Node {
		return expr.Call(map[bool]string{true: ifHolds, false: ifFails}[holds], expr.Bool, nowhere, left, right)
	}
	switch {
	case t.IsCall(Equal):
		return compare(operators.Equals, operators.NotEquals, p.term(t.Args[0]), p.term(t.Args[1]))
	case t.IsCall(Less) && t.Args[0].Form == Constant:
		return compare(operators.Greater, operators.LessEquals, p.term(t.Args[1]), p.term(t.Args[0]))
	case t.IsCall(Less):
		return compare(operators.Less, operators.GreaterEquals, p.term(t.Args[0]), p.term(t.Args[1]))
	case t.IsCall(Present):
		return compare(operators.NotEquals, operators.Equals, p.term(t.Args[0]), expr.Const(types.NullValue, expr.Null, nowhere))
	case t.IsCall(Known):
		// Only what is known equals itself.
		return negatedUnless(holds, expr.Call(operators.Equals, expr.Bool, nowhere, p.term(t.Args[0]), p.term(t.Args[0])))
	}
	return negatedUnless(holds, p.term(t))
}

func (p *Printer) choices(t *Term) *expr.Node {
	if made := p.lists[&t.Choices[0]]; made != nil {
		return made
	}
	items := make([]*expr.Node, len(t.Choices))
	for i, v := range t.Choices {
		items[i] = p.term(&Term{Form: Constant, Type: t.Args[0].Type, Value: v})
	}
	p.lists[&t.Choices[0]] = expr.List(nowhere, items...)
	return p.lists[&t.Choices[0]]
}

func (p *Printer) term(t *Term) *expr.Node {
	if t.ID == 0 || len(t.Items) > 0 {
		return p.makeTerm(t)
	}
	if p.doneTerms[t] == nil {
		p.doneTerms[t] = p.makeTerm(t)
	}
	return p.doneTerms[t]
}

// opaque puts in place of each loop's variable what it stands for, where that is one term.
func (p *Printer) opaque(t *Term) *expr.Node {
	if t.bound == nil || t.bound.loops == nil {
		return t.Source
	}
	return t.Source.Substituted(func(name *expr.Node) *expr.Node {
		if v, _ := t.bound.loops.find(name.Name); len(v) == 1 {
			return p.term(v[0].term)
		}
		return name
	})
}

func (p *Printer) makeTerm(t *Term) *expr.Node {
	switch t.Form {
	case Constant:
		if n, err := expr.FromValue(t.Value, t.Type, nowhere); err == nil {
			return n
		}
		return expr.Const(t.Value, expr.Raw, nowhere)
	case Variable, Root:
		return read(t.Name, t.Type)
	case Item:
		return expr.Ident(cmp.Or(p.names[t], t.Source.Name), t.Type, nowhere)
	case Opaque:
		return p.opaque(t)
	case Field:
		if t.Args[0].Form == Root {
			return read(t.Args[0].Name+"."+t.Name, t.Type)
		}
		return expr.Call(operators.Index, t.Type, nowhere, p.term(t.Args[0]), expr.Text(t.Name, nowhere))
	}
	args := make([]*expr.Node, len(t.Args))
	for i, arg := range t.Args {
		args[i] = p.term(arg)
	}
	if t.Form == Entry {
		return expr.Call(operators.Index, t.Type, nowhere, args...)
	}
	return p.call(t, args)
}

var builtinSlots = map[string]int{"subject.id": model.SlotSubjectID, "subject.organisation": model.SlotOrganisation, "subject.roles": model.SlotRoles}

// read gives a slot only to the subject's id, organisation and roles.
func read(name string, of *expr.Type) *expr.Node {
	v := &expr.Variable{Field: name, Type: of, Slot: -1}
	if root, field, hasRoot := strings.Cut(name, "."); hasRoot {
		v.Root, v.Field = root, field
	}
	if slot, isBuiltin := builtinSlots[name]; isBuiltin {
		v.Slot = slot
	}
	return expr.Read(v, nowhere)
}

func (p *Printer) call(t *Term, args []*expr.Node) *expr.Node {
	switch t.Name {
	case Among:
		return expr.Call(operators.In, expr.Bool, nowhere, args[0], p.choices(t))
	case Claims:
		return expr.Call(operators.In, expr.Bool, nowhere, args[0], read("subject.roles", expr.ListOf(expr.String)))
	case InNetwork:
		return expr.Call("cidrcontains", expr.Bool, nowhere, args...)
	case IsAddress:
		within := func(network string) *expr.Node {
			return expr.Call("cidrcontains", expr.Bool, nowhere, expr.Text(network, nowhere), args[0])
		}
		return expr.Or(nowhere, within("0.0.0.0/0"), within("::/0"))
	case Length:
		return lengthOf(args[0])
	case Seconds:
		return expr.Call("double", expr.Number, nowhere, expr.Call("int", expr.Raw, nowhere, args[0]))
	case asInt:
		return expr.Call("int", expr.Raw, nowhere, args[0])
	}
	if methods[t.Name] != "" || t.Source != nil && t.Source.Op == expr.OpMethod {
		return expr.Method(cmp.Or(methods[t.Name], t.Name), t.Type, nowhere, args...)
	}
	return expr.Call(cmp.Or(celNames[t.Name], t.Name), t.Type, nowhere, args...)
}
