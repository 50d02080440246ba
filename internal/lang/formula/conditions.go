package formula

import (
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// scope binds the variables of the loops around an expression. Nil has none.
type scope struct {
	name  string
	value value
	outer *scope
	depth int
}

func (s *scope) with(name string, v value) *scope { return &scope{name, v, s, s.loops() + 1} }

// loops returns a depth that is past that of every item in the scope.
func (s *scope) loops() int {
	if s == nil {
		return 0
	}
	return s.depth
}

func (s *scope) find(name string) (_ value, bound bool) {
	for ; s != nil; s = s.outer {
		if s.name == name {
			return s.value, true
		}
	}
	return nil, false
}

// mostSteps bounds the work on one condition. Past it, the whole condition is opaque.
const mostSteps = 300_000

// fewestSteps are what each condition may take once those of [Request.LimitSteps] are spent.
const fewestSteps = 100

// LimitSteps bounds the work on all further conditions together. Past that, all but short ones are opaque.
func (r *Request) LimitSteps(steps int) { r.stepsInAll = steps }

// step reports whether the work may go on. Once it may not, results mean nothing.
func (r *Request) step() bool {
	r.stepsLeft--
	return r.stepsLeft >= 0
}

// Is returns the formula for "the condition has the wanted value". Where the condition is unknown,
// that is false for both. The node must be part of the request's policy, or as long-lived.
func (r *Request) Is(condition *expr.Node, wanted bool) *Formula {
	allowed := min(max(r.stepsInAll, fewestSteps), mostSteps)
	r.stepsLeft = allowed
	f := r.is(condition, nil, wanted)
	r.stepsInAll -= allowed - max(r.stepsLeft, 0)
	if r.stepsLeft >= 0 {
		return f
	}
	return r.truthOf(r.opaque(condition, nil), wanted)
}

// valueOfWhole is [Request.Is] for any other expression.
func (r *Request) valueOfWhole(n *expr.Node) value {
	r.stepsLeft = mostSteps
	if v := r.valueOf(n, nil); r.stepsLeft >= 0 {
		return v
	}
	return r.opaque(n, nil)
}

type question struct {
	node   *expr.Node
	in     *scope
	wanted bool
}

func (r *Request) is(n *expr.Node, in *scope, wanted bool) *Formula {
	if n.Local != "" {
		in = nil // A local reads no loop's variable, so one answer serves all its uses.
	}
	if f := r.answers[question{n, in, wanted}]; f != nil {
		return f
	}
	if !r.step() {
		return False
	}
	var f *Formula
	if result, ok := r.folded(n); ok {
		f = truth(result == types.Bool(wanted))
	} else if isTest(n) {
		f = r.isTestOf(n, in, wanted)
	} else {
		f = r.truthOf(r.valueOf(n, in), wanted)
	}
	if r.stepsLeft >= 0 {
		r.answers[question{n, in, wanted}] = f
	}
	return f
}

func truth(b bool) *Formula { return True.Is(b) }

func (b *Builder) truthOf(v value, wanted bool) *Formula {
	return b.where(v, func(c choice) *Formula {
		switch {
		case c.term.Form == Constant:
			return truth(c.term.Value == types.Bool(wanted))
		case c.term.Kind() == expr.KindBool:
			return b.holds(c.term).Is(wanted)
		}
		// Raw CEL's dyn may be no bool. Its negation is then unknown.
		opposite := b.apply(operators.LogicalNot, expr.Bool, c.term)
		return b.And(b.test(Known, opposite), b.holds(opposite).Is(!wanted))
	})
}

// testArguments has the number of arguments of each call that [Request.isTestOf] takes.
var testArguments = map[string]int{
	operators.LogicalNot: 1, operators.Equals: 2, operators.NotEquals: 2, operators.In: 2,
	operators.Less: 2, operators.LessEquals: 2, operators.Greater: 2, operators.GreaterEquals: 2,
	"startsWith": 2, "endsWith": 2, "contains": 2, "matches": 2, "cidrcontains": 2, "containsall": 2, "containsany": 2, "within": 3,
}

func isTest(n *expr.Node) bool {
	switch n.Op {
	case expr.OpAnd, expr.OpOr, expr.OpHas:
		return true
	case expr.OpLoop:
		return n.Name == operators.Exists || n.Name == operators.All
	case expr.OpCall, expr.OpMethod:
		return n.IsCall(operators.Conditional) && n.Type.Kind == expr.KindBool || len(n.Args) > 0 && testArguments[n.Name] == len(n.Args)
	}
	return false
}

func (r *Request) isTestOf(n *expr.Node, in *scope, wanted bool) *Formula {
	switch {
	case n.Op == expr.OpAnd || n.Op == expr.OpOr:
		return r.chain(n, in, wanted)
	case n.Op == expr.OpHas:
		return r.isKnown(r.read(n.Variable)).Is(wanted)
	case n.Op == expr.OpLoop:
		return r.quantifier(n, in, wanted)
	}
	switch n.Name {
	case operators.LogicalNot:
		return r.is(n.Args[0], in, !wanted)
	case operators.Conditional:
		branch := func(taken bool, result *expr.Node) *Formula {
			if when := r.is(n.Args[0], in, taken); when != False {
				return r.And(when, r.is(result, in, wanted))
			}
			return False
		}
		return r.Or(branch(true, n.Args[1]), branch(false, n.Args[2]))
	case operators.In:
		return r.membership(n, in, wanted)
	case "containsall", "containsany":
		return r.overlap(n, in, wanted)
	case "within":
		return r.within(n, in, wanted)
	}
	return r.relate(r.valueOf(n.Args[0], in), r.valueOf(n.Args[1], in), func(a, b choice) *Formula {
		if f := r.relation(n.Name, r.asDeclared(a), r.asDeclared(b), wanted); f != nil {
			return f
		}
		return r.truthOf(r.call(n, []choice{a, b}), wanted)
	})
}

func (r *Request) chain(n *expr.Node, in *scope, wanted bool) *Formula {
	needsAll := (n.Op == expr.OpAnd) == wanted
	parts := make([]*Formula, len(n.Args))
	// A part that reads nothing open may settle the chain, and then no other need be built.
	for i, part := range n.Args {
		if part.Local != "" {
			continue // Its answer is shared.
		}
		if result, ok := r.folded(part); ok && r.step() {
			parts[i] = truth(result == types.Bool(wanted)).Is(needsAll)
		}
		if parts[i] == False {
			return False.Is(needsAll)
		}
	}
	for i, part := range n.Args {
		if parts[i] == nil {
			parts[i] = r.is(part, in, wanted).Is(needsAll)
		}
		if parts[i] == False {
			return False.Is(needsAll)
		}
	}
	return r.And(parts...).Is(needsAll)
}

// relation returns nil for terms that it cannot reason about.
func (b *Builder) relation(name string, x, y *Term, wanted bool) *Formula {
	var f *Formula
	switch name {
	case operators.Equals:
		f = b.equal(x, y)
	case operators.NotEquals:
		f, wanted = b.equal(x, y), !wanted
	case operators.Less:
		f = b.less(x, y)
	case operators.Greater:
		f = b.less(y, x)
	case operators.GreaterEquals:
		f, wanted = b.less(x, y), !wanted
	case operators.LessEquals:
		f, wanted = b.less(y, x), !wanted
	default:
		return b.textRelation(name, x, y, wanted)
	}
	if f == nil {
		return nil
	}
	return f.Is(wanted)
}
