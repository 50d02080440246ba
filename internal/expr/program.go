package expr

import (
	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/interpreter"

	"github.com/wardpolicy/ward/internal/diag"
)

// Program is checked CEL, ready to run. It is safe for concurrent use.
type Program struct{ planned cel.Program }

// Compile checks the expression with CEL's checker, and plans it. Complaints
// point at the HCL that the faulty node came from.
func Compile(n *Node) (*Program, diag.List) {
	c, tree := check(n)
	if len(c.problems) > 0 {
		return nil, c.problems
	}
	planned, err := standard().PlanProgram(tree, cel.CustomDecoratorV2(c.decorate), cel.OptimizeRegex(interpreter.MatchesRegexOptimization))
	if err != nil {
		c.problems.Errorf(n.Span, "CEL: %v", err)
		return nil, c.problems
	}
	return &Program{planned}, nil
}

// Share compiles a large expression once for all that will contain it, so that a
// long local costs its length, not its length for each rule that uses it. One with a
// loop is shared too, so that it runs once however often a condition uses it.
func Share(n *Node) (*Node, diag.List) {
	if n.shared != nil || n.Size <= checkedAtOnce && !n.Has(OpLoop) {
		return n, nil
	}
	program, problems := Compile(n)
	if program == nil {
		return nil, problems
	}
	shared := *n
	shared.shared = program
	return &shared, nil
}

// Eval returns the program's value, or why it is unknown.
func (p *Program) Eval(frame *Frame) (ref.Val, error) {
	frame.stepsLeft = MaxLoopSteps
	if len(frame.shared)+len(frame.kept) > 0 {
		clear(frame.shared)
		clear(frame.kept)
	}
	value, _, err := p.planned.Eval(&frame.execution)
	if err != nil {
		return nil, err
	}
	return value, nil
}

// Truth is the result of a condition.
type Truth uint8

// The three results.
const (
	Unknown Truth = iota
	False
	True
)

// Test runs a condition.
func (p *Program) Test(frame *Frame) Truth {
	value, _ := p.Eval(frame)
	return TruthOf(value)
}

// TruthOf returns Unknown for anything but a bool.
func TruthOf(value ref.Val) Truth {
	if b, ok := value.(types.Bool); !ok {
		return Unknown
	} else if b {
		return True
	}
	return False
}

// Frame holds one request's values. One goroutine may use it at a time.
type Frame struct {
	// Values has an entry for each variable's slot; nil is absent.
	Values []ref.Val

	stepsLeft int
	shared    map[*Program]ref.Val
	kept      map[*Node]ref.Val
	execution interpreter.ExecutionFrame
}

// NewFrame returns a frame in which everything is absent.
func NewFrame(slots int) *Frame {
	frame := &Frame{Values: make([]ref.Val, slots), shared: map[*Program]ref.Val{}, kept: map[*Node]ref.Val{}}
	frame.execution.Activation = activation{frame}
	return frame
}

// activation lets the nodes of slots.go find the frame from inside a loop.
type activation struct{ frame *Frame }

const frameName = "the frame"

func (a activation) ResolveName(name string) (any, bool) { return a.frame, name == frameName }
func (a activation) Parent() interpreter.Activation      { return nil }

func frameOf(execution *interpreter.ExecutionFrame) *Frame {
	if direct, ok := execution.Activation.(activation); ok {
		return direct.frame
	}
	frame, _ := execution.ResolveName(frameName)
	return frame.(*Frame)
}
