package formula

import (
	"fmt"
	"slices"
	"sync"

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
	for i, arg := range n.Args {
		if arg.Value != nil {
			continue
		}
		more := p.part(arg)
		for _, v := range more.variables {
			if !slices.ContainsFunc(in.variables, func(have *expr.Variable) bool { return have.Slot == v.Slot }) {
				in.variables = append(in.variables, v)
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
	if len(n.Args) == 0 {
		return nil, false
	}
	p := r.policy.part(n)
	if len(p.names) > 0 || !r.load(p.variables) || p.program() == nil {
		return nil, false
	}
	if n.Type.Kind != expr.KindBool {
		result, _ = p.program().Eval(r.frame)
	} else if truth := p.program().Test(r.frame); truth != eval.Unknown {
		result = types.Bool(truth == eval.True)
	}
	return result, true
}

// load puts variables into the frame. It fails if one is open.
func (r *Request) load(variables []*expr.Variable) bool {
	for _, v := range variables {
		given, ok := r.read(v).fixed()
		if !ok {
			return false
		}
		r.frame.Values[v.Slot].SetBoxed(given)
	}
	return true
}

// opaque is the value of an expression that the evaluator cannot take apart.
func (r *Request) opaque(n *expr.Node, in *scope) value {
	isFixed := r.stepsLeft >= 0 && r.load(r.policy.part(n).variables)
	for _, name := range r.policy.part(n).names {
		v, bound := in.find(name)
		given, _ := v.fixed()
		isFixed = isFixed && (given != nil || !bound)
	}
	if isFixed {
		const stepsToCompile = 100
		r.stepsLeft -= stepsToCompile
		program := compileAlone(n, func(name *expr.Node) *expr.Node {
			if v, bound := in.find(name.Name); bound {
				return expr.Const(v[0].term.Value, name.Type, name.Span)
			}
			return name
		})
		if program != nil {
			result, _ := program.Eval(r.frame)
			return known(result)
		}
	}
	return r.perhaps(r.opaqueTerm(n, in))
}

// opaqueTerm stands for an expression together with the values that it reads.
func (r *Request) opaqueTerm(n *expr.Node, in *scope) *Term {
	draft := Term{Form: Opaque, Type: n.Type, Source: n}
	key := []string{n.CEL()}
	add := func(v value) {
		cases := make([]string, len(v))
		for i, c := range v {
			t := r.interned(c.term)
			cases[i] = fmt.Sprint(c.when.ID, t.ID, r.typeDigest(c.declared))
			draft.Items = union(union(draft.Items, c.when.Items), t.Items)
			if t.Form != Constant {
				draft.Args = append(draft.Args, t)
			}
		}
		key = append(key, hashOf(cases...))
	}
	read := r.policy.inputsOf(n)
	for _, v := range read.variables {
		add(r.read(v))
	}
	for _, name := range read.names {
		v, _ := in.find(name)
		add(v)
	}
	return r.term(draft, hashOf(key...))
}
