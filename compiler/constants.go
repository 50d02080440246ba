package compiler

import (
	"cmp"
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// constant translates an expression that must not depend on the request.
func (t *translator) constant(e *syntax.Expr, what string) *expr.Node {
	t.operators = 0
	n := t.translate(e)
	if n == nil || n.Value != nil {
		return n
	}
	if read := n.Variables(); len(read) > 0 {
		t.errorf(e.Span, "%s must be a constant, but this reads %s", what, read[0].Name())
		return nil
	}
	return t.evaluate(n)
}

// evaluate folds an expression that reads nothing, with the engine that would
// otherwise run it.
func (t *translator) evaluate(n *expr.Node) *expr.Node {
	folded, problems := fold(n)
	*t.problems = append(*t.problems, problems...)
	return folded
}

// fold folds a collection item by item, since its items may have different types.
func fold(n *expr.Node) (folded *expr.Node, problems diag.List) {
	if n.Value != nil && n.Type.Kind != expr.KindRaw {
		return n, nil
	}
	if n.Op != expr.OpList && n.Op != expr.OpMap {
		return run(n)
	}
	parts := make([]*expr.Node, len(n.Args))
	for i, part := range n.Args {
		if parts[i], problems = fold(part); problems != nil {
			return nil, problems
		}
	}
	build := expr.List
	if n.Op == expr.OpMap {
		build = expr.Map
	}
	switch folded = build(n.Span, parts...); {
	case folded.Value == nil:
		problems.Errorf(n.Span, "this constant's keys must be strings, and each must differ from the others")
	case isTooLarge(folded):
		problems.Errorf(n.Span, "%v", expr.ErrConstantTooLarge)
	default:
		return folded, nil
	}
	return nil, problems
}

func run(n *expr.Node) (*expr.Node, diag.List) {
	program, problems := eval.Compile(n)
	if program == nil {
		return nil, problems
	}
	value, err := program.Eval(eval.NewFrame(0))
	if err != nil {
		problems.Errorf(n.Span, "this constant has no value: %v", err)
		return nil, problems
	}
	folded, err := expr.FromValue(value, n.Type, n.Span)
	if err != nil {
		problems.Errorf(n.Span, "%v", err)
	}
	return folded, problems
}

// isTooLarge spares a constant that is written out, whose size its file's limit bounds.
func isTooLarge(n *expr.Node) bool {
	return n.Values() > max(expr.MaxConstantValues, int(n.Span.End-n.Span.Start))
}

// maxConstantBytes keeps locals from doubling a string again and again.
const maxConstantBytes = 1 << 20

// folded returns the value of an expression that reads nothing. Any other, or one
// that is unknown, comes back as it is. So does one that is too large, with an error.
func (t *translator) folded(n *expr.Node) *expr.Node {
	if n.Value != nil || n.Has(expr.OpRead, expr.OpHas) || len(t.bindings) > 0 && n.Has(expr.OpIdent) {
		return n
	}
	value, problems := fold(n)
	if len(problems) > 0 && problems[0].Message == expr.ErrConstantTooLarge.Error() {
		*t.problems = append(*t.problems, problems[0])
	}
	return cmp.Or(value, n)
}

// constantOf translates an attribute that must be a constant of one kind. It returns nil if that is absent or faulty.
func (t *translator) constantOf(attribute *syntax.Attribute, kind expr.Kind) *expr.Node {
	if attribute == nil {
		return nil
	}
	n := t.constant(attribute.Value, attribute.Name)
	if n == nil || !t.expect(n, kind, attribute.Value.Span, attribute.Name) {
		return nil
	}
	return n
}

func (t *translator) flag(attribute *syntax.Attribute) bool {
	n := t.constantOf(attribute, expr.KindBool)
	return n != nil && n.Value == types.True
}

func (l *layer) description(block *syntax.Block) (description string) {
	if n := l.translator(nil).constantOf(block.Attribute("description"), expr.KindString); n != nil {
		description, _ = n.Text()
	}
	return description
}

// constantStrings translates an attribute that must be a list of strings.
func (t *translator) constantStrings(attribute *syntax.Attribute) *expr.Node {
	if n := t.constant(attribute.Value, attribute.Name); n != nil && t.isStringList(n, attribute.Name) {
		return n
	}
	return nil
}

func (t *translator) isStringList(n *expr.Node, what string) bool {
	if n.Type.Kind == expr.KindList && n.Type.Item.Is(expr.KindString) {
		return true
	}
	d := t.errorf(n.Span, "%s must be a list of strings, not %s", what, article(n.Type))
	if s, ok := n.Text(); s == "*" {
		d.Hint = leaveOut
	} else if ok {
		d.Hint = "write [" + text.Quote(s) + "]"
	}
	return false
}

// constantEntries returns a constant object's entries as pairs of key and value. It has none if absent or faulty.
func (t *translator) constantEntries(attribute *syntax.Attribute) [][]*expr.Node {
	if object := t.constantOf(attribute, expr.KindMap); object != nil {
		return slices.Collect(slices.Chunk(object.Args, 2))
	}
	return nil
}

// convert checks a constant against a declared type, as a request's value is.
func (t *translator) convert(n *expr.Node, declared *expr.Type, what string) ref.Val {
	if !t.checkMembers(declared, n) {
		return nil
	}
	value, mismatch := declared.Convert(expr.Plain(n.Value))
	if mismatch != nil {
		t.errorf(n.Span, "%s", mismatch.Describe(what))
	}
	return value
}

// checkMembers refuses the literals in n that no value of the type can equal.
func (t *translator) checkMembers(of *expr.Type, n *expr.Node) bool {
	ok := true
	switch s, isText := n.Text(); {
	case n.IsCall(operators.Conditional):
		first, second := t.checkMembers(of, n.Args[1]), t.checkMembers(of, n.Args[2])
		return first && second
	case of.Item != nil && n.IsCall(operators.Add):
		first, second := t.checkMembers(of, n.Args[0]), t.checkMembers(of, n.Args[1])
		return first && second
	case of.Item != nil && (n.Op == expr.OpList || n.Op == expr.OpMap) && holdsEnum(of):
		return t.checkOnce(listCheck{list: n, item: of.Item}, func() bool {
			for i, item := range n.Args {
				if n.Op == expr.OpList || i%2 == 1 {
					ok = t.checkMembers(of.Item, item) && ok
				}
			}
			return ok
		})
	case of.Enum == nil || !isText || n.Type == expr.Date:
	case of.Enum.Has(s):
		if noun := of.Enum.Noun; noun == nounRole || noun == nounResource {
			t.uses.direct[reference{noun: noun, name: s}] = true
		}
	case of.Kind == expr.KindHierarchy:
		t.undeclared(n.Span, s, of.Enum.Members, "%s is not a member of %s%s", text.Quote(s), of.Enum.Noun, t.onlyGlobalMembers())
		return false
	case of.Enum.Noun != "":
		t.undeclared(n.Span, s, of.Enum.Members, "%s %s is not declared", of.Enum.Noun, text.Quote(s))
		return false
	default:
		t.errorf(n.Span, "%s is not a member of %s", text.Quote(s), of).Hint = t.hint(s, of.Enum.Members)
		return false
	}
	return ok
}

func holdsEnum(t *expr.Type) bool { return t.Enum != nil || t.Item != nil && holdsEnum(t.Item) }

// resourceNamed resolves a string constant to a resource type.
func (t *translator) resourceNamed(name *expr.Node) *model.Resource {
	if !t.checkMembers(t.builtins["resource.type"].Type, name) {
		return nil
	}
	s, _ := name.Text()
	return t.Resources[s]
}

func (t *translator) checkOperations(resource *model.Resource, list *expr.Node) bool {
	return t.checkOnce(listCheck{list: list, resource: resource}, func() bool { return t.checkEachOperation(resource, list) })
}

func (t *translator) checkEachOperation(resource *model.Resource, list *expr.Node) bool {
	ok := true
	for _, item := range list.Args {
		if name, _ := item.Text(); resource.Operations[name] == nil {
			t.undeclared(item.Span, name, namesOf(resource.Operations), "%s has no operation %s", describeTypes(resource), text.Quote(name))
			ok = false
		}
	}
	return ok
}
