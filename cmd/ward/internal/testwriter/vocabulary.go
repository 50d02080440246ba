package testwriter

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// vocabulary is what the rules and levels of one resource type mention.
type vocabulary struct {
	// constants are strings and numbers.
	constants map[any]bool
	// parts are what conditions look for within a string, by the method or function that looks.
	parts map[string][]string
	seen  map[*expr.Node]bool
}

func readVocabulary(policy *model.Policy, resourceType string) *vocabulary {
	v := &vocabulary{map[any]bool{}, map[string][]string{}, map[*expr.Node]bool{}}
	for _, rule := range policy.Rules {
		if !rule.Covers(resourceType) {
			continue
		}
		for _, selector := range rule.Selectors {
			v.note(selector.Values)
		}
		for _, term := range rule.Terms {
			v.note(term.Node)
		}
	}
	if declared := policy.Resources[resourceType]; declared != nil {
		for _, operation := range declared.Operations {
			if operation.Level != nil {
				v.note(operation.Level.Source())
			}
		}
	}
	for method, parts := range v.parts {
		v.parts[method] = slices.Compact(slices.Sorted(slices.Values(parts)))
	}
	return v
}

func (v *vocabulary) note(n *expr.Node) {
	if v.seen[n] {
		return
	}
	v.seen[n] = true
	switch {
	case n.Op == expr.OpConst && (n.Type.IsText() || n.Type.Kind == expr.KindNumber):
		v.constants[n.Value.Value()] = true
	case n.IsCall("split"):
		if separator, isText := n.Args[0].Text(); isText {
			v.parts[n.Name] = append(v.parts[n.Name], separator)
		}
	case n.Op == expr.OpMethod && len(n.Args) == 2:
		if part, isText := n.Args[1].Text(); isText {
			v.parts[n.Name] = append(v.parts[n.Name], part)
		}
	}
	for _, arg := range n.Args {
		v.note(arg)
	}
}
