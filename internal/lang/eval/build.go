package eval

import (
	"slices"
	"strconv"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/decls"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// duty is what an id of the CEL tree does at run time, beyond plain CEL.
type duty uint8

const (
	loopTest      duty = 1 << iota // counts a step
	wholeLoop                      // is unknown once the steps are spent
	readThrough                    // inside a loop, costs steps by its length
	searched                       // likewise, unless it is hashed
	readIfAString                  // likewise, if it is a string
	copied                         // anywhere, costs steps by its length, since the function makes something as long
	loopedOver                     // is visited in order, if it is a map
	kept                           // is remembered for the nodes that reuse it
)

// builder makes CEL's own tree from nodes. No text is parsed, so no string of a
// user's can become code.
type builder struct {
	ast.ExprFactory
	origins    []*expr.Node // by id
	duties     []duty       // by id
	variables  map[int64]*expr.Node
	types      map[int64]*types.Type
	references map[int64]*ast.ReferenceInfo
	problems   diag.List

	// bound names the variables of the enclosing loops; loopVariables declares those
	// whose loops lie outside the piece.
	bound         []string
	loopVariables []*decls.VariableDecl
	piece
}

// piece is what the checker is given at one time.
type piece struct {
	declarations []*decls.VariableDecl
	// standIns pairs each stand-in with the checked part that replaces it.
	standIns [][2]ast.Expr
}

func newBuilder() *builder {
	// CEL takes id 0 for no id.
	return &builder{
		ExprFactory: ast.NewExprFactory(), origins: []*expr.Node{nil}, duties: []duty{0}, variables: map[int64]*expr.Node{},
		types: map[int64]*types.Type{}, references: map[int64]*ast.ReferenceInfo{},
	}
}

func (b *builder) id(origin *expr.Node) int64 {
	b.origins, b.duties = append(b.origins, origin), append(b.duties, 0)
	return int64(len(b.origins) - 1)
}

func (b *builder) declare(origin *expr.Node, declaration *decls.VariableDecl) ast.Expr {
	b.declarations = append(b.declarations, declaration)
	return b.NewIdent(b.id(origin), declaration.Name())
}

func (b *builder) build(n *expr.Node) ast.Expr {
	built := b.buildForm(n)
	if n.Kept {
		b.duties[built.ID()] |= kept
	}
	return built
}

func (b *builder) buildForm(n *expr.Node) ast.Expr {
	switch {
	case n.Value != nil:
		return b.constant(n)
	case n.Shared != nil || n.Reuses != nil:
		ident := b.declare(n, decls.NewVariable("shared "+strconv.Itoa(len(b.origins)), expr.CELType(n.Type)))
		b.variables[ident.ID()] = n
		return ident
	case n.Variable != nil:
		name := n.Variable.Name()
		if n.Op == expr.OpHas {
			name = "has(" + name + ")"
		}
		ident := b.declare(n, decls.NewVariable(name, expr.CELType(n.Type)))
		b.variables[ident.ID()] = n
		return ident
	case n.Op == expr.OpIdent && n.Type != expr.Raw && !slices.Contains(b.bound, n.Name):
		return b.declare(n, decls.NewVariable(n.Name, expr.CELType(n.Type)))
	case n.Op == expr.OpIdent:
		return b.NewIdent(b.id(n), n.Name)
	case n.Op == expr.OpLoop:
		return b.loop(n)
	}
	args := make([]ast.Expr, len(n.Args))
	for i, arg := range n.Args {
		args[i] = b.part(n, arg)
		b.duties[args[i].ID()] |= dutiesOfArgument(n, i, len(b.bound) > 0)
	}
	return b.combine(n, args)
}

func (b *builder) combine(n *expr.Node, args []ast.Expr) ast.Expr {
	switch n.Op {
	case expr.OpAnd:
		return b.NewCall(b.id(n), operators.LogicalAnd, args...)
	case expr.OpOr:
		return b.NewCall(b.id(n), operators.LogicalOr, args...)
	case expr.OpList:
		return b.NewList(b.id(n), args, nil)
	case expr.OpMap:
		var entries []ast.EntryExpr
		for pair := range slices.Chunk(args, 2) {
			entries = append(entries, b.NewMapEntry(b.id(n), pair[0], pair[1], false))
		}
		return b.NewMap(b.id(n), entries)
	case expr.OpMethod:
		return b.NewMemberCall(b.id(n), n.Name, args[0], args[1:]...)
	}
	if n.Selected() != nil {
		witness := decls.NewConstant("type "+strconv.Itoa(len(b.origins)), expr.CELType(n.Type), types.True)
		return b.NewCall(b.id(n), funcField, args[0], args[1], b.declare(n, witness))
	}
	return b.NewCall(b.id(n), n.Name, args...)
}

// copying are the functions whose results are as long as their arguments.
var copying = []string{operators.Add, FuncNFC, "lower", "upper", FuncKeys, FuncZipMap, "split", overloads.TypeConvertBytes, overloads.TypeConvertString}

// dutiesOfArgument says what a node's argument costs by its length.
func dutiesOfArgument(n *expr.Node, position int, inLoop bool) (duties duty) {
	arg := n.Args[position]
	if n.Op != expr.OpCall && n.Op != expr.OpMethod || arg.Type.Object != nil {
		return 0
	}
	if inLoop && arg.Op != expr.OpConst {
		duties = costOfArgument(n.Name, position)
	}
	if slices.Contains(copying, n.Name) && arg.Type != expr.Number {
		duties |= copied
	}
	return duties
}

// costOfArgument says how a function's time grows with one of its arguments.
func costOfArgument(function string, position int) duty {
	switch {
	case function == operators.Conditional, function == operators.LogicalNot, (function == operators.Index || function == "lookup") && position != 1:
		return 0
	case function == overloads.Size:
		return readIfAString
	case function == operators.In && position == 1, (function == "containsall" || function == "containsany") && position == 0:
		return searched
	}
	return readThrough
}

// constant declares what is no literal, so that it is built once and shared.
func (b *builder) constant(n *expr.Node) ast.Expr {
	switch n.Value.(type) {
	case types.String, types.Double, types.Bool, types.Int, types.Uint, types.Bytes, types.Null:
		return b.NewLiteral(b.id(n), n.Value)
	}
	return b.declare(n, decls.NewConstant("constant "+strconv.Itoa(len(b.origins)), expr.CELType(n.Type), n.Value))
}

// loop expands a macro as the CEL specification defines it.
func (b *builder) loop(n *expr.Node) ast.Expr {
	collection, variable := b.part(n, n.Args[0]), n.Args[1].Name
	bound, declared := b.bound, b.loopVariables
	b.bound = append(bound, variable)
	if checked := b.types[collection.ID()]; checked != nil {
		item := append(slices.Clone(checked.Parameters()), types.DynType)[0]
		hidden := func(outer *decls.VariableDecl) bool { return outer.Name() == variable }
		b.loopVariables = append(slices.DeleteFunc(slices.Clone(declared), hidden), decls.NewVariable(variable, item))
	}
	body := b.part(n, n.Args[2])
	b.bound, b.loopVariables = bound, declared

	call := func(name string, args ...ast.Expr) ast.Expr { return b.NewCall(b.id(n), name, args...) }
	literal := func(value ref.Val) ast.Expr { return b.NewLiteral(b.id(n), value) }
	list := func(items ...ast.Expr) ast.Expr { return b.NewList(b.id(n), items, nil) }
	total := func() ast.Expr { return b.NewAccuIdent(b.id(n)) }
	addIf := func(item ast.Expr) ast.Expr {
		return call(operators.Conditional, body, call(operators.Add, total(), item), total())
	}
	var start, step ast.Expr
	test, result := literal(types.True), total()
	switch n.Name {
	case operators.All:
		start, step = literal(types.True), call(operators.LogicalAnd, total(), body)
		test = call(operators.NotStrictlyFalse, total())
	case operators.Exists:
		start, step = literal(types.False), call(operators.LogicalOr, total(), body)
		test = call(operators.NotStrictlyFalse, call(operators.LogicalNot, total()))
	case operators.ExistsOne:
		start, step = literal(types.IntZero), addIf(literal(types.IntOne))
		result = call(operators.Equals, total(), literal(types.IntOne))
	case operators.Filter:
		start, step = list(), addIf(list(b.NewIdent(b.id(n), variable)))
	default:
		start, step = list(), call(operators.Add, total(), list(body))
	}
	loop := b.NewComprehension(b.id(n), collection, variable, b.AccuIdentName(), start, test, step, result)
	b.duties[test.ID()], b.duties[loop.ID()] = loopTest, wholeLoop
	if n.Args[0].Type.Kind != expr.KindList {
		b.duties[collection.ID()] |= loopedOver
	}
	return loop
}
