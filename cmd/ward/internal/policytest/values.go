package policytest

import (
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// evaluator turns a test file's expressions into JSON values.
type evaluator struct {
	problems diag.List
	fixtures map[string]*fixture
	// unread are the faulty parts of test files, which have been reported, and may declare fixtures.
	unread []diag.Span
	// size counts roughly the bytes of the value being built, fixtures expanded.
	size  int
	depth int
}

type fixture struct {
	syntax.Attribute
	value          any
	size           int
	busy, done, ok bool
}

func (v *evaluator) declareFixtures(block *syntax.Block) {
	for _, attribute := range block.Attributes {
		if first := v.fixtures[attribute.Name]; first != nil {
			v.problems.Errorf(attribute.Span, "fixture %s is already declared at %s", text.Quote(attribute.Name), first.Span)
			continue
		}
		v.fixtures[attribute.Name] = &fixture{Attribute: attribute}
	}
}

func (v *evaluator) fixture(name string, at diag.Span) (any, bool) {
	f := v.fixtures[name]
	switch {
	case f == nil && slices.ContainsFunc(v.unread, func(at diag.Span) bool { return strings.Contains(text.NFC(at.Text()), name) }):
		return nil, false
	case f == nil:
		v.problems.Errorf(at, "fixture.%s is not declared", name).Hint = text.Suggest(name, slices.Collect(maps.Keys(v.fixtures)))
		return nil, false
	case f.busy:
		v.problems.Errorf(at, "fixtures refer to each other in a cycle, through fixture.%s", name)
		return nil, false
	case v.depth > access.MaxNesting:
		v.problems.Errorf(at, "fixtures are nested deeper than the limit of %d", access.MaxNesting)
		return nil, false
	case !f.done:
		outer := v.size
		f.busy, v.depth = true, v.depth+1
		f.value, f.ok = v.whole(f.Value)
		f.busy, f.done, f.size, v.size, v.depth = false, true, v.size, outer, v.depth-1
	}
	v.size += f.size
	return f.value, f.ok && v.withinLimit(at)
}

func (v *evaluator) withinLimit(at diag.Span) bool {
	if v.size > access.MaxRequestBytes {
		v.problems.Errorf(at, "this value is larger than a request's limit of 1 MiB, fixtures expanded")
		v.size = 0
		return false
	}
	return true
}

// whole evaluates an attribute's expression.
func (v *evaluator) whole(e *syntax.Expr) (any, bool) {
	v.size = 0
	return v.value(e)
}

func (v *evaluator) value(e *syntax.Expr) (any, bool) {
	v.size += 1 + len(e.Text)
	switch e.Kind {
	case syntax.Invalid:
		return nil, false
	case syntax.Null:
		return nil, true
	case syntax.Bool:
		return e.Text == "true", true
	case syntax.Number:
		return e.Number, true
	case syntax.String:
		return e.Text, true
	case syntax.Field:
		return v.field(e)
	case syntax.List, syntax.Object, syntax.Template:
		return v.compound(e)
	case syntax.Call:
		if e.Text == "merge" {
			return v.compound(e)
		}
		if timeFunctions[e.Text] != nil {
			return v.timeValue(e)
		}
	}
	v.problems.Errorf(e.Span, "a test holds plain values, fixture.NAME and merge(…)").Hint = `a string needs quotes; a time is a string, or date("…"), timestamp("…") or duration("…")`
	return nil, false
}

var timeFunctions = map[string]*expr.Type{"date": expr.Date, "timestamp": expr.Timestamp, "duration": expr.Duration}

// Functions returns the names of those that a test's values can call.
func Functions() []string { return append(slices.Sorted(maps.Keys(timeFunctions)), "merge") }

// timeValue checks the argument, and writes it as an obligation's parameters would.
func (v *evaluator) timeValue(call *syntax.Expr) (any, bool) {
	if len(call.Args) != 1 {
		v.problems.Errorf(call.Span, "in a test, %s takes one string", call.Text)
		return nil, false
	}
	argument, ok := v.value(call.Args[0])
	if !ok {
		return nil, false
	}
	if _, isText := argument.(string); !isText {
		v.problems.Errorf(call.Args[0].Span, "in a test, %s takes one string", call.Text)
		return nil, false
	}
	value, mismatch := timeFunctions[call.Text].Convert(argument)
	if mismatch != nil {
		v.problems.Errorf(call.Args[0].Span, "%s", mismatch.Describe("this"))
		return nil, false
	}
	return expr.Plain(value), true
}

func (v *evaluator) field(e *syntax.Expr) (any, bool) {
	if owner := e.Args[0]; owner.Kind == syntax.Name && (owner.Text == "fixture" || owner.Text == "fixtures") {
		return v.fixture(e.Text, e.Span)
	}
	owner, ok := v.value(e.Args[0])
	object, _ := owner.(map[string]any)
	value, found := object[e.Text]
	if ok && !found {
		v.problems.Errorf(e.Span, "this value has no key %s", text.Quote(e.Text)).Hint = text.Suggest(e.Text, slices.Collect(maps.Keys(object)))
	}
	return value, found
}

func (v *evaluator) compound(e *syntax.Expr) (any, bool) {
	parts, allOK := make([]any, len(e.Args)), true
	for i, arg := range e.Args {
		var ok bool
		parts[i], ok = v.value(arg)
		allOK = allOK && ok
	}
	if !allOK || e.Kind == syntax.List {
		return parts, allOK
	}
	object := map[string]any{}
	var joined strings.Builder
	for i, part := range parts {
		s, isText := part.(string)
		layer, isObject := part.(map[string]any)
		switch {
		case e.Kind == syntax.Object && i%2 == 0:
			object[s] = parts[i+1]
		case e.Kind == syntax.Template && isText:
			joined.WriteString(s)
		case e.Kind == syntax.Call && isObject:
			object = merge(object, layer)
		case e.Kind != syntax.Object:
			v.problems.Errorf(e.Args[i].Span, `merge takes objects, and "${…}" takes strings`)
			return nil, false
		}
	}
	if e.Kind == syntax.Template {
		return joined.String(), true
	}
	return object, true
}

// merge lays one object over another, at every depth.
func merge(base, over map[string]any) map[string]any {
	merged := maps.Clone(base)
	for key, value := range over {
		below, belowIsObject := merged[key].(map[string]any)
		if above, isObject := value.(map[string]any); isObject && belowIsObject {
			value = merge(below, above)
		}
		merged[key] = value
	}
	return merged
}
