package eval

import (
	"strconv"
	"sync"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Applier runs single functions and operators on values, just as a condition would. It is for one goroutine.
type Applier struct{ frame *Frame }

// NewApplier returns one that is ready.
func NewApplier() *Applier { return &Applier{NewFrame(len(arguments{}))} }

type application struct {
	op        expr.Op
	name      string
	arguments int
}

// applications holds a *Program for each application. Its arguments are the frame's first slots.
var applications sync.Map

// Apply takes [expr.OpCall] or [expr.OpMethod], and a function that has passed CEL's checker with
// so many arguments. It returns nil if the result is unknown.
func (a *Applier) Apply(op expr.Op, name string, args ...ref.Val) ref.Val {
	key := application{op, name, len(args)}
	program, done := applications.Load(key)
	if !done {
		program = key.compile()
		applications.Store(key, program)
	}
	for slot, value := range args {
		a.frame.Values[slot].SetBoxed(value)
	}
	result, _ := program.(*Program).Eval(a.frame)
	return result
}

func (a application) compile() *Program {
	args := make([]*expr.Node, a.arguments)
	for slot := range args {
		args[slot] = expr.Read(&expr.Variable{Field: "argument " + strconv.Itoa(slot), Type: expr.Raw, Slot: slot}, diag.Span{})
	}
	call := expr.Call(a.name, expr.Raw, diag.Span{}, args...)
	call.Op = a.op
	return &Program{source: call} // It is checked and planned when it first runs.
}
