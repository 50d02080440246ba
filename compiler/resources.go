package compiler

import (
	"math"
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

func (l *layer) declareResources() {
	for block := range l.blocks("resource") {
		if first := l.Resources[block.Label]; first != nil {
			l.redeclared("resource type", block.Label, block.Span, first.Span)
			continue
		}
		resource := &model.Resource{Type: block.Label, Span: block.Span, Attributes: newAttributes(), Operations: map[string]*model.Operation{}}
		l.Resources[resource.Type] = resource
		l.addAttributes(block, &resource.Attributes)
		sortAttributes(&resource.Attributes)
		for _, inner := range block.Blocks {
			l.declareOperation(resource, inner)
		}
	}
}

func (l *layer) declareOperation(resource *model.Resource, block *syntax.Block) {
	if first := resource.Operations[block.Label]; first != nil {
		l.redeclared("operation", block.Label, block.Span, first.Span)
		return
	}
	operation := &model.Operation{Name: block.Label, Span: block.Span}
	resource.Operations[operation.Name] = operation
	l.later(func() {
		l.description(block)
		if level := block.Value("level"); level != nil {
			operation.Level = l.compileLevel(resource, level)
		}
	})
}

func (l *layer) compileLevel(resource *model.Resource, e *syntax.Expr) *eval.Program {
	t := l.translator(resource)
	n := t.typed(e, expr.KindNumber, "a level")
	if n == nil || !l.checkLevelRange(n) {
		return nil
	}
	if slices.ContainsFunc(n.Variables(), func(v *expr.Variable) bool { return v.Slot == model.SlotLevel }) {
		l.problems.Errorf(e.Span, "a level cannot depend on level: that is a cycle")
		return nil
	}
	for _, read := range l.guards.unguardedReads(n) {
		l.warnUnguarded(read, e.Span, "the level is unknown and the request is denied as invalid")
	}
	return l.program(n)
}

// checkLevelRange checks the levels that are constants. A computed one that is
// out of range makes its request invalid.
func (l *layer) checkLevelRange(n *expr.Node) bool {
	if n.IsCall(operators.Conditional) {
		first, second := l.checkLevelRange(n.Args[1]), l.checkLevelRange(n.Args[2])
		return first && second
	}
	if level, ok := n.Value.(types.Double); ok && (level < 0 || level > 7 || float64(level) != math.Trunc(float64(level))) {
		l.problems.Errorf(n.Span, "a level is a whole number from 0 to 7, not %s", expr.Show(level))
		return false
	}
	return true
}

// declareBuiltins types the names that every request has. Those that hold a
// declared name are enums, so that a misspelt literal is caught.
func (l *layer) declareBuiltins() {
	var operations []string
	for _, resource := range l.Resources {
		operations = append(operations, names(resource.Operations)...)
	}
	l.builtins = map[string]*expr.Variable{}
	for _, v := range []*expr.Variable{
		{Root: "subject", Field: "id", Slot: model.SlotSubjectID, Type: expr.String},
		{Root: "subject", Field: "organisation", Slot: model.SlotOrganisation, Type: expr.String},
		{Root: "subject", Field: "roles", Slot: model.SlotRoles, Type: expr.ListOf(expr.EnumOf(nounRole, names(l.Roles)))},
		{Root: "resource", Field: "type", Slot: model.SlotResourceType, Type: expr.EnumOf(nounResource, names(l.Resources))},
		{Root: "resource", Field: "id", Slot: model.SlotResourceID, Type: expr.String},
		{Root: "context", Field: "justification", Slot: model.SlotJustification, Type: expr.String},
		{Root: "site", Field: "id", Slot: model.SlotSite, Type: expr.String},
		{Field: "operation", Slot: model.SlotOperation, Type: expr.EnumOf("operation", operations)},
		{Field: "level", Slot: model.SlotLevel, Type: expr.Number, MayBeAbsent: true},
		{Field: "now", Slot: model.SlotNow, Type: expr.Timestamp},
	} {
		l.builtins[v.Name()] = v
	}
	l.builtins["subject.organization"] = l.builtins["subject.organisation"]
}
