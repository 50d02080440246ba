package compiler

import (
	"fmt"
	"slices"
	"strings"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// obligation needs the rule's selectors and terms, which say what its parameters can rely on.
func (t *translator) obligation(rule *model.Rule, block *syntax.Block) {
	rule.Obligation.Rule = rule.ID
	if action := t.constantOf(block.Attribute("action"), expr.KindString); action != nil {
		rule.Obligation.Action, _ = action.Text()
		if strings.TrimSpace(rule.Obligation.Action) == "" {
			t.errorf(action.Span, "an obligation's action cannot be empty")
		}
	}
	e := block.Value("parameters")
	if e == nil {
		return
	}
	t.operators = 0
	n := t.translate(e)
	if n == nil || n.Type.Kind != expr.KindObject && !t.expect(n, expr.KindMap, e.Span, "parameters") {
		return
	}
	if n.Has(expr.OpRead, expr.OpHas) {
		if t.isAlwaysKnown(n, rule, e.Span) {
			rule.Parameters = t.program(n)
		}
		return
	}
	if n = t.evaluate(n); n == nil || n.Type.Kind != expr.KindObject && !t.expect(n, expr.KindMap, e.Span, "parameters") {
		return
	}
	var err error
	if rule.Obligation.Parameters, err = access.NewParameters(expr.Plain(n.Value).(map[string]any)); err != nil {
		t.errorf(n.Span, "%s", text.Shorten(err.Error(), 200))
	}
}

// isAlwaysKnown reports the first part of a rule's parameters that can be unknown. A test of
// presence in the rule's condition counts, since that is never unknown itself.
func (t *translator) isAlwaysKnown(parameters *expr.Node, rule *model.Rule, at diag.Span) bool {
	refuse := func(part *expr.Node, what, hint string) bool {
		if part.Span.File == at.File && part.Span.Start >= at.Start && part.Span.End <= at.End {
			at = part.Span
		}
		t.errorf(at, "an obligation's parameters cannot be unknown, but %s", what).Hint = hint
		return false
	}
	walk := t.guards.walk()
	for _, term := range rule.Terms {
		if term.Node != nil {
			walk.assume(outcome{term.Holds(), true})
		}
	}
	walk.visit(parameters)
	for _, read := range walk.reads {
		if !readsLevel(read) || !t.alwaysHasLevel(rule, t.resource) {
			name := nameOfRead(read)
			return refuse(read, name+" may be absent", fmt.Sprintf("give it a default, or write %s != null ? %[1]s : …", name))
		}
	}
	if part, what, hint := t.firstFallible(parameters); part != nil {
		return refuse(part, what, hint)
	}
	return true
}

// infallible are the operators and functions that have a result for all known arguments.
var infallible = []string{
	operators.LogicalNot, operators.Conditional, operators.Equals, operators.NotEquals, operators.In, operators.Negate,
	operators.Less, operators.LessEquals, operators.Greater, operators.GreaterEquals,
	operators.Add, operators.Subtract, operators.Multiply, operators.Divide, // Arithmetic that can fail stands inside finite().
	"lower", "upper", "containsall", "containsany", "split", "lookup", "days", "startsWith", "endsWith", "contains", eval.FuncNFC, eval.FuncKeys,
}

// firstFallible returns a part that can be unknown though all that it reads is present, or nil.
func (t *translator) firstFallible(n *expr.Node) (part *expr.Node, what, hint string) {
	if n.Value != nil || n.Op == expr.OpCall && !n.Has(expr.OpRead, expr.OpHas, expr.OpIdent) && t.folded(n).Value != nil {
		return nil, "", ""
	}
	args := n.Args
	isTime := n.Type == expr.Timestamp || n.Type == expr.Duration
	switch zoned := resultsOnData[n.Name] != nil && n.Name != "cidrcontains"; {
	case n.Type.Kind == expr.KindRaw:
		return n, "raw CEL can be", "write it in HCL"
	case n.Op == expr.OpMap && slices.ContainsFunc(slices.Collect(slices.Chunk(args, 2)), func(entry []*expr.Node) bool { return entry[0].Type != expr.String || entry[0].Value == nil }):
		return n, "a key may repeat", "write the keys out"
	case n.Op != expr.OpCall && n.Op != expr.OpMethod, n.Selected() != nil:
	case n.IsCall("double") && args[0].IsCall("size"):
		args = args[0].Args
	case t.loopValues[n]:
		args = args[:1] // A loop reads the value of its own key.
	case n.IsCall(operators.Index):
		return n, "the key or item may be missing", "for a map, write lookup(map, key, default)"
	case isTime && (n.IsCall(operators.Add) || n.IsCall(operators.Subtract)) && (n.Type != expr.Timestamp || !isNearOurTime(args[0])):
		return n, "this time may be out of range", "a duration may be added to now, or taken from it"
	case (zoned || n.Name == "matches") && len(args) == 2 && args[1].Value != nil:
	case n.IsCall(eval.FuncFinite):
		return n, "this arithmetic may have no finite result", ""
	case !slices.Contains(infallible, n.Name):
		return n, "the result of " + n.Name + " can be", ""
	}
	for _, arg := range args {
		if part, what, hint = t.firstFallible(arg); part != nil {
			return part, what, hint
		}
	}
	return nil, "", ""
}
