// Package sieve finds, in a condition, the tests of a request's values against constants. An
// index files the rule under one of them, and so spares the requests that fail it. A sieve may
// let too much through, since the condition is still run, but never too little.
package sieve

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Sieve passes a request if any of its tests does. If the condition is true, one passes. If
// the condition is unknown, one passes or has a source with an unknown value.
type Sieve struct {
	Tests []Test
	// OnlyIfTrue is set if nothing is promised of a condition that is unknown.
	OnlyIfTrue bool
	promise    promise
}

// promise is a guess, from its form alone, at how few requests pass a sieve.
type promise uint8

const (
	// wholeTerm is a term's own result, which helps only where many rules have that very term.
	wholeTerm promise = iota
	// broad is such as a range that is open at one end, or one of a few values.
	broad
	narrow
)

// Test passes if some value of its source matches one of the texts, or lies in the range.
type Test struct {
	*Lookup
	Texts []string
	// Low and High are ordinals, and both are included.
	Low, High float64
}

// Lookup is one way to look a source's values up. Tests that can share a table have the same one.
type Lookup struct {
	Source *Source
	Kind   Kind
}

// Kind says how a value is matched.
type Kind uint8

// The kinds. With Prefix, the value starts with the text.
const (
	Equal Kind = iota
	Prefix
	Suffix
	Part
	Range
	kinds
)

const (
	// mostSieves is the number that are kept for one term.
	mostSieves = 8
	// mostTests bounds the alternatives in one sieve.
	mostTests = 1024
	// mostChoices is the number of ways in which alternatives are combined.
	mostChoices = 3
)

// Finder finds the sieves of one policy's conditions. Equal terms get the same sieves, and equal
// expressions the same source. It is for one goroutine.
type Finder struct {
	// hierarchies are by slot.
	hierarchies map[int]*expr.Hierarchy
	sources     map[string]*Source
	terms       map[string]*Term
	// texts holds the items of the long lists, by the address of the first.
	texts map[**expr.Node][]string
	identities
	applier *eval.Applier
	// room bounds what is made of long constants and locals, which many rules may use in different ways.
	room int
}

// NewFinder takes the policy's hierarchies, by the slots of their variables.
func NewFinder(hierarchies map[int]*expr.Hierarchy) *Finder {
	return &Finder{
		hierarchies: hierarchies, sources: map[string]*Source{}, terms: map[string]*Term{}, texts: map[**expr.Node][]string{},
		identities: newIdentities(), applier: eval.NewApplier(), room: 1 << 21,
	}
}

// affords reports whether there is room for so many tests, texts or nodes, and takes it. A few are free.
func (f *Finder) affords(parts int) bool {
	const free = 64
	if parts > free && parts > f.room {
		return false
	}
	if parts > free {
		f.room -= parts
	}
	return true
}

// Sieves returns some that a condition must each pass, the most promising first.
func (f *Finder) Sieves(condition *expr.Node) []*Sieve {
	if condition.Op == expr.OpAnd && !condition.IsShared() {
		return f.ofAll(condition.Args, true, nil)
	}
	return f.ofTerm(condition, true, nil)
}

// scope is the loops around a term, the outermost first.
type scope []loop

type loop struct{ collection, variable *expr.Node }

// ofTerm returns the sieves of a term that must be true, or false if wanted is false.
func (f *Finder) ofTerm(n *expr.Node, wanted bool, in scope) []*Sieve {
	if len(in) > 0 && n.IsShared() {
		return f.ofWhole(n, wanted, in)
	}
	if len(in) > 0 {
		return f.ofForm(n, wanted, in)
	}
	return f.term(n, wanted).sieves
}

// Term stands for all the conditions that compute the same thing.
type Term struct{ sieves []*Sieve }

// Term takes a condition, or a part of one that is in no loop.
func (f *Finder) Term(n *expr.Node) *Term { return f.term(n, true) }

