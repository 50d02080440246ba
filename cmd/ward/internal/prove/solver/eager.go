package solver

import (
	"slices"
	"sort"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
)

// This file tells sat what is plain about a new test, so that it need not find that out by trial:
// a thousand rules may each compare one attribute with another constant.

// testsOnNode are those of one node against constants.
type testsOnNode struct {
	equalities, others []*node
	// anyEqual is implied by each of the equalities.
	anyEqual literal
	// bounds are in rising order.
	bounds []bound
	// types is set for a path. It has the nodes at that place that are tested for being well formed.
	types []*node
}

// bound is "below limit", or "at most limit".
type bound struct {
	limit   ref.Val
	orEqual bool
	literal
}

// mostPairs bounds the clauses between a node's equalities and its other tests.
const mostPairs = 100_000

func (s *Solver) relateToOthers(test *node) {
	own := literal{test.gate, true}
	switch {
	case test.isCall(formula.WellFormed):
		s.prefer(own)
		s.relateTypes(test.args[0])
	case test.isCall(formula.Known), test.isCall(formula.IsAddress), test.isCall(formula.OnlyFields):
		s.prefer(own)
	}
	subject := testedAgainstConstants(test)
	if subject == nil {
		return
	}
	on := &subject.tests
	pair := func(equality, other *node) {
		if len(on.equalities)*len(on.others) <= mostPairs {
			s.require(literal{equality.gate, false}, literal{other.gate, s.passes(other, equality.args[1].value)})
		}
	}
	if !test.isCall(formula.Equal) {
		on.others = append(on.others, test)
		for _, equality := range on.equalities {
			pair(equality, test)
		}
		if test.isCall(formula.Less) {
			s.placeBound(subject, test)
		}
		return
	}
	on.equalities = append(on.equalities, test)
	for _, other := range on.others {
		pair(test, other)
	}
	if on.anyEqual.gate == nil {
		on.anyEqual = own
		return
	}
	s.require(on.anyEqual.not(), own.not())
	on.anyEqual = s.or(on.anyEqual, own)
}

func (s *Solver) placeBound(subject, test *node) {
	b := bound{test.args[1].value, false, literal{test.gate, true}}
	if test.args[0].isConstant() {
		b = bound{test.args[0].value, true, literal{test.gate, false}}
	}
	bounds := subject.tests.bounds
	at := sort.Search(len(bounds), func(i int) bool {
		order := formula.Compare(bounds[i].limit, b.limit)
		return order > 0 || order == 0 && bounds[i].orEqual
	})
	if at > 0 {
		s.require(bounds[at-1].not(), b.literal)
	}
	if at < len(bounds) {
		s.require(b.not(), bounds[at].literal)
	}
	subject.tests.bounds = slices.Insert(bounds, at, b)
	if usual := usualValue(subject); isOrdered(subject.kind()) && isFarFetched(b.limit, subject.kind()) {
		s.prefer(b.is(formula.Compare(usual, b.limit) < 0))
	}
}

// relateTypes is for a node that is tested for being well formed. Two policies may give its place different types.
func (s *Solver) relateTypes(n *node) {
	if n.path == nil || n.args[0].kind() == expr.KindList {
		return
	}
	s.require(s.wellFormed(n).not(), s.present(n.path))
	for _, other := range n.path.tests.types {
		if jsonKind(n.kind()) != jsonKind(other.kind()) {
			s.require(s.wellFormed(n).not(), s.wellFormed(other).not())
		}
	}
	n.path.tests.types = append(n.path.tests.types, n)
}

// jsonKind is equal for kinds that a request may write alike.
func jsonKind(kind expr.Kind) expr.Kind {
	switch kind {
	case expr.KindTimestamp, expr.KindDate, expr.KindDuration:
		return expr.KindString
	case expr.KindObject:
		return expr.KindMap
	}
	return kind
}
