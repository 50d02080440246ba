package formula

import (
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// signature is a function of CEL's on arguments of some kinds.
type signature struct {
	name          string
	first, second expr.Kind
}

type meaning struct {
	name   string
	result *expr.Type
}

// meanings are the calls that get a name of their own. Raw CEL's are among them, since an
// argument's kind comes from its term and not from the tree.
var meanings = func() map[signature]meaning {
	const s, number, instant, duration, date = expr.KindString, expr.KindNumber, expr.KindTimestamp, expr.KindDuration, expr.KindDate
	all := map[signature]meaning{
		{operators.Add, s, s}: {Joined, expr.String}, {eval.FuncNFC, s, 0}: {Normalised, expr.String},
		{"lower", s, 0}: {Lower, expr.String}, {"upper", s, 0}: {Upper, expr.String},
		{operators.Add, instant, duration}: {Sum, expr.Timestamp}, {operators.Add, duration, instant}: {Sum, expr.Timestamp},
		{operators.Add, duration, duration}: {Sum, expr.Duration}, {operators.Subtract, duration, duration}: {Difference, expr.Duration},
		{operators.Subtract, instant, duration}: {Difference, expr.Timestamp}, {operators.Subtract, instant, instant}: {Difference, expr.Duration},
		{"hour", instant, s}: {Hour, expr.Number}, {"minute", instant, s}: {Minute, expr.Number},
		{"weekday", instant, s}: {Weekday, expr.String}, {"date", instant, s}: {Day, expr.Date},
		{"days", date, date}: {Days, expr.Number}, {"years", date, date}: {Years, expr.Number},
	}
	for operator, name := range arithmetic {
		all[signature{operator, number, number}] = meaning{name, expr.Number}
	}
	return all
}()

// celNames gives each of those its name in CEL.
var celNames = func() map[string]string {
	names := map[string]string{Keys: eval.FuncKeys}
	for s, m := range meanings {
		names[m.name] = s.name
	}
	return names
}()

// typedCall applies a function to terms of which some are open. It fails if it knows nothing of the result.
func (b *Builder) typedCall(name string, args []*Term) (_ value, ok bool) {
	if len(args) == 0 || len(args) > 2 {
		return nil, false
	}
	s := signature{name: name, first: args[0].Kind()}
	if len(args) == 2 {
		s.second = args[1].Kind()
	}
	switch x := args[0]; {
	case name == "size" && (s.first == expr.KindString || s.first == expr.KindList):
		return always(b.apply(asInt, expr.Raw, b.length(x))), true
	case name == "size" && s.first == expr.KindMap:
		return always(b.apply(asInt, expr.Raw, b.length(b.keys(x)))), true
	case name == eval.FuncKeys && s.first == expr.KindMap && x.IsGiven():
		return always(b.keys(x)), true
	case name == "int" && s.first == expr.KindTimestamp:
		return always(b.apply(asInt, expr.Raw, b.function(Seconds, expr.Number, x)[0].term)), true
	case name == "double" && x.IsCall(asInt):
		return always(x.Args[0]), true
	case (name == "double" || name == eval.FuncFinite) && s.first == expr.KindNumber && (x.IsGiven() || x.IsCall(Length)):
		return always(x), true
	case name == operators.Negate && s.first == expr.KindNumber:
		return b.function(Product, expr.Number, x, numberTerm(-1)), true
	case name == "split" && s.first == expr.KindString && s.second == expr.KindString:
		return always(b.apply(name, expr.ListOf(expr.String), args...)), true
	case name == "days" || name == "years":
		if left, right := alike(args[0], args[1]); left != nil {
			args, s.first, s.second = []*Term{left, right}, left.Kind(), right.Kind()
		}
	}
	m, ok := meanings[s]
	if !ok {
		return nil, false
	}
	if s.first == expr.KindTimestamp && s.second == expr.KindString {
		zone, isKnown := args[1].Text()
		if _, err := eval.LoadZone(zone); !isKnown || err != nil {
			return nil, isKnown
		}
	}
	return b.function(m.name, m.result, args...), true
}

// function is a call of one of the meanings, where that is known.
func (b *Builder) function(name string, result *expr.Type, args ...*Term) value {
	t := b.apply(name, result, args...)
	if t.slope == nil {
		t.slope = b.slopeOf(t)
	}
	when := True
	switch {
	case t.slope != nil && args[t.slope.open].Form == Variable && result.Kind != expr.KindDuration:
		// Like the compiler, this takes it that a step from now stays within the years 1 to 9999.
	case t.slope != nil:
		when = t.slope.domain
	case name == Years:
		when = b.less(args[1], args[0]).Not()
	case name == Day || result == expr.Timestamp || result == expr.Duration:
		when = b.test(Known, t)
	}
	return b.only(when, always(t))
}

func (b *Builder) keys(of *Term) *Term { return b.apply(Keys, expr.ListOf(expr.String), of) }

// length takes a string or a list.
func (b *Builder) length(of *Term) *Term {
	t := b.apply(Length, expr.Number, of)
	if t.nonEmpty == nil && of.Kind() == expr.KindList {
		t.nonEmpty = b.some(b.item(of, of.Type.Item, 0, "item"), True)
	} else if t.nonEmpty == nil {
		t.nonEmpty = b.equal(of, textTerm("")).Not()
	}
	return t
}

// Compute runs a call on values of its arguments, as the engine would. It returns nil if the
// result is unknown. Of the tests that have a name in this package, it takes only those of two strings.
func (b *Builder) Compute(call *Term, args ...ref.Val) ref.Val {
	run := func(name string, args ...ref.Val) ref.Val {
		if args[0] == nil {
			return nil
		}
		return b.applier().Apply(expr.OpCall, name, args...)
	}
	switch name := celNames[call.Name]; {
	case methods[call.Name] != "":
		return b.applier().Apply(expr.OpMethod, methods[call.Name], args...)
	case call.Name == Length:
		return run("double", run("size", args...))
	case call.Name == Seconds:
		return run("double", run("int", args...))
	case call.Name == asInt:
		return run("int", args...)
	case arithmetic[name] != "":
		return run(eval.FuncFinite, run(name, args...))
	case name != "":
		return run(name, args...)
	case call.Source != nil:
		return b.applier().Apply(call.Source.Op, call.Name, args...)
	}
	return run(call.Name, args...)
}
