package compiler

import (
	"fmt"
	"slices"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

var stringMethods = map[string]string{"startswith": "startsWith", "endswith": "endsWith", "strcontains": "contains"}

// signatureOf is for a call with so many arguments.
func signatureOf(name string, arguments int) (_ grammar.Function, known bool) {
	found, known := grammar.Functions[name]
	switch {
	case name == "date" && arguments < 2:
		return grammar.Function{Usage: `"YYYY-MM-DD"`, Takes: []expr.Kind{expr.KindString}}, true
	case name == "concat" && arguments > 1:
		found.Takes = slices.Repeat(found.Takes, arguments)
	}
	return found, known
}

func (t *translator) call(e *syntax.Expr) *expr.Node {
	args, ok := translateAll(e.Args, t.translate)
	signature, known := signatureOf(e.Text, len(args))
	if !known {
		at := diag.Span{File: e.Span.File, Start: e.Span.Start, End: min(e.Span.Start+int32(len(e.Text)), e.Span.End)}
		t.errorf(at, "unknown function %s", text.Quote(e.Text)).Hint = text.Suggest(e.Text, names(grammar.Functions))
		return nil
	}
	usage := e.Text + "(" + signature.Usage + ")"
	if len(args) != len(signature.Takes) {
		t.errorf(e.Span, "%s takes %s, not %d", usage, text.Count(len(signature.Takes), "argument"), len(args))
		return nil
	}
	for i, kind := range signature.Takes {
		if args[i] != nil && kind != 0 && !t.expect(args[i], kind, e.Args[i].Span, fmt.Sprintf("argument %d of %s", i+1, usage)) {
			ok = false
			if e.Text == "contains" && args[i].Type.Kind == expr.KindString {
				(*t.problems)[len(*t.problems)-1].Hint = "to look in a string, write strcontains(string, part)"
			}
		}
	}
	if !ok {
		return nil
	}
	return t.apply(e.Text, args, e.Span)
}

// apply builds a call whose arguments are of the right kinds.
func (t *translator) apply(name string, args []*expr.Node, at diag.Span) *expr.Node {
	switch name {
	case "contains", "containsall", "containsany":
		return t.search(name, args[0], args[1], at)
	case "anytrue", "alltrue":
		if args[0].Type.Item == nil || !args[0].Type.Item.Is(expr.KindBool) {
			t.errorf(at, "%s takes a list of bools, not %s", name, article(args[0].Type))
			return nil
		}
		if name == "anytrue" {
			return t.quantify(operators.Exists, args[0], at)
		}
		return t.quantify(operators.All, args[0], at)
	case "length":
		if args[0].Type.Item == nil && !args[0].Type.Is(expr.KindString) {
			t.errorf(at, "length takes a string, a list or a map, not %s", article(args[0].Type))
			return nil
		}
		return expr.Call("double", expr.Number, at, expr.Call("size", expr.Raw, at, args[0]))
	case "startswith", "endswith", "strcontains":
		return expr.Method(stringMethods[name], expr.Bool, at, args...)
	case "lower", "upper":
		return expr.Call(name, expr.String, at, args...)
	case "days", "years":
		return expr.Call(name, expr.Number, at, args...)
	case "split", "keys":
		return expr.Call(name, expr.ListOf(expr.String), at, args...)
	case "concat":
		return t.concat(args, at)
	case "lookup":
		return t.lookup(args[0], args[1], args[2], at)
	case "within":
		return t.within(args, at)
	}
	return t.applyToLiteral(name, args, at)
}
