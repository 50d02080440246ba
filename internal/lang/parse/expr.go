package parse

import (
	"math"
	"strconv"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

var operators = map[*hclsyntax.Operation]string{
	hclsyntax.OpLogicalOr: "||", hclsyntax.OpLogicalAnd: "&&", hclsyntax.OpLogicalNot: "!",
	hclsyntax.OpEqual: "==", hclsyntax.OpNotEqual: "!=",
	hclsyntax.OpLessThan: "<", hclsyntax.OpLessThanOrEqual: "<=",
	hclsyntax.OpGreaterThan: ">", hclsyntax.OpGreaterThanOrEqual: ">=",
	hclsyntax.OpAdd: "+", hclsyntax.OpSubtract: "-", hclsyntax.OpMultiply: "*", hclsyntax.OpDivide: "/",
	hclsyntax.OpModulo: "%", hclsyntax.OpNegate: "-",
}

// expr converts an expression without evaluating any of it. Its depth counts
// what is written around it; a chain of binary operators is not nesting.
func (c *converter) expr(e hclsyntax.Expression, depth int) *syntax.Expr {
	out := &syntax.Expr{Span: c.span(e.Range())}
	if !c.withinLimits(out.Span, depth) {
		return out
	}
	switch e := e.(type) {
	case *hclsyntax.ParenthesesExpr:
		inner := c.expr(e.Expression, depth+1)
		if inner.Kind == syntax.Binary || inner.Kind == syntax.Conditional {
			inner.Span = out.Span
		}
		return inner
	case *hclsyntax.LiteralValueExpr:
		return c.literal(e.Val, out.Span)
	case *hclsyntax.ScopeTraversalExpr:
		root := &syntax.Expr{Kind: syntax.Name, Text: text.NFC(e.Traversal.RootName()), Span: c.span(e.Traversal[0].SourceRange())}
		return c.traverse(root, e.Traversal[1:])
	case *hclsyntax.RelativeTraversalExpr:
		return c.traverse(c.expr(e.Source, depth+1), e.Traversal)
	case *hclsyntax.IndexExpr:
		out.Kind, out.Args = syntax.Index, c.exprs(depth+1, e.Collection, e.Key)
	case *hclsyntax.FunctionCallExpr:
		if e.ExpandFinal {
			c.problems.Errorf(out.Span, `"..." is not supported`).Hint = "pass the list itself"
			break
		}
		out.Kind, out.Text, out.Args = syntax.Call, e.Name, c.exprs(depth+1, e.Args...)
	case *hclsyntax.UnaryOpExpr:
		out.Kind, out.Text, out.Args = syntax.Unary, operators[e.Op], c.exprs(depth+1, e.Val)
		if operand := out.Args[0]; out.Text == "-" && operand.Kind == syntax.Number {
			return &syntax.Expr{Kind: syntax.Number, Number: 0 - operand.Number, Span: out.Span}
		}
	case *hclsyntax.BinaryOpExpr:
		c.operators++
		out.Kind, out.Text, out.Args = syntax.Binary, operators[e.Op], c.exprs(depth, e.LHS, e.RHS)
	case *hclsyntax.ConditionalExpr:
		out.Kind, out.Args = syntax.Conditional, c.exprs(depth+1, e.Condition, e.TrueResult, e.FalseResult)
	case *hclsyntax.TupleConsExpr:
		out.Kind, out.Args = syntax.List, c.exprs(depth+1, e.Exprs...)
	case *hclsyntax.ObjectConsExpr:
		c.object(out, e, depth+1)
	case *hclsyntax.TemplateWrapExpr:
		out.Kind, out.Args = syntax.Template, c.exprs(depth+1, e.Wrapped)
	case *hclsyntax.TemplateExpr:
		c.template(out, e, depth)
	case *hclsyntax.ForExpr:
		c.loop(out, e, depth+1)
	default:
		c.problems.Errorf(out.Span, "splat expressions are not supported").Hint = "write [for item in list : …]"
	}
	return out
}

func (c *converter) withinLimits(at diag.Span, depth int) bool {
	switch {
	case c.refused:
	case depth > access.MaxNesting:
		hclfile.ReportNesting(&c.problems, at)
	case c.operators > syntax.MaxOperators:
		syntax.ReportOperators(&c.problems, at)
	default:
		return true
	}
	c.refused = true
	return false
}

func (c *converter) exprs(depth int, list ...hclsyntax.Expression) []*syntax.Expr {
	out := make([]*syntax.Expr, len(list))
	for i, e := range list {
		if e != nil {
			out[i] = c.expr(e, depth)
		}
	}
	return out
}

func (c *converter) literal(value cty.Value, at diag.Span) *syntax.Expr {
	out := &syntax.Expr{Span: at}
	switch {
	case !value.IsKnown(): // HCL puts this in the place of a syntax error.
	case value.IsNull():
		out.Kind = syntax.Null
	case value.Type() == cty.Bool:
		out.Kind, out.Text = syntax.Bool, strconv.FormatBool(value.True())
	case value.Type() == cty.String:
		out.Kind, out.Text = syntax.String, text.NFC(value.AsString())
	default:
		out.Number, _ = value.AsBigFloat().Float64()
		if math.Abs(out.Number) >= syntax.NumberLimit {
			syntax.ReportNumber(&c.problems, at)
			break
		}
		out.Kind = syntax.Number
	}
	return out
}

func (c *converter) traverse(from *syntax.Expr, steps hcl.Traversal) *syntax.Expr {
	for i, step := range steps {
		at := c.span(step.SourceRange())
		if !c.withinLimits(at, i) {
			break
		}
		switch step := step.(type) {
		case hcl.TraverseAttr:
			from = &syntax.Expr{Kind: syntax.Field, Text: text.NFC(step.Name), Args: []*syntax.Expr{from}, Span: from.Span.To(at)}
		case hcl.TraverseIndex:
			from = &syntax.Expr{Kind: syntax.Index, Args: []*syntax.Expr{from, c.literal(step.Key, at)}, Span: from.Span.To(at)}
		}
	}
	return from
}

func (c *converter) template(out *syntax.Expr, e *hclsyntax.TemplateExpr, depth int) {
	out.Kind = syntax.String
	if e.IsStringLiteral() {
		if only := c.expr(e.Parts[0], depth); only.Kind == syntax.String {
			out.Text = only.Text
			return
		}
	}
	if len(e.Parts) > 0 {
		out.Kind, out.Args = syntax.Template, c.exprs(depth+1, e.Parts...)
	}
}

// object refuses repeated keys, of which HCL would silently keep the last.
func (c *converter) object(out *syntax.Expr, e *hclsyntax.ObjectConsExpr, depth int) {
	out.Kind = syntax.Object
	seen := map[string]diag.Span{}
	for _, item := range e.Items {
		key := c.key(item.KeyExpr, depth)
		if key == nil {
			continue
		}
		if first, repeated := seen[key.Text]; repeated {
			c.problems.Errorf(key.Span, "%s is already set, on line %d", text.Quote(key.Text), first.Line())
			continue
		}
		seen[key.Text] = key.Span
		out.Args = append(out.Args, key, c.expr(item.ValueExpr, depth))
	}
}

func (c *converter) key(e hclsyntax.Expression, depth int) *syntax.Expr {
	if key, ok := e.(*hclsyntax.ObjectConsKeyExpr); ok && !key.ForceNonLiteral {
		if name := hcl.ExprAsKeyword(key.Wrapped); name != "" {
			return &syntax.Expr{Kind: syntax.String, Text: text.NFC(name), Span: c.span(e.Range())}
		}
		if quoted := c.expr(key.Wrapped, depth); quoted.Kind == syntax.String {
			return quoted
		}
	}
	c.problems.Errorf(c.span(e.Range()), "a key must be a name or a quoted string")
	return nil
}

func (c *converter) loop(out *syntax.Expr, e *hclsyntax.ForExpr, depth int) {
	if e.Group {
		c.problems.Errorf(out.Span, `grouping with "..." is not supported`)
		return
	}
	parts := c.exprs(depth, e.CollExpr, e.KeyExpr, e.ValExpr, e.CondExpr)
	out.Kind, out.Loop = syntax.For, &syntax.Loop{
		KeyName: text.NFC(e.KeyVar), ValueName: text.NFC(e.ValVar),
		Collection: parts[0], Key: parts[1], Value: parts[2], Filter: parts[3],
	}
}
