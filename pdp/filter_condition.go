package pdp

import (
	"math"
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/spec/filter"
)

// A condition is a tree, where a formula may use one part many times. Past these sizes the rest is widened.
const (
	mostConditions = 20_000
	mostOperands   = 200_000
)

// conditionWriter turns a formula into a filter's condition. It puts true for what that cannot say.
type conditionWriter struct {
	// loops has the items of those around the part that is being written, the outermost first.
	loops              []*formula.Term
	conditions, values int
	widened            bool
}

func conditionOf(f *formula.Formula) (_ filter.Condition, exact bool) {
	var w conditionWriter
	condition := w.write(f)
	return condition, !w.widened || isConstant(condition, filter.Any)
}

// isConstant reports whether a condition is true, with [filter.All], or false, with [filter.Any].
func isConstant(c filter.Condition, op filter.Op) bool { return c.Op == op && len(c.Parts) == 0 }

func (w *conditionWriter) write(f *formula.Formula) filter.Condition {
	w.conditions++
	var c filter.Condition
	ok := w.conditions <= mostConditions
	switch {
	case !ok:
	case f.Op == formula.And:
		c = w.chain(filter.All, f.Essential())
	case f.Op == formula.Or:
		c = w.chain(filter.Any, f.Parts)
	case f.Op == formula.Some || f.Op == formula.Every:
		c, ok = w.loop(f)
	default:
		c, ok = w.test(f.Term, f.Op == formula.Holds)
	}
	if !ok {
		w.widened = true
		return filter.Condition{Op: filter.All}
	}
	return c
}

// chain joins the tests of one term against constants: x == "a" || x == "b" is one In.
func (w *conditionWriter) chain(op filter.Op, parts []*formula.Formula) filter.Condition {
	joinable, joinedOp, decisive := formula.Holds, filter.In, filter.All
	if op == filter.All {
		joinable, joinedOp, decisive = formula.Fails, filter.NotIn, filter.Any
	}
	chain := filter.Condition{Op: op}
	places := map[*formula.Term]int{}
	for i, part := range parts {
		var tested *formula.Term
		if part.Op == joinable && constantsIn(part.Term) != nil && w.values <= mostOperands {
			tested = part.Term.Args[0]
		}
		if place, seen := places[tested]; seen {
			first := &chain.Parts[place]
			if first.Op != joinedOp {
				first.Op, first.Operands, first.Values = joinedOp, first.Operands[:1], []filter.Value{first.Operands[1].Value}
				first.Values = slices.Grow(first.Values, min(len(parts)-i, 64))
			}
			first.Values = w.appendValues(first.Values, constantsIn(part.Term))
			continue
		}
		switch c := w.write(part); {
		case isConstant(c, decisive):
			return c
		case c.Op == op:
			chain.Parts = append(chain.Parts, c.Parts...)
		default:
			if tested != nil {
				places[tested] = len(chain.Parts)
			}
			chain.Parts = append(chain.Parts, c)
		}
	}
	if len(chain.Parts) == 1 {
		return chain.Parts[0]
	}
	return chain
}

// constantsIn returns those of which a test says that its first argument is one, or nil.
func constantsIn(test *formula.Term) []ref.Val {
	switch {
	case test.IsCall(formula.Among):
		return test.Choices
	case test.IsCall(formula.Equal) && test.Args[1].Form == formula.Constant:
		return []ref.Val{test.Args[1].Value}
	}
	return nil
}

func (w *conditionWriter) loop(f *formula.Formula) (_ filter.Condition, ok bool) {
	list, ok := w.operands(f.Term.Args[0])
	if !ok {
		return filter.Condition{}, false
	}
	w.loops = append(w.loops, f.Term)
	body := w.write(f.Parts[0])
	w.loops = w.loops[:len(w.loops)-1]
	op := map[formula.Op]filter.Op{formula.Some: filter.Some, formula.Every: filter.Every}[f.Op]
	return filter.Condition{Op: op, Operands: list, Parts: []filter.Condition{body}}, true
}

// testOps has, for each test, the form for where it holds and that for where it fails.
var testOps = map[string][2]filter.Op{
	formula.Present: {filter.Present, filter.Absent}, formula.Among: {filter.In, filter.NotIn},
	formula.Equal: {filter.Equal, filter.NotEqual}, formula.Less: {filter.Less, filter.GreaterOrEqual},
	formula.StartsWith: {filter.StartsWith, filter.NotStartsWith}, formula.EndsWith: {filter.EndsWith, filter.NotEndsWith},
	formula.Contains: {filter.Contains, filter.NotContains},
}

