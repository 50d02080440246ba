package compiler

import (
	"fmt"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

var whenUnknown = map[model.Kind]string{
	model.Permit:     "this term is unknown, and a permit does not apply on an unknown condition",
	model.Deny:       "this term is unknown, and a deny still applies on an unknown condition",
	model.Obligation: "this term is unknown, and an obligation still applies on an unknown condition",
	invariantKind:    "this term is unknown, and an invariant claims nothing where its condition is unknown",
}

func (l *layer) warnAboutCondition(rule *model.Rule, resource *model.Resource) {
	var holds []*expr.Node
	for _, term := range rule.Terms {
		holds = append(holds, term.Holds())
		if term.Node.Value != nil && term.Span.Text() == expr.Show(term.Node.Value) {
			l.problems.Warnf(term.Span, "this condition is always %s", term.Span.Text())
		}
	}
	walk := l.guards.walk()
	walk.assume(outcome{expr.And(rule.Span, holds...), true})
	for i, term := range rule.Terms {
		walk.reads = nil
		walk.visit(holds[i])
		for _, read := range walk.reads {
			if !readsLevel(read) || !l.alwaysHasLevel(rule, resource) {
				l.warnUnguarded(read, term.Span, whenUnknown[rule.Kind])
			}
		}
	}
}

// warnUnguarded points at the read, or at the term if the read is in a local.
func (l *layer) warnUnguarded(read *expr.Node, term diag.Span, consequence string) {
	at, name := read.Span, nameOfRead(read)
	if at.File != term.File || at.Start < term.Start || at.End > term.End {
		at = term
	}
	hint := fmt.Sprintf("test %s != null, or give it a default", name)
	if readsLevel(read) {
		hint = "test level != null, or give every operation a level"
	}
	l.problems.Warnf(at, "%s is optional and read unguarded: when it is absent, %s", name, consequence).Hint = hint
}

func (l *layer) alwaysHasLevel(rule *model.Rule, resource *model.Resource) bool {
	resources := l.Resources
	if resource != nil {
		resources = map[string]*model.Resource{resource.Type: resource}
	}
	for _, resource := range resources {
		for _, operation := range resource.Operations {
			if operation.Level == nil && selectsOperation(rule, operation.Name) {
				return false
			}
		}
	}
	return true
}

func selectsOperation(rule *model.Rule, name string) bool {
	for _, selector := range rule.Selectors {
		if selector.Variable.Slot == model.SlotOperation {
			return slices.ContainsFunc(selector.Values.Args, func(item *expr.Node) bool { s, _ := item.Text(); return s == name })
		}
	}
	return true
}