func (f *Finder) term(n *expr.Node, wanted bool) *Term {
	identity := f.identity(n, strconv.FormatBool(wanted))
	if f.terms[identity] == nil {
		f.terms[identity] = &Term{f.ofForm(n, wanted, nil)}
	}
	return f.terms[identity]
}

func (f *Finder) ofForm(n *expr.Node, wanted bool, in scope) (found []*Sieve) {
	switch {
	case n.IsCall(operators.LogicalNot):
		return f.ofTerm(n.Args[0], !wanted, in)
	case n.Op == expr.OpAnd && wanted, n.Op == expr.OpOr && !wanted:
		found = f.ofAll(n.Args, wanted, in)
	case n.Op == expr.OpAnd, n.Op == expr.OpOr:
		found = f.ofAny(n.Args, wanted, in)
	case n.IsQuantifier() && (n.Name == operators.Exists) == wanted:
		found = f.ofSome(n, wanted, in)
	case n.IsCall(operators.Conditional):
		found = f.ofChoice(n, wanted, in)
	default:
		found = f.ofTest(n, wanted, in)
	}
	if len(found) == 0 || n.IsShared() {
		found = best(slices.Concat(found, f.ofWhole(n, wanted, in)))
	}
	return found
}

// ofWhole makes a term its own source. If many rules have it, it is then worked out once for them all.
func (f *Finder) ofWhole(n *expr.Node, wanted bool, in scope) []*Sieve {
	if n.Type.Kind != expr.KindBool || n.Value != nil {
		return nil
	}
	whole := Test{Lookup: f.source(n, in, plainForm).lookup(Range)}
	if wanted {
		whole.Low, whole.High = 1, 1
	}
	return []*Sieve{{Tests: []Test{whole}, promise: wholeTerm}}
}

// ofAll is for terms that must all be as wanted. It joins the ranges of one value.
func (f *Finder) ofAll(terms []*expr.Node, wanted bool, in scope) (found []*Sieve) {
	isRangeHere := func(s *Sieve) bool {
		return len(s.Tests) == 1 && s.Tests[0].Kind == Range && s.Tests[0].Source.depth == len(in)
	}
	for _, term := range terms {
		for _, s := range f.ofTerm(term, wanted, in) {
			earlier := slices.IndexFunc(found, func(other *Sieve) bool {
				return isRangeHere(s) && isRangeHere(other) && other.Tests[0].Lookup == s.Tests[0].Lookup
			})
			if earlier < 0 {
				found = append(found, s)
				continue
			}
			a, b := found[earlier].Tests[0], s.Tests[0]
			found[earlier] = rangeSieve(a.Lookup, max(a.Low, b.Low), min(a.High, b.High))
		}
		if len(found) > 2*mostSieves {
			found = best(found)
		}
	}
	return best(found)
}

// ofAny is for terms of which one must be as wanted.
func (f *Finder) ofAny(terms []*expr.Node, wanted bool, in scope) []*Sieve {
	if len(terms) > mostTests {
		return nil
	}
	alternatives := make([][]*Sieve, len(terms))
	for i, term := range terms {
		alternatives[i] = f.ofTerm(term, wanted, in)
	}
	return f.either(alternatives)
}

// either joins the best sieve of each alternative, then the second best of each, and so on.
func (f *Finder) either(alternatives [][]*Sieve) (found []*Sieve) {
	choices := 0
	for _, sieves := range alternatives {
		if len(sieves) == 0 {
			return nil
		}
		choices = max(choices, min(len(sieves), mostChoices))
	}
	for choice := range choices {
		chosen, tests := make([]*Sieve, len(alternatives)), 0
		for i, sieves := range alternatives {
			chosen[i] = sieves[min(choice, len(sieves)-1)]
			tests += len(chosen[i].Tests)
		}
		if tests > mostTests || !f.affords(tests) {
			return found
		}
		joined := &Sieve{Tests: make([]Test, 0, tests), promise: narrow}
		for _, s := range chosen {
			joined.Tests = append(joined.Tests, s.Tests...)
			joined.OnlyIfTrue, joined.promise = joined.OnlyIfTrue || s.OnlyIfTrue, min(joined.promise, s.promise)
		}
		found = append(found, joined)
	}
	return found
}

