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
	"github.com/wardpolicy/ward/internal/support/text"
)

func (l *layer) declareResources() {
	due := map[*model.Resource]*syntax.Block{}
	var own []*model.Resource
	for block := range l.blocks("resource") {
		if first := l.Resources[block.Label]; first != nil {
			l.redeclared("resource type", block.Label, block.Span, first.Span)
			continue
		}
		resource := &model.Resource{Type: block.Label, Span: block.Span, Attributes: newAttributes(), Operations: map[string]*model.Operation{}}
		l.Resources[resource.Type], due[resource], own = resource, block, append(own, resource)
	}
	for _, resource := range own {
		l.fillResource(resource, due, nil)
	}
	l.findHeirs()
}

// fillResource reads a type's block, if that is still due, after those of the types that it
// inherits. Waiting are the types that led to it.
func (l *layer) fillResource(resource *model.Resource, due map[*model.Resource]*syntax.Block, waiting []*model.Resource) {
	block := due[resource]
	if block == nil {
		return
	}
	delete(due, resource)
	waiting = append(waiting, resource)
	for _, name := range l.inheritedNames(block) {
		parent := l.Resources[name.Text]
		switch start := slices.Index(waiting, parent); {
		case parent == nil:
			l.translator(nil).undeclared(name.Span, name.Text, namesOf(l.Resources), "resource type %s is not declared", text.Quote(name.Text))
		case start >= 0:
			l.reportCycle(name.Span, "resource types inherit", len(waiting)-start, func(i int) string { return waiting[start+i].Type })
		case len(waiting) > maxInheritance:
			l.problems.Errorf(name.Span, "resource types inherit deeper than the limit of %d", maxInheritance)
		default:
			l.fillResource(parent, due, waiting)
			l.inherit(resource, parent, name.Span)
		}
	}
	l.addAttributes(block, &resource.Attributes)
	finishAttributes("resource", &resource.Attributes)
	for _, inner := range block.Blocks {
		l.declareOperation(resource, inner)
	}
	if about := block.Attribute("about"); about != nil {
		l.declareAbout(resource, about)
	}
}

func (l *layer) declareAbout(resource *model.Resource, attribute *syntax.Attribute) {
	if resource.About != nil {
		l.problems.Errorf(attribute.Span, "about is already declared at %s, and is inherited", resource.About.Span)
		return
	}
	resource.About = &model.About{Span: attribute.Span}
	l.later(func() {
		n := l.translator(resource).typed(attribute.Value, expr.KindString, "about")
		if n == nil {
			return
		}
		for _, v := range n.Variables() {
			if v.Root != "resource" && v.Root != "site" && v.Root != "hierarchy" {
				l.problems.Errorf(attribute.Value.Span, "about says whom a resource concerns, so it cannot read %s", v.Name())
				return
			}
		}
		resource.About.Program = l.program(n)
	})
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
