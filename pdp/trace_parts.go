package pdp

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
)

// These keep an explanation short enough to read.
const (
	mostParts     = 5
	deepestPart   = 8
	mostValues    = 20
	longestSource = 200
)

// describe fills in a term's result, and what gave it: the parts of a local, a chain or a loop,
// or else the values that it read.
func (t *tracer) describe(out *explain.Term, n *expr.Node, result termResult, depth int) {
	if t.parts == nil {
		t.parts = newPartRunner(t.frame)
	}
	truth := eval.TruthOf(result.value)
	out.Result = resultOf(truth)
	if depth < deepestPart && !errors.Is(result.err, eval.ErrSpent) {
		t.addParts(out, n, truth, depth)
	}
	if len(out.Because) > 0 {
		return
	}
	t.addValues(out, n.Definition(), nil)
	absent := slices.ContainsFunc(out.Values, func(v explain.Value) bool { return v.Value == "" })
	if result.err != nil && !(absent && strings.HasSuffix(result.err.Error(), " is absent")) {
		out.Cause = text.Shorten(result.err.Error(), 200)
	}
}

// addPart adds a part if it has one of the results, or any if none is given.
func (t *tracer) addPart(out *explain.Term, n *expr.Node, depth int, wanted ...eval.Truth) eval.Truth {
	result := t.parts.run(n)
	truth := eval.TruthOf(result.value)
	if len(out.Because) < mostParts && (len(wanted) == 0 || slices.Contains(wanted, truth)) && !errors.Is(result.err, errEnoughRuns) {
		part := explain.Term{Source: n.HCL(longestSource), Line: out.Line}
		t.describe(&part, n, result, depth+1)
		out.Because = append(out.Because, part)
	}
	return truth
}

func (t *tracer) addParts(out *explain.Term, n *expr.Node, truth eval.Truth, depth int) {
	switch {
	case n.Value != nil:
	case n.Written != "" && n.Local == "":
	case n.Op == expr.OpAnd || n.Op == expr.OpOr:
		for i := 0; i < len(n.Args) && len(out.Because) < mostParts; i++ {
			t.addPart(out, n.Args[i], depth, truth)
		}
	case n.IsQuantifier():
		t.addItem(out, n, truth, depth)
	case n.IsCall(operators.Conditional) && n.Written == "":
		switch t.addPart(out, n.Args[0], depth) {
		case eval.True:
			t.addPart(out, n.Args[1], depth)
		case eval.False:
			t.addPart(out, n.Args[2], depth)
		}
	case n.Local != "":
		t.addPart(out, n.Definition(), depth)
	case n.IsCall(operators.LogicalNot):
		operand := n.Args[0]
		if operand.Local != "" || operand.Op == expr.OpAnd || operand.Op == expr.OpOr || operand.IsQuantifier() {
			t.addPart(out, operand, depth)
		}
	}
}

// conjuncts returns the terms that must all hold for a condition to.
func conjuncts(conditions ...*expr.Node) (terms []*expr.Node) {
	for _, n := range conditions {
		if n != nil && n.Op == expr.OpAnd && n.Local == "" {
			terms = append(terms, conjuncts(n.Args...)...)
		} else if n != nil {
			terms = append(terms, n)
		}
	}
	return terms
}

// addItem explains anytrue or alltrue by one item: the one that decided, or else the nearest.
func (t *tracer) addItem(out *explain.Term, loop *expr.Node, truth eval.Truth, depth int) {
	collection, filter, keyed := loop.LoopParts()
	list := collection
	if keyed {
		list = expr.Call(eval.FuncKeys, expr.ListOf(loop.Args[1].Type), loop.Span, collection)
	}
	items, known := t.parts.run(list).value.(traits.Lister)
	isAny := loop.Name == operators.Exists
	if !known || !isAny && truth == eval.True {
		return
	}
	// For anytrue, an item that the "if" leaves out has failed one more term.
	terms := conjuncts(filter, loop.Args[2])
	decides := expr.And(loop.Span, terms...)
	if !isAny && filter != nil {
		decides = expr.Or(loop.Span, expr.Not(filter, loop.Span), loop.Args[2])
	}
	out.Nearest = isAny && truth == eval.False
	best, least := -1, distance{failures: math.MaxInt}
	for i := 0; i < expr.Length(items) && least.failures > 0 && t.parts.hasRunsLeft(); i++ {
		t.parts.with(loop.Args[1], items.Get(types.Int(i)), func() {
			var d distance
			if out.Nearest {
				d = t.distanceFrom(terms)
			} else if eval.TruthOf(t.parts.run(decides).value) != truth {
				return
			}
			if d.isLess(least) {
				best, least = i, d
			}
		})
	}
	if best < 0 {
		out.Nearest = false
		return
	}
	item, key := items.Get(types.Int(best)), strconv.Itoa(best)
	if keyed {
		key = text.Shorten(expr.Show(item), 100)
	}
	out.Item = collection.HCL(longestSource) + "[" + key + "]"
	wanted := []eval.Truth{eval.False, eval.Unknown}
	if truth == eval.True {
		wanted = nil
	}
	t.parts.with(loop.Args[1], item, func() {
		for _, term := range terms {
			t.addPart(out, term, depth, wanted...)
		}
	})
}

