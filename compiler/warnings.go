package compiler

import (
	"fmt"
	"slices"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

var whenUnknown = map[model.Kind]string{
	model.Permit:     "this term is unknown, and a permit does not apply on an unknown condition",
	model.Deny:       "this term is unknown, and a deny still applies on an unknown condition",
	model.Obligation: "this term is unknown, and an obligation still applies on an unknown condition",
}

func (l *layer) warnAboutCondition(rule *model.Rule, resource *model.Resource) {
	var holds []*expr.Node
	for _, term := range rule.Terms {
		holds = append(holds, term.Holds())
		if term.Node.Value != nil && term.Span.Text() == expr.Show(term.Node.Value) {
			l.problems.Warnf(term.Span, "this condition is always %s", term.Span.Text())
		}
	}
	for _, read := range unguardedReads(expr.And(rule.Span, holds...)) {
		if read.Variable.Slot == model.SlotLevel && l.alwaysHasLevel(rule, resource) {
			continue
		}
		term := slices.IndexFunc(rule.Terms, func(term model.Term) bool {
			return slices.Contains(term.Node.Variables(), read.Variable)
		})
		l.warnUnguarded(read, rule.Terms[term].Span, whenUnknown[rule.Kind])
	}
}

// warnUnguarded points at the read, or at the term if the read is in a local.
func (l *layer) warnUnguarded(read *expr.Node, term diag.Span, consequence string) {
	at, name := read.Span, read.Variable.Name()
	if at.File != term.File || at.Start < term.Start || at.End > term.End {
		at = term
	}
	hint := fmt.Sprintf("test %s != null, or give it a default", name)
	if read.Variable.Slot == model.SlotLevel {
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

// unguardedReads returns the first read of each variable that may be absent
// where no test of its presence stands in the way.
func unguardedReads(n *expr.Node) (reads []*expr.Node) {
	var visit func(n *expr.Node, present []int)
	visit = func(n *expr.Node, present []int) {
		switch {
		case !n.ReadsAbsent:
			return
		case n.Op == expr.OpRead:
			seen := func(read *expr.Node) bool { return read.Variable.Slot == n.Variable.Slot }
			if !slices.Contains(present, n.Variable.Slot) && !slices.ContainsFunc(reads, seen) {
				reads = append(reads, n)
			}
		case n.IsCall(operators.Conditional):
			visit(n.Args[0], present)
			visit(n.Args[1], presentIf(slices.Clip(present), n.Args[0], true))
			visit(n.Args[2], presentIf(slices.Clip(present), n.Args[0], false))
			return
		case n.Op == expr.OpAnd || n.Op == expr.OpOr:
			// A term matters only while the others have not settled the result.
			present = presentIf(slices.Clip(present), n, n.Op == expr.OpAnd)
		}
		for _, arg := range n.Args {
			visit(arg, present)
		}
	}
	visit(n, nil)
	return reads
}

// presentIf adds the slots that are present if n has the given result.
func presentIf(slots []int, n *expr.Node, result bool) []int {
	switch {
	case n.Op == expr.OpHas && result && !slices.Contains(slots, n.Variable.Slot):
		return append(slots, n.Variable.Slot)
	case n.IsCall(operators.LogicalNot):
		return presentIf(slots, n.Args[0], !result)
	case n.Op == expr.OpAnd && result, n.Op == expr.OpOr && !result:
		for _, term := range n.Args {
			slots = presentIf(slots, term, result)
		}
	}
	return slots
}
