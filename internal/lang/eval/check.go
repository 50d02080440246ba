package eval

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/checker"
	"github.com/google/cel-go/common"
	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/decls"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/stdlib"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// environment is standard CEL with Ward's functions and no variables. It holds
// nothing of any policy, and never changes.
type environment struct {
	*cel.Env
	checker *checker.Env
}

var standard = sync.OnceValue(func() environment {
	env := must(cel.NewEnv(declarations()...))
	base := must(checker.NewEnv(env.Container, env.CELTypeProvider()))
	for _, function := range env.Functions() {
		if !function.IsDeclarationDisabled() {
			must(0, base.AddFunctions(function))
		}
	}
	must(0, base.AddIdents(stdlib.Types()...))
	return environment{env, base}
})

// must is for declarations that no input can affect.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(n *expr.Node) (*builder, *ast.AST) {
	b := newBuilder()
	root := b.check(n)
	return b, ast.NewCheckedAST(ast.NewAST(root, nil), b.types, b.references)
}

// checkedAtOnce bounds what the checker sees at a time, since its time is quadratic
// in the number of comparisons, and it recurses.
const checkedAtOnce = 100

// part builds an argument. That of a large node is checked alone, and a typed
// name stands in for it while the node is checked.
func (b *builder) part(parent, argument *expr.Node) ast.Expr {
	if parent.Size <= checkedAtOnce {
		return b.build(argument)
	}
	checked := b.check(argument)
	name := "part " + strconv.FormatInt(checked.ID(), 10)
	standIn := b.NewIdent(checked.ID(), name)
	b.declarations = append(b.declarations, decls.NewVariable(name, b.types[checked.ID()]))
	b.standIns = append(b.standIns, [2]ast.Expr{standIn, checked})
	return standIn
}

func (b *builder) check(n *expr.Node) ast.Expr {
	outer := b.piece
	defer func() { b.piece = outer }()
	b.piece = piece{declarations: slices.Clone(b.loopVariables)}
	root, base := b.build(n), standard()
	env := must(checker.NewEnv(base.Container, base.CELTypeProvider(), checker.ValidatedDeclarations(base.checker)))
	if err := env.AddIdents(b.declarations...); err != nil {
		b.problems.Errorf(n.Span, "CEL: %v", err)
	}
	tree, complaints := checker.Check(ast.NewAST(root, ast.NewSourceInfo(nil)), common.NewTextSource(""), env)
	for _, complaint := range complaints.GetErrors() {
		origin := n
		if complaint.ExprID > 0 && int(complaint.ExprID) < len(b.origins) {
			origin = b.origins[complaint.ExprID]
		}
		d := b.problems.Errorf(origin.Span, "CEL: %s", reword(complaint.Message))
		if strings.Contains(d.Message, "int") && strings.Contains(d.Message, "number") {
			d.Hint = "Ward's numbers are CEL doubles: write 1.0 for 1, and double(…) around an int"
		}
	}
	for _, pair := range b.standIns {
		pair[0].SetKindCase(pair[1])
		delete(tree.ReferenceMap(), pair[0].ID())
	}
	maps.Copy(b.types, tree.TypeMap())
	maps.Copy(b.references, tree.ReferenceMap())
	return tree.Expr()
}

var (
	noOverload = regexp.MustCompile(`^found no matching overload for '[_@]?(.+?)_?' applied to '(.*)'$`)
	double     = regexp.MustCompile(`\bdouble\b`)
)

// reword puts the checker's message in the policy language's words.
func reword(message string) string {
	message = strings.TrimSuffix(message, " (in container '')")
	if parts := noOverload.FindStringSubmatch(message); parts != nil {
		return "'" + parts[1] + "' cannot be applied to " + double.ReplaceAllString(parts[2], "number")
	}
	return message
}

// CheckRaw runs CEL's checker on the tree of a cel("…") call. It returns the tree
// with its type, and with Ward's rules for numbers and strings applied.
func CheckRaw(n *expr.Node) (*expr.Node, diag.List) {
	c, tree := check(n)
	if len(c.problems) > 0 {
		return nil, c.problems
	}
	result := tree.GetType(tree.Expr().ID())
	for id, origin := range c.origins {
		if origin != nil && origin.Op == expr.OpCall && origin.Type == expr.Raw {
			guardRaw(origin, c.types[int64(id)].Kind())
		}
	}
	if result.Kind() == types.IntKind || result.Kind() == types.UintKind {
		return expr.Call("double", expr.Number, n.Span, n), nil
	}
	typed := *n
	if n.Type.Kind == expr.KindRaw || n.Value == nil && n.Type.Item != nil {
		typed.Type = expr.TypeFromCEL(result)
	}
	if typed.Type == nil {
		c.problems.Errorf(n.Span, "this CEL gives %s, which is not a type of the policy language", result)
		return nil, c.problems
	}
	return &typed, nil
}

// guardRaw makes a call with no finite result unknown, and a joined string NFC.
func guardRaw(n *expr.Node, result types.Kind) {
	computes := arithmetic[n.Name] != nil || n.Name == operators.Modulo || n.Name == "double"
	guard := FuncFinite
	if result == types.StringKind && n.Name == operators.Add {
		guard = FuncNFC
	} else if !computes || result != types.DoubleKind && result != types.DynKind {
		return
	}
	inner := *n
	inner.Type = guarded
	*n = *expr.Call(guard, guarded, n.Span, &inner)
}

// guarded marks a raw call that another cel("…") must not guard again.
var guarded = &expr.Type{Kind: expr.KindRaw}