// distance says how far an item is from satisfying a loop's terms.
type distance struct {
	failures int
	// mismatches are the failed tests of equality, which suggest that another item is meant.
	mismatches int
	// left is the number of terms from the first failure on.
	left int
}

func (d distance) isLess(other distance) bool {
	return cmp.Or(cmp.Compare(d.failures, other.failures), cmp.Compare(d.mismatches, other.mismatches), cmp.Compare(d.left, other.left)) < 0
}

func (t *tracer) distanceFrom(terms []*expr.Node) (d distance) {
	for i, term := range terms {
		if eval.TruthOf(t.parts.run(term).value) == eval.True {
			continue
		}
		d.failures++
		d.left = max(d.left, len(terms)-i)
		if term.IsCall(operators.Equals) {
			d.mismatches++
		}
	}
	return d
}

// addValues adds what a term reads: attributes, fields, loops' variables, and the locals and
// their entries that are single values. Inner names the variables of loops inside the term.
func (t *tracer) addValues(out *explain.Term, n *expr.Node, inner []string) {
	isSingle := n.Type.Item == nil && n.Type.Object == nil && n.Type.Kind < expr.KindHierarchy
	switch {
	case len(out.Values) >= mostValues || n.Type.Kind == expr.KindHierarchy:
		return
	case n.Variable != nil && n.Local == "":
		t.addValue(out, t.values(n.Variable)[0])
		return
	case n.Tested() != nil:
		t.addValues(out, expr.Select(n.Args[1], n.Tested(), n.Span), inner)
		return
	case n.Op == expr.OpLoop:
		t.addValues(out, n.Args[0], inner)
		if readsAny(n.Args[0], inner) || !t.isEmptyList(n.Args[0]) {
			t.addValues(out, n.Args[2], append(slices.Clip(inner), n.Args[1].Name))
		}
		return
	case readsAny(n, inner):
	case n.Selected() != nil && n.Local == "", n.Op == expr.OpIdent && n.Type.Kind != expr.KindRaw:
		t.addValue(out, explain.Value{Name: n.HCL(longestSource), Value: shownBriefly(t.parts.run(n).value)})
		return
	case isSingle && (n.Local != "" || n.IsCall(operators.Index) && n.Args[0].Local != ""):
		if value := t.parts.run(n).value; value != nil {
			t.addValue(out, explain.Value{Name: n.HCL(longestSource), Value: shownBriefly(value)})
		}
	}
	if n.Variable != nil {
		t.addValues(out, n.Definition(), inner)
	}
	for i := 0; n.Value == nil && i < len(n.Args); i++ {
		t.addValues(out, n.Args[i], inner)
	}
}

func (t *tracer) isEmptyList(n *expr.Node) bool {
	items, known := t.parts.run(n).value.(traits.Lister)
	return known && expr.Length(items) == 0
}

func (t *tracer) addValue(out *explain.Term, value explain.Value) {
	if !slices.Contains(out.Values, value) {
		out.Values = append(out.Values, value)
	}
}

func readsAny(n *expr.Node, variables []string) bool {
	if len(variables) == 0 {
		return false
	}
	for part := range n.All() {
		if part.Op == expr.OpIdent && slices.Contains(variables, part.Name) {
			return true
		}
	}
	return false
}

// shownBriefly returns "" for no value.
func shownBriefly(value ref.Val) string {
	const mostShownValues = 1000
	switch {
	case value == nil:
		return ""
	case !expr.Equal(value, value, &expr.Meter{Left: mostShownValues}):
		return "(too long to show)"
	}
	return text.Shorten(expr.Show(value), 200)
}