// ofChoice is for test ? first : second, where the branch that is taken must be as wanted.
func (f *Finder) ofChoice(n *expr.Node, wanted bool, in scope) []*Sieve {
	test := n.Args[0]
	// Terms in a loop are not remembered, so there the work would double with each ?: inside a test.
	if test.Type.Kind != expr.KindBool || len(in) > 0 && hasChoice(test) {
		return nil
	}
	// An unknown test makes the whole unknown, whatever the branches say. No value passes this
	// sieve: it is there so that a branch's sieve has the test among its sources.
	ifUnknown := []*Sieve{rangeSieve(f.source(test, in, plainForm).lookup(Range), 1, 0)}
	var alternatives [][]*Sieve
	for i, branch := range n.Args[1:] {
		if branch.Value == types.Bool(!wanted) {
			continue
		}
		ofBranch := f.either([][]*Sieve{f.ofTerm(branch, wanted, in), ifUnknown})
		alternatives = append(alternatives, best(slices.Concat(ofBranch, f.ofTerm(test, i == 0, in))))
	}
	if len(alternatives) == 1 {
		return alternatives[0]
	}
	return f.either(alternatives)
}

// hasChoice does not look into long locals.
func hasChoice(n *expr.Node) bool {
	return n.Value == nil && !n.IsShared() && (n.IsCall(operators.Conditional) || slices.ContainsFunc(n.Args, hasChoice))
}

// ofSome is for a loop in which the body must be as wanted for some item.
func (f *Finder) ofSome(n *expr.Node, wanted bool, in scope) []*Sieve {
	collection, variable, body := f.folded(n.Args[0]), n.Args[1], n.Args[2]
	if collection.Value != nil {
		return f.ofAny(f.unrolled(collection, variable, body), wanted, in)
	}
	inner := in.withLoop(collection)
	found := f.ofTerm(withVariable(body, variable, inner[len(in)].variable), wanted, inner)
	return best(slices.Concat(found, f.ofKept(collection, in)))
}

// ofKept is for a list that must have an item. If it is made by a for with an if, some item must pass that.
func (f *Finder) ofKept(list *expr.Node, in scope) []*Sieve {
	switch {
	case list.Op != expr.OpLoop || list.Args[0].Type.Kind != expr.KindList || list.IsShared():
		return nil
	case list.Name == operators.Filter:
		return f.ofSome(list, true, in)
	}
	return f.ofKept(list.Args[0], in)
}

// unrolled returns the body for each item of a constant list, or nothing if that is too much work.
func (f *Finder) unrolled(list, variable, body *expr.Node) (bodies []*expr.Node) {
	if len(list.Args) > mostTests || !f.affords(len(list.Args)*body.Size) {
		return nil
	}
	for _, item := range list.Args {
		bodies = append(bodies, withVariable(body, variable, item))
	}
	return bodies
}

// withLoop adds one. Its variable is named by its depth, so that loops which differ only in that name have one source.
func (in scope) withLoop(collection *expr.Node) scope {
	variable := expr.Ident("item "+strconv.Itoa(len(in)), collection.Type.Item, collection.Span)
	return append(slices.Clip(in), loop{collection, variable})
}

// withVariable returns a loop's body with a value in place of its variable.
func withVariable(body, variable, value *expr.Node) *expr.Node {
	return body.Substituted(func(found *expr.Node) *expr.Node {
		if found.Name == variable.Name {
			return value
		}
		return found
	})
}

// best sorts a list of its caller's own, and keeps the first few.
func best(sieves []*Sieve) []*Sieve {
	slices.SortStableFunc(sieves, func(a, b *Sieve) int { return cmp.Compare(b.promise, a.promise) })
	return sieves[:min(len(sieves), mostSieves)]
}
