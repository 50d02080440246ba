package compiler

import (
	"slices"
	"strings"

	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

const (
	// maxNodes bounds an expression's size, which locals and loops can multiply without adding an operator.
	maxNodes = 50_000
	// maxDepth keeps a chain of locals from overflowing the stack.
	maxDepth = 30_000
)

// translator type-checks HCL expressions and turns them into CEL nodes. Its
// methods return nil for a faulty expression, whose error is then already
// reported; they go on to its other parts, so that every error is found.
type translator struct {
	*layer
	problems *diag.List
	uses     *usage
	// resource is the type whose attributes can be read, if any.
	resource *model.Resource
	// resourceIsWrong silences the errors that follow from a faulty resource selector.
	resourceIsWrong bool
	// noun is what messages call the block: a rule, or an invariant.
	noun string
	// wanted names the resource attributes that were read without a resource type.
	wanted    []string
	bindings  []binding
	operators int
}

func (l *layer) translator(resource *model.Resource) *translator {
	return &translator{layer: l, problems: &l.problems, uses: l.uses, resource: resource, noun: "rule"}
}

func (t *translator) errorf(at diag.Span, format string, args ...any) *diag.Diagnostic {
	return t.problems.Errorf(at, format, args...)
}

func (t *translator) want(attributes ...string) {
	const enough = 16
	for _, name := range attributes {
		if len(t.wanted) < enough && !slices.Contains(t.wanted, name) {
			t.wanted = append(t.wanted, name)
		}
	}
}

// count adds operators, and returns whether the total is within the limit. It reports passing that only once.
func (t *translator) count(operators int, at diag.Span) bool {
	before := t.operators
	t.operators += operators
	if t.operators > syntax.MaxOperators && before <= syntax.MaxOperators {
		syntax.ReportOperators(t.problems, at)
	}
	return t.operators <= syntax.MaxOperators
}

func (t *translator) translate(e *syntax.Expr) *expr.Node {
	if t.depth >= maxDepth {
		t.errorf(e.Span, "locals refer to other locals deeper than the limit of %d", maxDepth)
		return nil
	}
	t.depth++
	n := t.translateKind(e)
	t.depth--
	return t.withinSize(n)
}

func (t *translator) withinSize(n *expr.Node) *expr.Node {
	if n != nil && n.Size > maxNodes {
		t.errorf(n.Span, "the expression has more than the limit of 50,000 operators, calls and operands, locals expanded")
		return nil
	}
	if n != nil && isTooLarge(n) {
		t.errorf(n.Span, "%v", expr.ErrConstantTooLarge)
		return nil
	}
	return n
}

func (t *translator) translateKind(e *syntax.Expr) *expr.Node {
	switch e.Kind {
	case syntax.Null:
		return expr.Const(types.NullValue, expr.Null, e.Span)
	case syntax.Bool:
		return expr.Const(types.Bool(e.Text == "true"), expr.Bool, e.Span)
	case syntax.Number:
		return expr.Const(types.Double(e.Number), expr.Number, e.Span)
	case syntax.String:
		return expr.Text(e.Text, e.Span)
	case syntax.Name:
		return t.name(e.Text, e.Span)
	case syntax.Field:
		return t.field(e)
	case syntax.Index:
		return t.index(e)
	case syntax.Call:
		return t.call(e)
	case syntax.Unary:
		return t.unary(e)
	case syntax.Binary:
		return t.binary(e)
	case syntax.Conditional:
		return t.conditional(e)
	case syntax.List, syntax.Object:
		return t.collection(e)
	case syntax.Template:
		return t.template(e)
	case syntax.For:
		return t.loop(e)
	}
	return nil
}

// translateAll returns a node for each expression, nil for a faulty one, and whether all are sound.
func translateAll[E any](list []E, translate func(E) *expr.Node) ([]*expr.Node, bool) {
	nodes := make([]*expr.Node, len(list))
	for i, e := range list {
		nodes[i] = translate(e)
	}
	return nodes, !slices.Contains(nodes, nil)
}

func (t *translator) collection(e *syntax.Expr) *expr.Node {
	items, ok := translateAll(e.Args, t.translate)
	// Lists of locals can double at each step, as operators can.
	locals := 0
	for _, item := range e.Args {
		if item.Kind == syntax.Field || item.Kind == syntax.Index {
			locals++
		}
	}
	if !ok || slices.ContainsFunc(items, func(n *expr.Node) bool { return n.Type.Item != nil }) && !t.count(locals, e.Span) {
		return nil
	}
	if slices.ContainsFunc(items, func(n *expr.Node) bool { return n.Type.Kind == expr.KindHierarchy }) {
		t.errorf(e.Span, "a hierarchy can only be given to within()")
		return nil
	}
	if e.Kind == syntax.List {
		return expr.List(e.Span, items...)
	}
	return expr.Map(e.Span, items...)
}

// typed translates an expression that must be of one kind.
func (t *translator) typed(e *syntax.Expr, kind expr.Kind, what string) *expr.Node {
	if n := t.translate(e); n != nil && t.expect(n, kind, e.Span, what) {
		return n
	}
	return nil
}

func (t *translator) condition(e *syntax.Expr, what string) *expr.Node {
	return t.typed(e, expr.KindBool, what)
}

func (t *translator) expect(n *expr.Node, kind expr.Kind, at diag.Span, what string) bool {
	if n.Type.Is(kind) {
		return true
	}
	d := t.errorf(at, "%s must be a %s, not %s", what, kind, article(n.Type))
	switch s, isText := n.Text(); {
	case isText && kind == expr.KindBool && s != "true" && s != "false":
		d.Hint = `write the condition without quotes; for raw CEL, write cel("…")`
	case isText && (kind == expr.KindBool || kind == expr.KindNumber):
		d.Hint = "write it without quotes"
	case isText && (kind == expr.KindTimestamp || kind == expr.KindDuration || kind == expr.KindDate):
		d.Hint = "write " + kind.String() + `("…")`
	}
	return false
}

// article names a type in a sentence.
func article(t *expr.Type) string {
	switch name := t.String(); {
	case t.Kind == expr.KindNull:
		return name
	case strings.HasPrefix(name, "enum"), t.Kind == expr.KindObject:
		return "an " + name
	default:
		return "a " + name
	}
}
