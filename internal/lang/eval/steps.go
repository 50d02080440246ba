package eval

import (
	"errors"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
	"github.com/google/cel-go/interpreter"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// A condition's work is counted in steps, so that no request can make it run without bound.
// cel-go's own cost limit is ten times as slow, and quadratic in a loop's length.
const (
	// MaxLoopSteps bounds the work of one condition; past it, what takes steps is unknown.
	MaxLoopSteps = 1_000_000
	// A step is a loop's turn, or about as much other work: this much text, or so many
	// values copied or compared. The first few values of a comparison are free.
	bytesPerStep  = expr.BytesPerValue
	valuesPerStep = 8
	freeValues    = 32
)

// ErrSpent is why a condition that is past the limit is unknown.
var ErrSpent = errors.New("the condition is past the limit of 1,000,000 steps")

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
		return types.WrapErr(ErrSpent)
	}}
}

// chargeByLength counts the hidden loop of a function that reads through its argument. The
// function does not run once the steps are spent.
func chargeByLength(argument interpreter.InterpretableV2, duties duty) *step {
	return &step{argument.ID(), func(e *interpreter.ExecutionFrame) ref.Val {
		value := argument.Exec(e)
		cost := costOf(value, duties)
		if cost == 0 {
			return value
		}
		frame := frameOf(e)
		frame.stepsLeft -= cost
		if frame.stepsLeft < 0 {
			return types.WrapErr(ErrSpent)
		}
		return value
	}}
}

func costOf(value ref.Val, duties duty) int {
	switch v := value.(type) {
	case types.String:
		return len(v) / bytesPerStep
	case types.Bytes:
		return len(v) / bytesPerStep
	case traits.Mapper, traits.Lister:
		length := expr.Length(v.(traits.Sizer))
		_, isMap := v.(traits.Mapper)
		_, isHashed := v.(*expr.LongList)
		switch {
		case duties&readThrough != 0 && (isMap || length > expr.ShortList):
			return length
		case duties&searched != 0 && !isMap && !isHashed && length > expr.ShortList:
			return length
		case duties&copied != 0:
			return length / valuesPerStep
		}
	}
	return 0
}

// metered runs a comparison or a search, and takes steps for the values that it visits.
func metered(test func(arguments, *expr.Meter) bool) implementation {
	return func(f *Frame, args arguments) ref.Val {
		allowed := f.openMeter()
		if result := test(args, &f.meter); f.closeMeter(allowed) {
			return types.Bool(result)
		}
		return types.WrapErr(ErrSpent)
	}
}

// openMeter allows the values that the remaining steps pay for, and the free ones.
func (f *Frame) openMeter() (allowed int) {
	allowed = max(f.stepsLeft, 0) * valuesPerStep
	f.meter.Left = allowed + freeValues
	return allowed
}

// closeMeter takes the steps, and reports whether there were enough.
func (f *Frame) closeMeter(allowed int) bool {
	if f.meter.Left < 0 {
		f.stepsLeft = -1
		return false
	}
	f.stepsLeft -= max(allowed-f.meter.Left, 0) / valuesPerStep
	return true
}

// StepsTaken returns those of the last [Program.Eval].
func (f *Frame) StepsTaken() int { return MaxLoopSteps - max(f.stepsLeft, 0) }
