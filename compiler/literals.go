package compiler

import (
	"fmt"
	resyntax "regexp/syntax"

	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
)

// literalArguments gives the position of each argument that is checked with the policy, if it
// is a constant.
var literalArguments = map[string]int{
	"cel": 0, "timestamp": 0, "duration": 0, "matches": 1,
	"cidrcontains": 0, "hour": 1, "minute": 1, "weekday": 1, "date": 1,
}

// resultsOnData are those of the functions whose network or zone may also come from data.
var resultsOnData = map[string]*expr.Type{
	"cidrcontains": expr.Bool, "hour": expr.Number, "minute": expr.Number, "weekday": expr.EnumOf("", eval.Weekdays), "date": expr.Date,
}

// literalPosition allows for date("…"), which has no zone.
func literalPosition(name string, args []*expr.Node) int {
	return min(literalArguments[name], len(args)-1)
}

func (t *translator) applyToLiteral(name string, args []*expr.Node, at diag.Span) *expr.Node {
	position := literalPosition(name, args)
	args[position] = t.folded(args[position])
	literal, isText := args[position].Text()
	switch {
	case isText && name == "cel":
		return t.rawCEL(literal, args[0].Span)
	case isText:
		n, _ := t.checkLiteral(name, args, at)
		return n
	case resultsOnData[name] != nil && len(args) == 2:
		return expr.Call(name, resultsOnData[name], at, args...)
	}
	t.errorf(at, "argument %d of %s must be a constant string, so that it can be checked now", position+1, name)
	return nil
}

// checkLiteral builds a call if its literal argument is a constant, and otherwise returns nil.
// It reports a constant that is faulty.
func (t *translator) checkLiteral(name string, args []*expr.Node, at diag.Span) (_ *expr.Node, ok bool) {
	if signature, _ := signatureOf(name, len(args)); len(args) != len(signature.Takes) {
		return nil, true // Only raw CEL gets here, and its checker says so.
	}
	argument := args[literalPosition(name, args)]
	literal, isText := argument.Text()
	if !isText {
		return nil, true
	}
	n, err := callOnLiteral(name, literal, args, at)
	if err != nil {
		t.errorf(argument.Span, "%v", err)
		return nil, false
	}
	return n, true
}

func callOnLiteral(name, literal string, args []*expr.Node, at diag.Span) (_ *expr.Node, err error) {
	switch {
	case name == "timestamp":
		instant, err := text.ParseTime(literal)
		return expr.Const(types.Timestamp{Time: instant}, expr.Timestamp, at), err
	case name == "duration":
		length, err := expr.ParseDuration(literal)
		return expr.Const(types.Duration{Duration: length}, expr.Duration, at), err
	case name == "date" && len(args) == 1:
		_, err := text.ParseDate(literal)
		return expr.Const(types.String(literal), expr.Date, at), err
	case name == "matches":
		whole, err := anchor(literal)
		return expr.Method(name, expr.Bool, at, args[0], expr.Text(whole, at)), err
	case name == "cidrcontains":
		_, err = eval.ParseCIDR(literal)
	default:
		_, err = eval.LoadZone(literal)
	}
	return expr.Call(name, resultsOnData[name], at, args...), err
}

// anchor makes a pattern match the whole string, and "." match a line break too. The pattern is parsed alone
// first, so that "a)|(b" cannot climb out of the group.
func anchor(pattern string) (string, error) {
	_, err := resyntax.Parse(pattern, resyntax.Perl)
	if err == nil {
		// A \Q may run to the pattern's end.
		for _, whole := range []string{"^(?s:" + pattern + ")$", "^(?s:" + pattern + `\E)$`} {
			_, err = resyntax.Parse(whole, resyntax.Perl)
			if err == nil {
				return whole, nil
			}
		}
	}
	return "", fmt.Errorf("this is not a valid RE2 pattern: %s", text.Shorten(err.Error(), 200))
}
