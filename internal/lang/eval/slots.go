package eval

import (
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
	"github.com/google/cel-go/interpreter"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

const (
	// MaxLoopSteps bounds the loops of one condition; past it, a loop is unknown.
	MaxLoopSteps = 1_000_000
	bytesPerStep = 256
)

// decorate makes variables read their slots, and loops count their steps.
// cel-go's own cost limit is ten times as slow, and quadratic in a loop's length.
func (b *builder) decorate(planned interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	id := planned.ID()
	duties := b.duties[id]
	// The planner comes back with the same id when it indexes a part.
	b.duties[id] &^= wholeLoop
	if n := b.variables[id]; n != nil {
		delete(b.variables, id)
		planned = readVariable(id, n)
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
	if duties&(readThrough|searched|readIfAString) != 0 {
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

// readShared runs a local once for a condition, however often it is used.
func readShared(id int64, shared *Program) *step {
	return &step{id, func(e *interpreter.ExecutionFrame) ref.Val {
		frame := frameOf(e)
		value, done := frame.shared[shared]
		if !done {
			var err error
			if value, err = shared.run(e); err != nil {
				value = types.NewErrWithNodeID(id, "%v", err)
			} else if list, ok := value.(traits.Lister); ok {
				value = expr.Hashed(list)
			}
			frame.shared[shared] = value
		}
		return value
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

func countStep(test interpreter.InterpretableV2) *step {
	return &step{test.ID(), func(e *interpreter.ExecutionFrame) ref.Val {
		if TruthOf(test.Exec(e)) == False {
			return types.False
		}
		frame := frameOf(e)
		frame.stepsLeft--
		return types.Bool(frame.stepsLeft >= 0)
	}}
}

func failWhenSpent(loop interpreter.InterpretableV2) *step {
	return &step{loop.ID(), func(e *interpreter.ExecutionFrame) ref.Val {
		if result := loop.Exec(e); frameOf(e).stepsLeft >= 0 {
			return result
		}
		return types.NewErr("the condition is past the limit of 1,000,000 loop steps")
	}}
}

// chargeByLength counts the hidden loop of a function that reads through its
// argument, which a request could otherwise make quadratic.
func chargeByLength(argument interpreter.InterpretableV2, duties duty) *step {
	return &step{argument.ID(), func(e *interpreter.ExecutionFrame) ref.Val {
		value, cost := argument.Exec(e), 0
		switch v := value.(type) {
		case types.String:
			cost = len(v) / bytesPerStep
		case *expr.LongList, traits.Mapper:
			if duties&readThrough != 0 {
				cost = expr.Length(v.(traits.Sizer))
			}
		case traits.Lister:
			if duties&readIfAString == 0 && expr.Length(v) > expr.ShortList {
				cost = expr.Length(v)
			}
		}
		if cost > 0 {
			frameOf(e).stepsLeft -= cost
		}
		return value
	}}
}