func (w *conditionWriter) test(t *formula.Term, holds bool) (c filter.Condition, ok bool) {
	ops, isPlain := testOps[t.Name]
	args := t.Args
	switch {
	case t.Form != formula.Call:
		c.Op = filter.Equal
		c.Operands, ok = w.operands(t, &formula.Term{Type: expr.Bool, Value: types.Bool(holds)})
		return c, ok
	case t.Name == formula.WellFormed:
		c.Op = filter.WellFormed
		c.Operands, ok = w.operands(args...)
		return c, ok && holds
	case t.Name == formula.OnlyFields:
		c, ok = w.onlyFields(t)
		return c, ok && holds
	case t.Name == formula.Known:
		// What a condition can compute is never unknown.
		_, ok = w.operands(args...)
		return filter.Condition{Op: map[bool]filter.Op{true: filter.All, false: filter.Any}[holds]}, ok
	case !isPlain, t.Name == formula.Less && args[0].Kind() == expr.KindString, w.values+len(t.Choices) > mostOperands:
		return c, false
	case t.Name == formula.Less && args[0].Form == formula.Constant:
		ops, args = [2]filter.Op{filter.Greater, filter.LessOrEqual}, []*formula.Term{args[1], args[0]}
	}
	c.Op, c.Values = ops[1], w.appendValues(nil, t.Choices)
	if holds {
		c.Op = ops[0]
	}
	c.Operands, ok = w.operands(args...)
	return c, ok
}

func (w *conditionWriter) onlyFields(t *formula.Term) (_ filter.Condition, ok bool) {
	if t.Args[0].Form == formula.Root {
		return filter.Condition{Op: filter.All}, true // A row gives only the declared attributes.
	}
	object, ok := w.operands(t.Args[0])
	var isDeclared filter.Condition
	if len(t.Choices) > 0 {
		key := filter.Operand{Form: filter.Item, Kind: filter.String, Loop: len(w.loops)}
		isDeclared = filter.Condition{Op: filter.In, Operands: []filter.Operand{key}, Values: w.appendValues(nil, t.Choices)}
	}
	keys := filter.Operand{Form: filter.Keys, Kind: filter.List, Args: object}
	return filter.Condition{Op: filter.Every, Operands: []filter.Operand{keys}, Parts: []filter.Condition{isDeclared}}, ok
}

var (
	operandKinds = map[expr.Kind]filter.Kind{
		expr.KindString: filter.String, expr.KindNumber: filter.Number, expr.KindBool: filter.Bool, expr.KindTimestamp: filter.Timestamp,
		expr.KindDate: filter.Date, expr.KindDuration: filter.Duration, expr.KindList: filter.List, expr.KindMap: filter.Map, expr.KindObject: filter.Object,
	}
	operandCalls = map[string]filter.Form{
		formula.Keys: filter.Keys, formula.Length: filter.Length, formula.Days: filter.Days, formula.Sum: filter.Sum, formula.Difference: filter.Difference,
	}
)

func (w *conditionWriter) operands(terms ...*formula.Term) (operands []filter.Operand, ok bool) {
	for _, t := range terms {
		operand, ok := w.operand(t)
		if !ok {
			return nil, false
		}
		operands = append(operands, operand)
	}
	return operands, true
}

func (w *conditionWriter) operand(t *formula.Term) (o filter.Operand, ok bool) {
	w.values++
	o.Kind = operandKinds[t.Kind()]
	switch t.Form {
	case formula.Constant:
		o.Form, o.Value = filter.Constant, filterValue(t.Value)
		return o, o.Kind != 0 && o.Kind < filter.List
	case formula.Variable:
		o.Form = filter.ID // Nothing else is open.
		return o, true
	case formula.Item:
		o.Form = filter.Item
		for i, item := range w.loops {
			if item == t {
				o.Loop = i
			}
		}
		return o, true
	case formula.Field:
		o.Form, o.Name = filter.Field, t.Name
		if t.Args[0].Form == formula.Root {
			o.Form = filter.Attribute
			return o, true
		}
	case formula.Entry:
		o.Form = filter.Entry
	case formula.Call:
		o.Form = operandCalls[t.Name]
		if (o.Form == filter.Sum || o.Form == filter.Difference) && (o.Kind != filter.Number || slices.ContainsFunc(t.Args, isHuge)) {
			return o, false
		}
	}
	if o.Form == 0 || w.values > mostOperands {
		return o, false
	}
	o.Args, ok = w.operands(t.Args...)
	return o, ok
}

// isHuge holds for a constant with which a sum might overflow.
func isHuge(t *formula.Term) bool {
	n, _ := t.Value.(types.Double)
	return math.Abs(float64(n)) > 1e100
}

func (w *conditionWriter) appendValues(values []filter.Value, constants []ref.Val) []filter.Value {
	w.values += len(constants)
	for _, constant := range constants {
		values = append(values, filterValue(constant))
	}
	return values
}

func filterValue(constant ref.Val) (v filter.Value) {
	switch c := constant.(type) {
	case types.String:
		v.Text = string(c)
	case types.Double:
		v.Number = float64(c)
	case types.Bool:
		v.Bool = bool(c)
	case types.Timestamp:
		v.Time = c.UTC()
	case types.Duration:
		v.Duration = c.Duration
	}
	return v
}
