package solver

import (
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/sat"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
)

// gate is a formula with particular items, and the variable that stands for it in sat.
type gate struct {
	variable sat.Lit
	// op is And, with parts; Holds, with a test; or Some, with a search.
	op     formula.Op
	parts  []literal
	test   *node
	search *search
}

// literal is a gate or its negation.
type literal struct {
	*gate
	holds bool
}

func (l literal) not() literal { return literal{l.gate, !l.holds} }

// is returns the literal, or its negation if wanted is false.
func (l literal) is(wanted bool) literal { return literal{l.gate, l.holds == wanted} }

func (l literal) lit() sat.Lit {
	if l.holds {
		return l.variable
	}
	return l.variable.Not()
}

func (s *Solver) newGate(g *gate) literal {
	s.steps--
	g.variable = s.sat.NewVar()
	return literal{g, true}
}

// isTrue is by sat's last model, in which a newer gate is neither true nor false.
func (s *Solver) isTrue(l literal) bool { return s.sat.Assigned(l.variable) && s.sat.Value(l.lit()) }

// require adds a clause, which must be true of every request.
func (s *Solver) require(clause ...literal) {
	lits := make([]sat.Lit, len(clause))
	for i, l := range clause {
		lits[i] = l.lit()
	}
	s.steps -= len(lits)
	s.sat.Add(lits...)
}

func (s *Solver) and(parts ...literal) literal {
	all := s.newGate(&gate{op: formula.And, parts: parts})
	someFails := []literal{all}
	for _, part := range parts {
		s.require(all.not(), part)
		someFails = append(someFails, part.not())
	}
	s.require(someFails...)
	return all
}

func (s *Solver) or(parts ...literal) literal {
	opposites := make([]literal, len(parts))
	for i, part := range parts {
		opposites[i] = part.not()
	}
	return s.and(opposites...).not()
}

// instance is a formula, with the items that it reads.
type instance struct {
	formula *formula.Formula
	items   string
}

func (s *Solver) encode(f *formula.Formula, items *binding) literal {
	switch {
	case f == formula.True:
		return s.truth
	case f.Op == formula.Or || f.Op == formula.Fails || f.Op == formula.Every:
		return s.encode(f.Not(), items).not()
	case f.Op == formula.Holds:
		return s.atom(s.ground(f.Term, items))
	}
	key := instance{f, items.key(f.Items)}
	if known := s.gates[key]; known != nil {
		return literal{known, true}
	}
	var encoded literal
	if f.Op == formula.Some {
		encoded = s.newGate(&gate{op: formula.Some, search: newSearch(f, items, s.ground(f.Term.Args[0], items))})
	} else {
		parts := make([]literal, len(f.Parts))
		for i, part := range f.Parts {
			parts[i] = s.encode(part, items)
		}
		encoded = s.and(parts...)
	}
	s.gates[key] = encoded.gate
	return encoded
}

// atom is true if a bool node is.
func (s *Solver) atom(test *node) literal {
	if isComparison(test) && (test.args[0].isConstant() && test.args[len(test.args)-1].isConstant()) {
		return s.truth.is(compares(test, test.args[0].value, test.args[len(test.args)-1].value))
	}
	if subject := testedAgainstConstants(test); subject != nil && subject.isConstant() {
		return s.truth.is(s.passes(test, subject.value)) // A loop has come to a key that some condition names.
	}
	if (test.isCall(formula.Equal) || test.isCall(formula.Less)) && test.args[0] == test.args[1] {
		return s.truth.is(test.isCall(formula.Equal))
	}
	if test.gate == nil {
		test.gate = s.newGate(&gate{op: formula.Holds, test: test}).gate
		s.relateToOthers(test)
	}
	return literal{test.gate, true}
}

func (s *Solver) less(a, b *node) literal { return s.atom(s.call(formula.Less, expr.Bool, a, b)) }

func (s *Solver) present(path *node) literal { return s.atom(s.call(formula.Present, expr.Bool, path)) }

func (s *Solver) wellFormed(n *node) literal { return s.atom(s.call(formula.WellFormed, expr.Bool, n)) }

// equal takes two scalars of one kind, or one and a constant.
func (s *Solver) equal(a, b *node) literal {
	switch {
	case a.kind() != expr.KindBool:
		return s.atom(s.equality(a, b, nil))
	case b.isConstant():
		return s.atom(a).is(b.value == types.True)
	}
	return s.same(s.atom(a), s.atom(b))
}

func (s *Solver) same(a, b literal) literal { return s.or(s.and(a, b), s.and(a.not(), b.not())) }
