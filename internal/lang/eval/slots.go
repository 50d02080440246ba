package eval

import (
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
	"github.com/google/cel-go/interpreter"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// decorate makes variables read their slots, and all work count its steps.
func (b *builder) decorate(planned interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	id := planned.ID()
	duties := b.duties[id]
	// The planner comes back with the same id when it indexes a part.
	b.duties[id] &^= wholeLoop
	if n := b.variables[id]; n != nil {
		delete(b.variables, id)
		planned = readVariable(id, n)
	}
	if call, isCall := planned.(interpreter.InterpretableCall); isCall {
		run, err := ownImplementation(call)
		if err != nil {
			return nil, err
		}
		if run != nil {
			planned = makeCall(call, run)
		}
	}
	if literal, ok := planned.(interpreter.InterpretableConstructor); ok && literal.Type() == types.MapType {
		planned = checkKeys(literal, len(literal.InitVals())/2)
	}
	attribute, isAttribute := planned.(interpreter.InterpretableAttribute)
	if duties&loopTest != 0 {
		planned = countStep(planned)
	}
	if duties&wholeLoop != 0 {
		planned = failWhenSpent(planned)
	}
	if duties&kept != 0 {
		planned = keep(planned, b.origins[id])
	}
	if duties&loopedOver != 0 {
		planned = inKeyOrder(planned)
	}
	if duties&(readThrough|searched|readIfAString|copied) != 0 {
		planned = chargeByLength(planned, duties)
	}
	if run, wrapped := planned.(*step); wrapped && isAttribute {
		return attributeStep{attribute, run}, nil
	}
	return planned, nil
}

// step is a part of a program that Ward runs itself.
type step struct {
	id   int64
	exec func(*interpreter.ExecutionFrame) ref.Val
}

func (s *step) ID() int64                                  { return s.id }
func (s *step) Exec(e *interpreter.ExecutionFrame) ref.Val { return s.exec(e) }
func (s *step) Eval(a interpreter.Activation) ref.Val      { return s.exec(interpreter.AsFrame(a)) }

// attributeStep stays an attribute, which the planner requires of an index.
type attributeStep struct {
	interpreter.InterpretableAttribute
	run *step
}

func (s attributeStep) Exec(e *interpreter.ExecutionFrame) ref.Val { return s.run.Exec(e) }

// readShared runs a local once, however often it is used.
func readShared(id int64, shared *Program) *step {
	return &step{id, func(e *interpreter.ExecutionFrame) ref.Val {
		frame := frameOf(e)
		return frame.shared.of(frame, shared, func() ref.Val {
			value, err := shared.run(e)
			if err != nil {
				return types.NewErrWithNodeID(id, "%w", err)
			}
			if list, ok := value.(traits.Lister); ok {
				return expr.Hashed(list)
			}
			return value
		})
	}}
}

func keep(part interpreter.InterpretableV2, n *expr.Node) *step {
	return &step{part.ID(), func(e *interpreter.ExecutionFrame) ref.Val {
		value := part.Exec(e)
		frameOf(e).kept[n] = value
		return value
	}}
}

// inKeyOrder is for a map that raw CEL has built, which would be visited in Go's order.
func inKeyOrder(collection interpreter.InterpretableV2) *step {
	return &step{collection.ID(), func(e *interpreter.ExecutionFrame) ref.Val {
		value := collection.Exec(e)
		if _, isMap := value.(traits.Mapper); isMap {
			return mapKeys(value)
		}
		return value
	}}
}

func readVariable(id int64, n *expr.Node) *step {
	if n.Shared != nil {
		return readShared(id, n.Shared.(*Program))
	}
	if n.Reuses != nil {
		return &step{id, func(e *interpreter.ExecutionFrame) ref.Val { return frameOf(e).kept[n.Reuses] }}
	}
	slot := n.Variable.Slot
	if n.Op == expr.OpHas {
		return &step{id, func(e *interpreter.ExecutionFrame) ref.Val { return types.Bool(frameOf(e).Values[slot].Present()) }}
	}
	// cel-go writes an id into an error that has none, which would be a data race.
	absent := types.NewErrWithNodeID(id, "%s is absent", n.Variable.Name())
	return &step{id, func(e *interpreter.ExecutionFrame) ref.Val {
		if value := frameOf(e).Values[slot].Boxed(); value != nil {
			return value
		}
		return absent
	}}
}
