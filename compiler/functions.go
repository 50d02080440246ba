package compiler

import (
	"fmt"
	"regexp"
	"time"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// signature is a function's parameters; a zero kind takes anything.
type signature struct {
	usage string
	takes []expr.Kind
}

var signatures = func() map[string]signature {
	const s, list, instant, anything = expr.KindString, expr.KindList, expr.KindTimestamp, 0
	takes := func(usage string, kinds ...expr.Kind) signature { return signature{usage, kinds} }
	return map[string]signature{
		"contains": takes("list, item", list, anything), "containsall": takes("list, list", list, list), "containsany": takes("list, list", list, list),
		"anytrue": takes("list", list), "alltrue": takes("list", list), "length": takes("value", anything),
		"startswith": takes("string, prefix", s, s), "endswith": takes("string, suffix", s, s), "strcontains": takes("string, part", s, s),
		"lower": takes("string", s), "upper": takes("string", s), "matches": takes(`string, "RE2"`, s, s),
		"cidrcontains": takes(`"CIDR", ip`, s, s), "timestamp": takes(`"RFC 3339"`, s), "duration": takes(`"90m"`, s),
		"hour": takes(`timestamp, "Zone"`, instant, s), "weekday": takes(`timestamp, "Zone"`, instant, s), "cel": takes(`"CEL"`, s),
	}
}()

var (
	stringMethods = map[string]string{"startswith": "startsWith", "endswith": "endsWith", "strcontains": "contains"}
	weekday       = expr.EnumOf("", eval.Weekdays)
)

func (t *translator) call(e *syntax.Expr) *expr.Node {
	args, ok := translateAll(e.Args, t.translate)
	signature, known := signatures[e.Text]
	if !known {
		at := diag.Span{File: e.Span.File, Start: e.Span.Start, End: min(e.Span.Start+int32(len(e.Text)), e.Span.End)}
		t.errorf(at, "unknown function %s", text.Quote(e.Text)).Hint = text.Suggest(e.Text, names(signatures))
		return nil
	}
	usage := e.Text + "(" + signature.usage + ")"
	if len(args) != len(signature.takes) {
		t.errorf(e.Span, "%s takes %s, not %d", usage, text.Count(len(signature.takes), "argument"), len(args))
		return nil
	}
	for i, kind := range signature.takes {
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
	}
	position := literalArguments[name]
	args[position] = t.folded(args[position])
	literal, isText := args[position].Text()
	if !isText {
		t.errorf(at, "argument %d of %s must be a constant string, so that it can be checked now", position+1, name)
		return nil
	}
	if name == "cel" {
		return t.rawCEL(literal, args[0].Span)
	}
	n, err := applyToLiteral(name, literal, args, at)
	if err != nil {
		t.errorf(args[position].Span, "%v", err)
	}
	return n
}

// literalArguments gives the position of each argument that must be a constant.
var literalArguments = map[string]int{"cel": 0, "timestamp": 0, "duration": 0, "cidrcontains": 0, "matches": 1, "hour": 1, "weekday": 1}

func applyToLiteral(name, literal string, args []*expr.Node, at diag.Span) (*expr.Node, error) {
	switch name {
	case "timestamp":
		instant, err := text.ParseTime(literal)
		if err != nil {
			return nil, err
		}
		return expr.Const(types.Timestamp{Time: instant}, expr.Timestamp, at), nil
	case "duration":
		length, err := time.ParseDuration(literal)
		if err != nil {
			return nil, fmt.Errorf(`%s is not a duration such as "90m" or "1h30m"; the largest unit is h, so a day is "24h"`, text.Quote(literal))
		}
		return expr.Const(types.Duration{Duration: length}, expr.Duration, at), nil
	case "cidrcontains":
		if _, err := eval.ParseCIDR(literal); err != nil {
			return nil, err
		}
		return expr.Call(name, expr.Bool, at, args...), nil
	case "matches":
		whole, err := anchor(literal)
		if err != nil {
			return nil, err
		}
		return expr.Method(name, expr.Bool, at, args[0], expr.Text(whole, at)), nil
	}
	if _, err := eval.LoadZone(literal); err != nil {
		return nil, err
	}
	if name == "hour" {
		return expr.Call(name, expr.Number, at, args...), nil
	}
	return expr.Call(name, weekday, at, args...), nil
}

// anchor makes a pattern match the whole string, and "." match a line break too. The pattern is compiled alone
// first, so that "a)|(b" cannot climb out of the group.
func anchor(pattern string) (string, error) {
	_, err := regexp.Compile(pattern)
	if err == nil {
		// A \Q may run to the pattern's end.
		for _, whole := range []string{"^(?s:" + pattern + ")$", "^(?s:" + pattern + `\E)$`} {
			_, err = regexp.Compile(whole)
			if err == nil {
				return whole, nil
			}
		}
	}
	return "", fmt.Errorf("this is not a valid RE2 pattern: %s", text.Shorten(err.Error(), 200))
}

// search is contains, containsall or containsany.
func (t *translator) search(name string, list, wanted *expr.Node, at diag.Span) *expr.Node {
	call, sought := expr.Call(name, expr.Bool, at, list, wanted), wanted.Type
	if name == "contains" {
		call, wanted = expr.Call(operators.In, expr.Bool, at, wanted, list), expr.List(at, wanted)
	}
	if expr.Unify(list.Type, wanted.Type) == nil {
		t.errorf(at, "cannot look for %s in %s", article(sought), article(list.Type))
		return nil
	}
	if !t.checkMembers(list.Type, wanted) || !t.checkMembers(wanted.Type, list) {
		return nil
	}
	return call
}
