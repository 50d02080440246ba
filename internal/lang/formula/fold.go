package formula

import (
	"slices"
	"sync"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// Policy is a compiled one, with what the evaluator has worked out of it so far. It is safe for concurrent use.
type Policy struct {
	*model.Policy
	// parts holds a *part for each node that has been met, and children a map for each hierarchy.
	parts, children sync.Map
}

// NewPolicy does no work of its own.
func NewPolicy(compiled *model.Policy) *Policy { return &Policy{Policy: compiled} }

func (p *Policy) childrenIn(h *expr.Hierarchy) map[string][]string {
	if children, done := p.children.Load(h); done {
		return children.(map[string][]string)
	}
	children := map[string][]string{}
	for member, parents := range h.Parents {
		for _, parent := range parents {
			children[parent] = append(children[parent], member)
		}
	}
	p.children.Store(h, children)
	return children
}

// part is an expression with what it reads.
type part struct {
	inputs
	// program is compiled on first use. It is nil if the expression cannot stand alone.
	program func() *eval.Program
}

// inputs are in the order in which they are written, each once.
type inputs struct {
	variables []*expr.Variable
	// names are those of the variables of the loops around the expression, and of CEL's types.
	names []string
}

func (p *Policy) part(n *expr.Node) *part {
	if found, done := p.parts.Load(n); done {
		return found.(*part)
	}
	made := &part{p.inputsOf(n), sync.OnceValue(func() *eval.Program { return compileAlone(n, func(name *expr.Node) *expr.Node { return name }) })}
	p.parts.Store(n, made)
	return made
}

func compileAlone(n *expr.Node, replace func(name *expr.Node) *expr.Node) *eval.Program {
	program, _ := eval.Compile(n.Substituted(replace))
	return program
}

func (p *Policy) inputsOf(n *expr.Node) (in inputs) {
	switch {
	case n.Variable != nil:
		return inputs{variables: []*expr.Variable{n.Variable}}
	case n.Op == expr.OpIdent:
		return inputs{names: []string{n.Name}}
	}
	seen := map[int]bool{}
	for i, arg := range n.Args {
		if arg.Value != nil {
			continue
		}
		more := p.part(arg)
		for _, v := range more.variables {
			if !seen[v.Slot] {
				seen[v.Slot], in.variables = true, append(in.variables, v)
			}
		}
		for _, name := range more.names {
			isOwn := n.Op == expr.OpLoop && i > 0 && name == n.Args[1].Name
			if !isOwn && !slices.Contains(in.names, name) {
				in.names = append(in.names, name)
			}
		}
	}
	return in
}

// folded has the engine run an expression that reads nothing open. The result is nil if it is unknown.
func (r *Request) folded(n *expr.Node) (result ref.Val, ok bool) {
	if n.Value != nil {
		return n.Value, true
	}
	if len(n.Args) == 0 || isAroundLongLocal(n) {
		return nil, false
	}
	p := r.policy.part(n)
	if len(p.names) > 0 || !r.load(n, p) || p.program() == nil {
		return nil, false
	}
	if n.Type.Kind != expr.KindBool {
		result, _ = p.program().Eval(r.frame)
	} else if truth := p.program().Test(r.frame); truth != eval.Unknown {
		result = types.Bool(truth == eval.True)
	}
	return result, true
}

// isAroundLongLocal holds for &&, || and ! of a local that many rules may share. Taking those
// apart is as exact as running them, and does not cost the local's length for each rule.
func isAroundLongLocal(n *expr.Node) bool {
	isLogic := n.Op == expr.OpAnd || n.Op == expr.OpOr || n.IsCall(operators.LogicalNot)
	return isLogic && !n.IsShared() && slices.ContainsFunc(n.Args, func(arg *expr.Node) bool { return arg.IsShared() || isAroundLongLocal(arg) })
}

// load puts what an expression reads into the frame. It fails if some of that is open.
func (r *Request) load(n *expr.Node, p *part) bool {
	if r.gaps != nil {
		return !r.gaps.AreReadBy(n)
	}
	for _, v := range p.variables {
		given, ok := r.read(v).fixed()
		if !ok {
			return false
		}
		r.frame.Values[v.Slot].SetBoxed(given)
	}
	return true
}

// Filled returns an expression with the request's values in place of the parts that read nothing
// open. It is for people to read. A part that is unknown stays as it is written.
func (r *Request) Filled(n *expr.Node) *expr.Node {
	if r.filled == nil {
		r.filled = map[*expr.Node]*expr.Node{}
	}
	if r.filled[n] == nil {
		r.filled[n] = r.fill(n)
	}
	return r.filled[n]
}

func (r *Request) fill(n *expr.Node) *expr.Node {
	var result ref.Val
	switch {
	case n.Value != nil:
		return n
	case n.Op == expr.OpRead:
		result, _ = r.read(n.Variable).fixed()
	case n.Op != expr.OpMap: // Its keys keep the author's order.
		result, _ = r.folded(n)
	}
	if result != nil {
		if made, err := expr.FromValue(result, n.Type, n.Span); err == nil {
			return made
		}
	}
	args := make([]*expr.Node, len(n.Args))
	for i, arg := range n.Args {
		args[i] = r.Filled(arg)
	}
	filled := *n
	filled.Args, filled.Local, filled.Written = args, "", ""
	return &filled
}
