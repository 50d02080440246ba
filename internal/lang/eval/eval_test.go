package eval

import (
	"testing"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

var (
	nowhere diag.Span
	flag    = expr.Read(&expr.Variable{Root: "resource", Field: "flag", Type: expr.Bool, MayBeAbsent: true}, nowhere)
	names   = expr.Read(&expr.Variable{Root: "resource", Field: "names", Type: expr.ListOf(expr.String), Slot: 1}, nowhere)
)

func compile(t *testing.T, n *expr.Node) *Program {
	t.Helper()
	program, problems := Compile(n)
	if program == nil {
		t.Fatal(problems[0].Message)
	}
	return program
}

func frameWith(t *testing.T, values ...any) *Frame {
	frame := NewFrame(2)
	for i, read := range []*expr.Node{flag, names}[:len(values)] {
		if mismatch := frame.Set(i, read.Type, values[i]); mismatch != nil {
			t.Fatal(mismatch)
		}
	}
	return frame
}

func TestClosuresAndCELAgreeOnUnknowns(t *testing.T) {
	yes, no := expr.And(nowhere), expr.Or(nowhere)
	for n, want := range map[*expr.Node]Truth{
		flag: Unknown, expr.Not(flag, nowhere): Unknown, expr.Has(flag.Variable, nowhere): False,
		expr.And(nowhere, flag, no): False, expr.And(nowhere, yes, flag): Unknown,
		expr.Or(nowhere, flag, yes): True, expr.Or(nowhere, no, flag): Unknown,
		expr.Call(operators.Equals, expr.Bool, nowhere, flag, flag):         Unknown,
		expr.Call(operators.Conditional, expr.Bool, nowhere, no, flag, yes): True,
	} {
		program, frame := compile(t, n), frameWith(t, nil)
		value, _ := program.Eval(frame)
		if program.Shapes() == 0 || program.Test(frame) != want || TruthOf(value) != want {
			t.Errorf("%s: lowered it is %v, and in cel-go %v; want %v", n.CEL(), program.Test(frame), TruthOf(value), want)
		}
	}
}

func TestLoopsPastTheLimitAreUnknown(t *testing.T) {
	a, b := expr.Ident("a", expr.String, nowhere), expr.Ident("b", expr.String, nowhere)
	same := expr.Call(operators.Equals, expr.Bool, nowhere, a, b)
	program := compile(t, expr.Loop(operators.All, expr.Bool, nowhere, names, a, expr.Loop(operators.All, expr.Bool, nowhere, names, b, same)))
	for length, want := range map[int]Truth{10: True, 400: True, 1001: Unknown} {
		if got := program.Test(frameWith(t, nil, make([]string, length))); got != want {
			t.Errorf("with %d items: got %v, want %v", length, got, want)
		}
	}
}

func TestCELsCheckerRefusesAMistypedTree(t *testing.T) {
	_, problems := Compile(expr.Call(operators.Less, expr.Bool, nowhere, flag, expr.Const(types.Double(1), expr.Number, nowhere)))
	if len(problems) != 1 || problems[0].Message != "CEL: '<' cannot be applied to (bool, number)" {
		t.Errorf("got %+v", []diag.Diagnostic(problems))
	}
}

func TestACopiedFrameKeepsItsOwnLists(t *testing.T) {
	program := compile(t, expr.Call(operators.In, expr.Bool, nowhere, expr.Text("ada", nowhere), names))
	original, copied := frameWith(t, nil, []string{"ada"}), NewFrame(2)
	copied.CopyFrom(original)
	original.Set(1, names.Type, []string{"ben"})
	if program.Test(copied) != True || program.Test(original) != False {
		t.Error("a change to one frame shows in the other")
	}
}
