package sqlfilter

import (
	"errors"
	"fmt"
	"slices"

	"github.com/wardpolicy/ward/spec/filter"
)

// checkCondition refuses a tree that breaks the rules of package filter, so that the writer may
// rely on them. Loops counts those around the condition.
func checkCondition(c filter.Condition, loops int) error {
	if !hasItsShape(c) {
		return fmt.Errorf("operator %d is unknown, or has the wrong parts or operands", c.Op)
	}
	for _, operand := range c.Operands {
		if err := checkOperand(operand, loops); err != nil {
			return err
		}
	}
	if c.Op == filter.Some || c.Op == filter.Every {
		loops++
	}
	for _, part := range c.Parts {
		if err := checkCondition(part, loops); err != nil {
			return err
		}
	}
	return nil
}

func hasItsShape(c filter.Condition) bool {
	switch c.Op {
	case filter.Any, filter.All:
		return len(c.Operands) == 0
	case filter.Some, filter.Every:
		return len(c.Parts) == 1 && areOf(c.Operands, filter.List)
	case filter.Present, filter.Absent, filter.WellFormed:
		return len(c.Operands) == 1
	case filter.In, filter.NotIn:
		return len(c.Operands) == 1 && isScalar(c.Operands[0].Kind) && len(c.Values) > 0
	case filter.Equal, filter.NotEqual, filter.Less, filter.LessOrEqual, filter.Greater, filter.GreaterOrEqual:
		if len(c.Operands) != 2 {
			return false
		}
		kind := c.Operands[0].Kind
		unordered := kind == filter.String || kind == filter.Bool
		return isScalar(kind) && kind == c.Operands[1].Kind && (!unordered || c.Op == filter.Equal || c.Op == filter.NotEqual)
	case filter.StartsWith, filter.NotStartsWith, filter.EndsWith, filter.NotEndsWith, filter.Contains, filter.NotContains:
		return areOf(c.Operands, filter.String, filter.String)
	}
	return false
}

func checkOperand(o filter.Operand, loops int) error {
	if o.Kind < filter.String || o.Kind > filter.Object || !hasItsArguments(o, loops) {
		return fmt.Errorf("an operand of form %d and kind %d is unknown, or has the wrong arguments", o.Form, o.Kind)
	}
	var err error
	for _, argument := range o.Args {
		err = errors.Join(err, checkOperand(argument, loops))
	}
	return err
}

func hasItsArguments(o filter.Operand, loops int) bool {
	switch o.Form {
	case filter.Constant, filter.ID:
		return isScalar(o.Kind)
	case filter.Attribute:
		return o.Name != "" && !hasNUL(o.Name)
	case filter.Item:
		return o.Loop >= 0 && o.Loop < loops
	case filter.Field:
		return areOf(o.Args, filter.Object)
	case filter.Entry:
		return areOf(o.Args, filter.Map, filter.String) || areOf(o.Args, filter.List, filter.Number) && o.Args[1].Form == filter.Constant
	case filter.Keys:
		return o.Kind == filter.List && (areOf(o.Args, filter.Map) || areOf(o.Args, filter.Object))
	case filter.Length:
		return o.Kind == filter.Number && (areOf(o.Args, filter.String) || areOf(o.Args, filter.List))
	case filter.Sum, filter.Difference:
		return o.Kind == filter.Number && areOf(o.Args, filter.Number, filter.Number)
	case filter.Days:
		return o.Kind == filter.Number && areOf(o.Args, filter.Date, filter.Date)
	}
	return false
}

func areOf(operands []filter.Operand, kinds ...filter.Kind) bool {
	return slices.EqualFunc(operands, kinds, func(o filter.Operand, kind filter.Kind) bool { return o.Kind == kind })
}

func isScalar(kind filter.Kind) bool {
	return kind != filter.List && kind != filter.Map && kind != filter.Object
}
