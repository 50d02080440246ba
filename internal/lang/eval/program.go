// Package eval runs the trees of package expr. It checks a tree with CEL's checker, lowers
// the common shapes to Go closures, and leaves the rest to cel-go.
package eval

import (
	"errors"
	"sync"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/interpreter"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Program is checked CEL, ready to run. It is safe for concurrent use.
type Program struct {
	// One of these is set if it is lowered to Go.
	test   test
	number operand[float64]
	text   operand[string]
	// terms are the parts of test, if it is joined by &&.
	terms  []test
	shapes Shapes
	custom bool

	// A lowered program is planned for cel-go only if that is ever needed.
	source   *expr.Node
	planning sync.Once
	plan     cel.Program
}

// Compile checks the expression with CEL's checker, and makes it ready. Complaints
// point at the HCL that the faulty node came from.
func Compile(n *expr.Node) (*Program, diag.List) {
	c, tree := check(n)
	if len(c.problems) > 0 {
		return nil, c.problems
	}
	p := &Program{source: n}
	if p.lower() {
		return p, nil
	}
	var err error
	if p.planning.Do(func() { p.plan, err = plan(c, tree) }); err != nil {
		c.problems.Errorf(n.Span, "CEL: %v", err)
		return nil, c.problems
	}
	return p, nil
}

// Custom returns a program whose [Program.Test] is a function in place of the condition. The function
// may run other programs on the frame.
func Custom(condition *expr.Node, holds func(*Frame) bool) *Program {
	return &Program{source: condition, custom: true, test: func(f *Frame) Truth {
		result := holds(f)
		f.stepsLeft = loweredSteps // A program that it ran may have spent them.
		return truth(result)
	}}
}

// IsCustom reports whether [Custom] made the program, so that its source does not say what it gives.
func (p *Program) IsCustom() bool { return p.custom }

func (p *Program) lower() bool {
	var l lowering
	switch kind := p.source.Type.Kind; {
	case p.source.Op == expr.OpAnd && !p.source.IsShared() && l.plain(p.source, expr.KindBool):
		l.use(shapeAnd)
		p.terms = l.tests(p.source.Args)
		p.test = chain(p.terms, False, True)
	case kind == expr.KindNumber:
		p.number = l.number(p.source)
	case kind == expr.KindString:
		p.text = l.text(p.source)
	default:
		p.test = l.test(p.source)
	}
	p.shapes = l.shapes
	if l.failed {
		p.test, p.terms, p.number, p.text, p.shapes = nil, nil, nil, nil, 0
	}
	return !l.failed
}

func plan(c *builder, tree *ast.AST) (cel.Program, error) {
	return standard().PlanProgram(tree, cel.CustomDecoratorV2(c.decorate))
}

// run has cel-go run the program.
func (p *Program) run(execution *interpreter.ExecutionFrame) (ref.Val, error) {
	p.planning.Do(func() { p.plan, _ = plan(check(p.source)) })
	if p.plan == nil {
		return nil, errors.New("CEL cannot plan this condition")
	}
	value, _, err := p.plan.Eval(execution)
	if err != nil {
		return nil, err
	}
	return value, nil
}

// Share compiles a large expression once for all that will contain it, so that a
// long local costs its length, not its length for each rule that uses it. One with a
// loop is shared too, so that it runs once however often a condition uses it.
func Share(n *expr.Node) (*expr.Node, diag.List) {
	if n.Shared != nil || n.Size <= checkedAtOnce && !n.Has(expr.OpLoop) {
		return n, nil
	}
	program, problems := Compile(n)
	if program == nil {
		return nil, problems
	}
	shared := *n
	shared.Shared = program
	return &shared, nil
}

// Eval returns the program's value, or why it is unknown. It always goes through cel-go.
func (p *Program) Eval(frame *Frame) (ref.Val, error) {
	if frame.abandoned() {
		frame.giveUp()
		return nil, frame.Context.Err()
	}
	frame.begin(MaxLoopSteps)
	if len(frame.kept)+len(frame.patterns) > 0 {
		clear(frame.patterns)
		clear(frame.kept)
	}
	return p.run(&frame.execution)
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
	if p.test != nil && frame.beginLowered() {
		if result := p.test(frame); frame.stepsLeft >= 0 {
			return result
		}
	}
	return p.testInCEL(frame)
}

func (p *Program) testInCEL(frame *Frame) Truth {
	value, _ := p.Eval(frame)
	return TruthOf(value)
}

// Number runs a program that gives a number. If it is unknown, Eval says why.
func (p *Program) Number(frame *Frame) (n float64, known bool) {
	if p.number != nil && frame.beginLowered() {
		n, known = p.number(frame)
		if frame.stepsLeft >= 0 {
			return n, known
		}
	}
	value, _ := p.Eval(frame)
	result, known := value.(types.Double)
	return float64(result), known
}

// Text runs a program that gives a string.
func (p *Program) Text(frame *Frame) (s string, known bool) {
	if p.text != nil && frame.beginLowered() {
		if s, known = p.text(frame); known && frame.stepsLeft >= 0 {
			return s, true
		}
	}
	value, _ := p.Eval(frame)
	result, known := value.(types.String)
	return string(result), known
}

// TruthOf returns Unknown for anything but a bool.
func TruthOf(value ref.Val) Truth {
	if b, ok := value.(types.Bool); ok {
		return truth(bool(b))
	}
	return Unknown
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

// Source returns what was compiled.
func (p *Program) Source() *expr.Node { return p.source }
