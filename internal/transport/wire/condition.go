package wire

import (
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/wardpolicy/ward/spec/filter"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// maxConditionDepth bounds the nesting of conditions and operands together. It keeps a reply
// within the 100 levels that most protobuf libraries accept.
const maxConditionDepth = 90

// The API's enums are numbered as package filter's constants are. Its ops are one higher, since
// filter.Any is 0, which protobuf keeps for "unspecified".
const opOffset = 1

// conditionEncoder puts true in place of what it cannot write. A condition has no NOT, so that
// only ever admits more rows.
type conditionEncoder struct{ widened bool }

func (e *conditionEncoder) condition(c filter.Condition, depth int) *wardv1.Condition {
	message, ok := e.exactly(c, depth)
	if !ok {
		e.widened = true
		return &wardv1.Condition{Op: wardv1.Condition_OP_ALL}
	}
	return message
}

func (e *conditionEncoder) exactly(c filter.Condition, depth int) (_ *wardv1.Condition, ok bool) {
	if depth == maxConditionDepth && len(c.Parts) > 0 {
		return nil, false
	}
	message := &wardv1.Condition{Op: wardv1.Condition_Op(c.Op) + opOffset}
	message.Operands, ok = encodeOperands(c.Operands, depth+1)
	if !ok {
		return nil, false
	}
	for _, value := range c.Values {
		constant, ok := encodeConstant(c.Operands[0].Kind, value)
		if !ok {
			return nil, false
		}
		message.Values = append(message.Values, constant)
	}
	for _, part := range c.Parts {
		message.Parts = append(message.Parts, e.condition(part, depth+1))
	}
	return message, true
}

func encodeOperands(operands []filter.Operand, depth int) (messages []*wardv1.Operand, ok bool) {
	for _, operand := range operands {
		if depth > maxConditionDepth {
			return nil, false
		}
		message := &wardv1.Operand{Form: wardv1.Operand_Form(operand.Form), Kind: wardv1.Operand_Kind(operand.Kind), Name: operand.Name}
		switch operand.Form {
		case filter.Constant:
			message.Value, ok = encodeConstant(operand.Kind, operand.Value)
		case filter.Item:
			message.Loop, ok = new(uint32(operand.Loop)), true
		default:
			message.Args, ok = encodeOperands(operand.Args, depth+1)
		}
		if !ok {
			return nil, false
		}
		messages = append(messages, message)
	}
	return messages, true
}

func encodeConstant(kind filter.Kind, value filter.Value) (_ *wardv1.Constant, ok bool) {
	switch kind {
	case filter.String:
		return &wardv1.Constant{Value: &wardv1.Constant_String_{String_: value.Text}}, utf8.ValidString(value.Text)
	case filter.Number:
		return &wardv1.Constant{Value: &wardv1.Constant_Number{Number: value.Number}}, true
	case filter.Bool:
		return &wardv1.Constant{Value: &wardv1.Constant_Bool{Bool: value.Bool}}, true
	case filter.Timestamp:
		instant := timestamppb.New(value.Time)
		return &wardv1.Constant{Value: &wardv1.Constant_Timestamp{Timestamp: instant}}, instant.IsValid()
	case filter.Date:
		return &wardv1.Constant{Value: &wardv1.Constant_Date{Date: value.Text}}, true
	case filter.Duration:
		return &wardv1.Constant{Value: &wardv1.Constant_Duration{Duration: durationpb.New(value.Duration)}}, true
	}
	return nil, false
}
