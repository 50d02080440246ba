package pdp

import (
	"errors"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

const (
	// mostRuns bounds the parts that one explanation runs, and so the items that it looks through.
	mostRuns = 200_000
	// loopSlots is room for the distinct names of loops' variables.
	loopSlots = 64
)

var errEnoughRuns = errors.New("the explanation has looked at enough")

// partRunner runs a part of a condition by itself. The variables of the loops around the
// part get slots of their own.
type partRunner struct {
	frame    *eval.Frame
	slots    map[string]int
	programs map[*expr.Node]*eval.Program
	runs     int
}

func newPartRunner(request *eval.Frame) *partRunner {
	request.Values[model.SlotNow].Time() // Both frames must have one instant.
	r := &partRunner{frame: eval.NewFrame(len(request.Values) + loopSlots), slots: map[string]int{}, programs: map[*expr.Node]*eval.Program{}}
	r.frame.CopyFrom(request)
	r.frame.Settle() // No local reads the variable of a loop around it.
	return r
}

// hasRunsLeft leaves some for the item that a search has found.
func (r *partRunner) hasRunsLeft() bool { return r.runs < mostRuns*9/10 }

func (r *partRunner) run(n *expr.Node) (result termResult) {
	r.runs++
	if r.runs > mostRuns {
		return termResult{err: errEnoughRuns}
	}
	program, done := r.programs[n]
	if !done {
		program, _ = eval.Compile(r.readingSlots(n))
		r.programs[n] = program
	}
	if program == nil {
		return termResult{err: errEnoughRuns}
	}
	result.value, result.err = program.Eval(r.frame)
	// A part that takes long counts for more.
	r.runs += r.frame.StepsTaken() / 10
	return result
}

// with gives a loop's variable a value while use runs.
func (r *partRunner) with(variable *expr.Node, value ref.Val, use func()) {
	if _, named := r.slots[variable.Name]; !named {
		if len(r.slots) == loopSlots {
			return
		}
		r.slots[variable.Name] = len(r.frame.Values) - 1 - len(r.slots)
	}
	slot := &r.frame.Values[r.slots[variable.Name]]
	outer := slot.Boxed()
	slot.SetBoxed(value)
	use()
	slot.SetBoxed(outer)
}

// readingSlots returns a node in which the variables of the loops around it are reads of their slots.
func (r *partRunner) readingSlots(n *expr.Node) *expr.Node {
	return n.Substituted(func(variable *expr.Node) *expr.Node {
		if slot, named := r.slots[variable.Name]; named {
			return expr.Read(&expr.Variable{Field: variable.Name, Slot: slot, Type: variable.Type}, variable.Span)
		}
		return variable
	})
}
