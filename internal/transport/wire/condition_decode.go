package wire

import (
	"github.com/wardpolicy/ward/spec/filter"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// conditionDecoder puts true in place of what it does not understand, as conditionEncoder does.
type conditionDecoder struct{ widened bool }

// condition reads one that lies within so many loops.
func (d *conditionDecoder) condition(message *wardv1.Condition, depth, loops int) filter.Condition {
	c, ok := d.exactly(message, depth, loops)
	if !ok {
		d.widened = true
		return filter.Condition{Op: filter.All}
	}
	return c
}

func (d *conditionDecoder) exactly(message *wardv1.Condition, depth, loops int) (c filter.Condition, ok bool) {
	if depth > maxConditionDepth || refuseUnknown(message) != nil || !hasItsShape(message) {
		return c, false
	}
	c.Op = filter.Op(message.Op - opOffset)
	c.Operands, ok = decodeOperands(message.Operands, depth+1, loops)
	if !ok {
		return c, false
	}
	for _, constant := range message.Values {
		value, kind := decodeConstant(constant)
		if kind != c.Operands[0].Kind {
			return c, false
		}
		c.Values = append(c.Values, value)
	}
	if c.Op == filter.Some || c.Op == filter.Every {
		loops++
	}
	for _, part := range message.Parts {
		c.Parts = append(c.Parts, d.condition(part, depth+1, loops))
	}
	return c, true
}

// hasItsShape reports whether a condition's op is known, and has what that op takes.
func hasItsShape(message *wardv1.Condition) bool {
	parts, operands, values := len(message.GetParts()), len(message.GetOperands()), len(message.GetValues())
	switch op := message.GetOp(); op {
	case wardv1.Condition_OP_ANY, wardv1.Condition_OP_ALL:
		return operands == 0 && values == 0
	case wardv1.Condition_OP_SOME, wardv1.Condition_OP_EVERY:
		return parts == 1 && operands == 1 && values == 0
	case wardv1.Condition_OP_PRESENT, wardv1.Condition_OP_ABSENT, wardv1.Condition_OP_WELL_FORMED:
		return parts == 0 && operands == 1 && values == 0
	case wardv1.Condition_OP_IN, wardv1.Condition_OP_NOT_IN:
		return parts == 0 && operands == 1 && values > 0
	default:
		isComparison := op >= wardv1.Condition_OP_EQUAL && op <= wardv1.Condition_OP_NOT_CONTAINS
		return isComparison && parts == 0 && operands == 2 && values == 0 && message.Operands[0].GetKind() == message.Operands[1].GetKind()
	}
}

// argumentsOf has each form that this release knows, with its number of arguments.
var argumentsOf = map[wardv1.Operand_Form]int{
	wardv1.Operand_FORM_CONSTANT: 0, wardv1.Operand_FORM_ID: 0, wardv1.Operand_FORM_ATTRIBUTE: 0, wardv1.Operand_FORM_ITEM: 0,
	wardv1.Operand_FORM_FIELD: 1, wardv1.Operand_FORM_KEYS: 1, wardv1.Operand_FORM_LENGTH: 1,
	wardv1.Operand_FORM_ENTRY: 2, wardv1.Operand_FORM_SUM: 2, wardv1.Operand_FORM_DIFFERENCE: 2, wardv1.Operand_FORM_DAYS: 2,
}

func decodeOperands(messages []*wardv1.Operand, depth, loops int) (operands []filter.Operand, ok bool) {
	for _, message := range messages {
		arguments, isKnownForm := argumentsOf[message.GetForm()]
		isKnownKind := message.GetKind() >= wardv1.Operand_KIND_STRING && message.GetKind() <= wardv1.Operand_KIND_OBJECT
		if depth > maxConditionDepth || !isKnownForm || !isKnownKind || len(message.Args) != arguments || refuseUnknown(message) != nil {
			return nil, false
		}
		operand := filter.Operand{Form: filter.Form(message.Form), Kind: filter.Kind(message.Kind), Name: message.Name}
		switch operand.Form {
		case filter.Constant:
			var kind filter.Kind
			operand.Value, kind = decodeConstant(message.Value)
			ok = kind == operand.Kind
		case filter.Item:
			operand.Loop, ok = int(message.GetLoop()), message.GetLoop() < uint32(loops)
		default:
			operand.Args, ok = decodeOperands(message.Args, depth+1, loops)
		}
		if !ok {
			return nil, false
		}
		operands = append(operands, operand)
	}
	return operands, true
}

// decodeConstant gives the kind 0 for a constant that it cannot read.
func decodeConstant(message *wardv1.Constant) (filter.Value, filter.Kind) {
	switch value := message.GetValue().(type) {
	case *wardv1.Constant_String_:
		return filter.Value{Text: value.String_}, filter.String
	case *wardv1.Constant_Number:
		return filter.Value{Number: value.Number}, filter.Number
	case *wardv1.Constant_Bool:
		return filter.Value{Bool: value.Bool}, filter.Bool
	case *wardv1.Constant_Date:
		return filter.Value{Text: value.Date}, filter.Date
	case *wardv1.Constant_Timestamp:
		if value.Timestamp.IsValid() {
			return filter.Value{Time: value.Timestamp.AsTime()}, filter.Timestamp
		}
	case *wardv1.Constant_Duration:
		if value.Duration.IsValid() {
			return filter.Value{Duration: value.Duration.AsDuration()}, filter.Duration
		}
	}
	return filter.Value{}, 0
}
