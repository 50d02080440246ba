package eval

import (
	"context"
	"math"
	"net/netip"

	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/interpreter"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Frame holds one request's values. One goroutine may use it at a time.
type Frame struct {
	// Values has an entry for each variable's slot.
	Values []Value
	// Context, if it is set and has ended, makes the conditions that take a while unknown.
	Context context.Context

	stepsLeft int
	// condition counts the runs. settled is set while the values stay as they are.
	condition int
	settled   bool
	// borrowing are the values that read a map of the caller's.
	borrowing []*Value

	// These are for lowered programs: the loops' variables, the lists being made, the
	// value last taken from a map, and the shared locals that have run.
	items      [maxLoopDepth]string
	boxedItems [maxLoopDepth]ref.Val
	scratch    []string
	entry      Value

	truths sharedResults[Truth]

	// Many conditions work out the same thing from one attribute.
	address   latest[string, netip.Addr]
	lowered   latest[string, string]
	wallClock latest[zoned, wallClock]
	date      latest[day, string]

	// These are for cel-go.
	shared    sharedResults[ref.Val]
	kept      map[*expr.Node]ref.Val
	patterns  map[string]*pattern
	meter     expr.Meter
	execution interpreter.ExecutionFrame
}

// latest remembers a pure function's last result.
type latest[In comparable, Out any] struct {
	in    In
	out   Out
	known bool
}

func (l *latest[In, Out]) of(in In, compute func(In) Out) Out {
	if !l.known || l.in != in {
		l.in, l.out, l.known = in, compute(in), true
	}
	return l.out
}

// NewFrame returns a frame in which everything is absent.
func NewFrame(slots int) *Frame {
	frame := &Frame{Values: make([]Value, slots), truths: sharedResults[Truth]{}, shared: sharedResults[ref.Val]{}, kept: map[*expr.Node]ref.Val{}}
	frame.patterns = map[string]*pattern{}
	frame.execution.Activation = activation{frame}
	return frame
}

func (f *Frame) abandoned() bool { return f.Context != nil && f.Context.Err() != nil }

// Set gives a slot a request's value, if it fits the type. The slot may go on reading the caller's map, until [Frame.Release].
func (f *Frame) Set(slot int, t *expr.Type, raw any) *expr.Mismatch {
	value := &f.Values[slot]
	mismatch := value.Set(t, raw)
	if value.entries != nil {
		f.borrowing = append(f.borrowing, value)
	}
	return mismatch
}

// Settle promises that no value will change until [Frame.Release], so that a long local
// runs once for all the conditions that use it.
func (f *Frame) Settle() {
	f.forgetLocals()
	f.settled = true
}

func (f *Frame) forgetLocals() {
	if len(f.truths)+len(f.shared) > 0 {
		clear(f.truths)
		clear(f.shared)
	}
}

// begin starts a condition that has so many steps.
func (f *Frame) begin(steps int) {
	f.stepsLeft = steps
	f.condition++
	if !f.settled {
		f.forgetLocals()
	}
}

// sharedResults holds those of the long locals that have run.
type sharedResults[T any] map[*Program]sharedResult[T]

type sharedResult[T any] struct {
	value T
	// steps is what it took, and paidBy the last condition that was charged for them.
	steps, paidBy int
}

// of runs a local unless its result is known. Each condition pays for it once all the same.
func (results sharedResults[T]) of(f *Frame, local *Program, run func() T) T {
	result, known := results[local]
	switch {
	case known && result.paidBy == f.condition:
		return result.value
	case known && result.steps <= f.stepsLeft:
		f.stepsLeft -= result.steps
	default:
		before := f.stepsLeft
		result.value = run()
		result.steps = before - f.stepsLeft
		if f.stepsLeft < 0 {
			result.steps = math.MaxInt // It was cut short, so another condition must run it again.
		}
	}
	result.paidBy = f.condition
	results[local] = result
	return result.value
}

// Release lets go of all that belongs to the request's caller, who may then change it.
func (f *Frame) Release() {
	for _, value := range f.borrowing {
		value.state, value.entries = state{}, nil
	}
	f.borrowing, f.Context, f.settled = f.borrowing[:0], nil, false
}

// CopyFrom takes another frame's values, and shares nothing that either will change.
func (f *Frame) CopyFrom(other *Frame) {
	for i := range other.Values {
		from, to := &other.Values[i], &f.Values[i]
		// A long collection is converted once, and then shared, however often it is copied.
		if from.kind == expr.KindMap || from.kind == expr.KindList && !from.pending && len(from.strings.Items) > expr.ShortList {
			from.SetBoxed(from.Boxed())
		}
		own := to.own
		*to = *from
		if from.kind == expr.KindList && !from.pending && from.strings == &from.own {
			own.Reset(append(own.Items[:0], from.own.Items...))
			to.strings = &to.own
		}
		to.own, to.entries = own, nil
	}
}
