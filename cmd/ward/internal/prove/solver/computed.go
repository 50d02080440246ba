package solver

import (
	"cmp"
	"maps"
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Reasoning takes a computed node for one more open value, which can only make more things seem
// possible. So before a model is a request, values must be found that compute to what it says.

// isComputed holds for a node whose value follows from its arguments' in a way that constraints do not ensure.
func isComputed(n *node) bool {
	switch {
	case n.form != formula.Call:
		return n.form == formula.Opaque
	case n.isCall(formula.Less):
		return n.args[0].kind() == expr.KindString && testedAgainstConstants(n) == nil
	case n.isCall(formula.Length):
		return n.args[0].kind() == expr.KindString
	}
	return !isConstraint(n) && !slices.Contains(structuralCalls, n.name)
}

var structuralCalls = []string{formula.Present, formula.WellFormed, formula.OnlyFields, formula.Claims, formula.Known, formula.Keys}

func readsComputed(n *node) bool {
	return isComputed(n) && measured(n) == nil || slices.ContainsFunc(n.args, readsComputed)
}

// compute returns nil if the node is unknown, or one of its arguments is.
func (m *model) compute(n *node, valueOf func(*node) ref.Val) ref.Val {
	args := make([]ref.Val, len(n.args))
	for i, arg := range n.args {
		args[i] = valueOf(arg)
		if args[i] == nil {
			return nil
		}
	}
	m.steps -= 10
	if n.isCall(formula.Less) {
		return types.Bool(compares(n, args[0], args[1]))
	}
	return m.builder.Compute(n.term, args...)
}

// realise changes the model's values so that computed nodes have those that it gives them.
// It returns the groups of tests for which it finds none, or is not sure.
func (m *model) realise() (unrealised [][]constraint) {
	var tests []constraint
	for _, c := range m.tests {
		if isConstraint(c.test) || isComputed(c.test) || c.test.isCall(formula.Known) {
			tests = append(tests, c)
		}
	}
	for _, n := range m.touched {
		if isComputed(n) && n.kind() == expr.KindList {
			// This stands in for the searches, so that the list falls in a group.
			tests = append(tests, constraint{m.call(formula.Known, expr.Bool, n), true})
		}
	}
	for _, group := range connected(tests, true) {
		r := m.newRealisation(group)
		if len(r.order) > 0 && (!r.from(0, r.constraints) || r.isRough) {
			unrealised = append(unrealised, group)
		}
	}
	return unrealised
}

// realisation is a search for the values of one group. It fixes the nodes that others are computed
// from, one at a time, and leaves the rest to the constraints.
type realisation struct {
	*model
	constraints []constraint
	// order has the computed nodes and their open arguments, each after those that it is computed from.
	order     []*node
	constants []ref.Val
	fixed     map[*node]ref.Val
	triesLeft int
	// isRough is set if some list has been checked only in part.
	isRough bool
}

func (m *model) newRealisation(group []constraint) *realisation {
	const mostTries = 400
	r := &realisation{model: m, fixed: map[*node]ref.Val{}, triesLeft: mostTries}
	seen := map[*node]bool{}
	var visit func(n *node, isArgument bool)
	visit = func(n *node, isArgument bool) {
		if n.isConstant() && !seen[n] {
			seen[n], r.constants = true, append(r.constants, n.value)
		}
		if seen[n] || n.form == formula.Opaque || !isComputed(n) && (!isArgument || !n.isScalar() || n.kind() == expr.KindBool) {
			return
		}
		seen[n] = true
		for _, arg := range n.args {
			if isComputed(n) {
				visit(arg, true)
			}
		}
		r.order = append(r.order, n)
	}
	for _, c := range group {
		if isConstraint(c.test) {
			r.constraints = append(r.constraints, c)
		}
		visit(c.test, false)
		for _, arg := range c.test.args {
			visit(arg, false)
		}
	}
	return r
}

// from fixes the nodes from a place in the order on, and gives the model the values if it can.
func (r *realisation) from(place int, constraints []constraint) bool {
	r.triesLeft--
	values := map[*node]ref.Val{}
	for _, group := range connected(constraints, false) {
		found := r.satisfy(group)
		if found.verdict != possible {
			return false
		}
		maps.Copy(values, found.values)
	}
	if place == len(r.order) {
		maps.Copy(r.values, values)
		return true
	}
	n := r.order[place]
	current := func(n *node) ref.Val {
		if fixed, isFixed := r.fixed[n]; isFixed {
			return fixed
		}
		return cmp.Or(values[n], r.valueOf(n))
	}
	try := func(v ref.Val) bool {
		r.fixed[n] = v
		defer delete(r.fixed, n)
		if v == nil || !n.isScalar() || n.kind() == expr.KindBool {
			return r.from(place+1, constraints)
		}
		if s, isText := v.(types.String); isText && text.NFC(string(s)) != string(s) {
			return r.mayBe(n, v) && r.from(place+1, constraints) // Constraints know only strings in NFC.
		}
		return r.from(place+1, append(slices.Clip(constraints), constraint{r.equality(n, r.constant(v), nil), true}))
	}
	var candidates []ref.Val
	if isComputed(n) {
		result := r.compute(n, current)
		if !r.fits(n, result) {
			return false
		}
		candidates = append(candidates, result)
	}
	if !isComputed(n) || measured(n) != nil && r.fixed[measured(n)] == nil {
		candidates = append(candidates, r.candidates(n, current(n))...)
	}
	return slices.ContainsFunc(candidates, func(v ref.Val) bool { return r.triesLeft > 0 && r.steps >= 0 && try(v) })
}

// fits reports whether a computed node's result is what the model says, where no constraint will check that.
func (r *realisation) fits(n *node, result ref.Val) bool {
	if isKnown, isSaid := r.testOf(formula.Known, n); isSaid && isKnown != (result != nil) {
		return false
	}
	switch {
	case result == nil:
		return true
	case n.kind() == expr.KindBool:
		return r.values[n] == nil || r.values[n] == result
	case n.kind() == expr.KindList && r.lists[n] != nil && n.of.Item.Kind == expr.KindString:
		// Its other items are not checked, so the engine may still refuse it.
		r.isRough = true
		made, isList := result.(traits.Lister)
		return isList && !slices.ContainsFunc(r.lists[n].live, func(e element) bool { return !expr.Contains(made, r.valueOf(e.item), nil) })
	}
	return true
}

// fact says what a computed node gives for some values of its arguments.
type fact struct {
	arguments, result literal
}

// learnFacts tells sat what the unrealised nodes give for the model's values, and has it try those
// values again. It reports whether it has learnt anything.
func (q *question) learnFacts(m *model, unrealised [][]constraint) (learnt bool) {
	if q.facts >= mostFacts {
		return false
	}
	q.facts++
	q.preferred = nil
	for _, group := range unrealised {
		actual := map[*node]ref.Val{}
		valueOf := func(n *node) ref.Val {
			if isComputed(n) && n.form != formula.Opaque {
				return actual[n]
			}
			return m.valueOf(n)
		}
		for _, n := range m.newRealisation(group).order {
			if !isComputed(n) {
				continue
			}
			actual[n] = m.compute(n, valueOf)
			isSettled := slices.ContainsFunc(n.facts, func(f fact) bool { return m.holds(f.arguments) })
			if f, ok := m.factAbout(n, valueOf); ok && !isSettled {
				q.require(f.arguments.not(), f.result)
				n.facts, q.preferred, learnt = append(n.facts, f), append(q.preferred, f.arguments.lit()), true
			}
		}
	}
	return learnt
}

// factAbout fails unless the node's open arguments are scalars, and its value is one or a short list of them.
func (m *model) factAbout(n *node, valueOf func(*node) ref.Val) (_ fact, ok bool) {
	var arguments []literal
	for _, arg := range n.args {
		if arg.isConstant() {
			continue
		}
		if !arg.isScalar() || valueOf(arg) == nil {
			return fact{}, false
		}
		if n.term.Source != nil && (valueOf(arg) == types.Double(0) || arg.kind() == expr.KindTimestamp && !arg.isGiven()) {
			return fact{}, false // Raw CEL can tell equal values apart: 0 from -0, and one instant in two zones.
		}
		arguments = append(arguments, m.equal(arg, m.constant(valueOf(arg))))
	}
	result, known := valueOf(n), m.atom(m.call(formula.Known, expr.Bool, n))
	says := []literal{known.is(result != nil)}
	switch items, isList := result.(traits.Lister); {
	case result == nil:
	case n.isScalar():
		says = append(says, m.equal(n, m.constant(result)))
	case isList && n.isCall("split") && expr.Length(items) <= longestClosure:
		m.addClosure(n, expr.Length(items))
		says = append(says, m.equal(m.lengthOf(n), m.number(expr.Length(items))))
		for i := range expr.Length(items) {
			says = append(says, m.equal(m.position(n, i).item, m.constant(items.Get(types.Int(i)))))
		}
	default:
		return fact{}, false
	}
	return fact{m.and(arguments...), m.and(says...)}, true
}

// suspects returns the tests that are most likely to be why the engine did not bear a model out.
func (m *model) suspects(unrealised [][]constraint) (found []constraint) {
	for _, tests := range [][]constraint{slices.Concat(unrealised...), m.tests} {
		for _, c := range tests {
			if c.test.gate != nil && m.marked[c.test.gate] && readsComputed(c.test) {
				found = append(found, c)
			}
		}
		if len(found) > 0 {
			return found
		}
	}
	return m.tests
}
