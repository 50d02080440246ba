package eval

import (
	"cmp"
	"net/netip"
	"strings"
	"time"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// The common shapes of checked CEL are lowered to Go closures, which must give what
// cel-go would. Where that takes care, as near the limit on loop steps or the ends of
// time, a closure gives up, and cel-go runs the whole program instead.

// test is a lowered condition, and operand any other lowered expression. The bool is
// false if the value is unknown.
type (
	test           func(*Frame) Truth
	operand[T any] func(*Frame) (T, bool)
)

const (
	maxLoopDepth = 4
	// loweredSteps is far enough below MaxLoopSteps that the two ways of counting need not agree.
	loweredSteps = MaxLoopSteps / 10
)

// beginLowered reports whether to run a closure. It looks at the context only after a
// condition that took a while.
func (f *Frame) beginLowered() bool {
	const aWhile = 1000
	if f.stepsLeft < loweredSteps-aWhile && f.abandoned() {
		return false
	}
	f.begin(loweredSteps)
	f.scratch = f.scratch[:0]
	return true
}

func (f *Frame) giveUp() { f.stepsLeft = -1 }

// lowering lowers one program.
type lowering struct {
	// loops names the variables of the enclosing loops.
	loops  []string
	shapes Shapes
	failed bool
}

func (l *lowering) use(s shape) { l.shapes |= 1 << s }

// require fails the whole lowering unless a thing holds. It reports whether to go on.
func (l *lowering) require(holds bool) bool {
	l.failed = l.failed || !holds
	return !l.failed
}

// plain requires a node to be of a kind, and to be run afresh wherever it stands.
func (l *lowering) plain(n *expr.Node, kind expr.Kind) bool {
	return l.require((n.Type.Kind == kind || kind == expr.KindString && n.Type.IsText()) && !n.Kept && n.Reuses == nil && (n.Shared == nil || kind == expr.KindBool))
}

func truth(holds bool) Truth {
	if holds {
		return True
	}
	return False
}

// both is a strict test of two operands. Like cel-go, it runs the second even if the first is unknown.
func both[A, B any](a operand[A], b operand[B], holds func(A, B) bool) test {
	return func(f *Frame) Truth {
		x, xKnown := a(f)
		y, yKnown := b(f)
		if !xKnown || !yKnown {
			return Unknown
		}
		return truth(holds(x, y))
	}
}

func one[A any](a operand[A], holds func(A) Truth) test {
	return func(f *Frame) Truth {
		if x, known := a(f); known {
			return holds(x)
		}
		return Unknown
	}
}

func (l *lowering) test(n *expr.Node) test {
	if !l.plain(n, expr.KindBool) {
		return nil
	}
	if constant, ok := n.Value.(types.Bool); ok {
		result := truth(bool(constant))
		return func(*Frame) Truth { return result }
	}
	switch {
	case n.Shared != nil:
		return l.sharedTest(n)
	case n.Op == expr.OpRead:
		l.use(shapeFlag)
		slot := n.Variable.Slot
		return func(f *Frame) Truth {
			if v := &f.Values[slot]; v.Present() {
				return truth(v.number != 0)
			}
			return Unknown
		}
	case n.Op == expr.OpHas:
		l.use(shapeHas)
		slot := n.Variable.Slot
		return func(f *Frame) Truth { return truth(f.Values[slot].Present()) }
	case n.Op == expr.OpAnd:
		l.use(shapeAnd)
		return chain(l.tests(n.Args), False, True)
	case n.Op == expr.OpOr:
		l.use(shapeOr)
		return chain(l.tests(n.Args), True, False)
	case n.Op == expr.OpLoop && n.Name == operators.All:
		l.use(shapeAll)
		return l.quantifier(n, False, True)
	case n.Op == expr.OpLoop && n.Name == operators.Exists:
		l.use(shapeExists)
		return l.quantifier(n, True, False)
	case n.Op == expr.OpMethod && len(n.Args) == 2:
		return l.stringMethod(n)
	case n.Op == expr.OpCall:
		return l.testCall(n)
	}
	return asTest(unboxed(l.structured(n), unboxBool))
}

// sharedTest uses the closure that a long local has already, once for a condition.
func (l *lowering) sharedTest(n *expr.Node) test {
	l.use(shapeShared)
	shared := n.Shared.(*Program)
	l.shapes |= shared.shapes
	l.failed = shared.test == nil
	return func(f *Frame) Truth { return f.truths.of(f, shared, func() Truth { return shared.test(f) }) }
}

func (l *lowering) tests(terms []*expr.Node) []test {
	tests := make([]test, len(terms))
	for i, term := range terms {
		tests[i] = l.test(term)
	}
	return tests
}

func chain(tests []test, decisive, otherwise Truth) test {
	return func(f *Frame) Truth {
		result := otherwise
		for _, term := range tests {
			if got := term(f); got == decisive {
				return decisive
			} else if got == Unknown {
				result = Unknown
			}
		}
		return result
	}
}

var opposite = [...]Truth{Unknown: Unknown, False: True, True: False}

func (l *lowering) testCall(n *expr.Node) test {
	switch n.Name {
	case operators.LogicalNot:
		l.use(shapeNot)
		inner := l.test(n.Args[0])
		return func(f *Frame) Truth { return opposite[inner(f)] }
	case operators.Conditional:
		return asTest(choice(l, n, l.boolean))
	case operators.Index:
		if isPlainEntry(n) {
			return asTest(entry(l, n, func(v *Value) bool { return v.number != 0 }))
		}
	case "within":
		return l.within(n)
	case operators.Equals, operators.NotEquals, operators.Less, operators.LessEquals, operators.Greater, operators.GreaterEquals:
		return l.comparison(n)
	case operators.In:
		return l.membership(n)
	case "containsall", "containsany":
		return l.overlap(n)
	case "cidrcontains":
		literal, _ := n.Args[0].Text()
		if network, err := ParseCIDR(literal); err == nil {
			l.use(shapeCIDR)
			ip := l.text(n.Args[1])
			return func(f *Frame) Truth {
				s, known := ip(f)
				if address := f.address.of(s, parseAddress); known && address.IsValid() {
					return truth(InNetwork(network, address))
				}
				return Unknown
			}
		}
	}
	return asTest(unboxed(l.structured(n), unboxBool))
}

func parseAddress(s string) netip.Addr {
	address, _ := netip.ParseAddr(s) // The zero address is not valid.
	return address
}

func asTest(b operand[bool]) test { return one(b, truth) }

func (l *lowering) boolean(n *expr.Node) operand[bool] {
	inner := l.test(n)
	return func(f *Frame) (bool, bool) {
		result := inner(f)
		return result == True, result != Unknown
	}
}

// relations give each comparison's result for less, equal and greater.
var relations = map[string][3]bool{
	operators.Equals: {false, true, false}, operators.NotEquals: {true, false, true},
	operators.Less: {true, false, false}, operators.LessEquals: {true, true, false},
	operators.Greater: {false, false, true}, operators.GreaterEquals: {false, true, true},
}

func (l *lowering) comparison(n *expr.Node) test {
	left, right, holds := n.Args[0], n.Args[1], relations[n.Name]
	isEquality := holds[0] == holds[2]
	switch kind := left.Type.Kind; {
	case kind == expr.KindString && isEquality:
		l.use(shapeTextEquality)
		return l.textEquality(left, right, holds[1])
	case kind == expr.KindDate:
		l.use(shapeDateOrder)
		return both(l.text(left), l.text(right), func(a, b string) bool { return holds[strings.Compare(a, b)+1] })
	case kind == expr.KindBool && isEquality:
		l.use(shapeBoolEquality)
		return both(l.boolean(left), l.boolean(right), func(a, b bool) bool { return a == b == holds[1] })
	case kind == expr.KindNumber:
		l.use(shapeNumberOrder)
		return l.numberOrder(left, right, holds)
	case kind == expr.KindTimestamp:
		l.use(shapeTimeOrder)
		return both(l.instant(left), l.instant(right), func(a, b time.Time) bool { return holds[a.Compare(b)+1] })
	case kind == expr.KindDuration:
		l.use(shapeDurationOrder)
		return both(l.duration(left), l.duration(right), func(a, b time.Duration) bool { return holds[cmp.Compare(a, b)+1] })
	}
	l.failed = true
	return nil
}

func (l *lowering) numberOrder(left, right *expr.Node, holds [3]bool) test {
	a, b := l.number(left), l.number(right)
	bound, isConstant := right.Value.(types.Double)
	if left.Op != expr.OpRead || !isConstant {
		return both(a, b, func(a, b float64) bool { return holds[cmp.Compare(a, b)+1] })
	}
	l.use(shapeNumberAgainstConstant)
	slot := left.Variable.Slot
	return func(f *Frame) Truth {
		if v := &f.Values[slot]; v.Present() {
			return truth(holds[cmp.Compare(v.number, float64(bound))+1])
		}
		return Unknown
	}
}

func (l *lowering) textEquality(left, right *expr.Node, equal bool) test {
	a, b := l.text(left), l.text(right)
	if l.failed || len(l.loops) > 0 || left.Op != expr.OpRead {
		return both(a, b, func(a, b string) bool { return a == b == equal })
	}
	// These two are most of all conditions, so they read their slots themselves.
	slot := left.Variable.Slot
	if constant, ok := right.Text(); ok {
		l.use(shapeTextIsConstant)
		return func(f *Frame) Truth {
			if v := &f.Values[slot]; v.Present() {
				return truth(v.text == constant == equal)
			}
			return Unknown
		}
	} else if right.Op == expr.OpRead {
		l.use(shapeTextIsAttribute)
		other := right.Variable.Slot
		return func(f *Frame) Truth {
			if v, w := &f.Values[slot], &f.Values[other]; v.Present() && w.Present() {
				return truth(v.text == w.text == equal)
			}
			return Unknown
		}
	}
	return both(a, b, func(a, b string) bool { return a == b == equal })
}

func (l *lowering) stringMethod(n *expr.Node) test {
	subject := l.text(n.Args[0])
	switch n.Name {
	case "startsWith":
		l.use(shapeStartsWith)
		return both(subject, l.text(n.Args[1]), strings.HasPrefix)
	case "endsWith":
		l.use(shapeEndsWith)
		return both(subject, l.text(n.Args[1]), strings.HasSuffix)
	case "contains":
		l.use(shapeSubstring)
		return both(subject, l.text(n.Args[1]), strings.Contains)
	case "matches":
		literal, isConstant := n.Args[1].Text()
		if pattern, err := ownPattern(literal); isConstant && err == nil {
			l.use(shapeMatches)
			return func(f *Frame) Truth {
				if s, known := subject(f); known {
					return truth(pattern.match(f, s))
				}
				return Unknown
			}
		}
	}
	l.failed = true
	return nil
}
