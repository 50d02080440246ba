package compiler

import (
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

const leaveOut = "to match anything, leave the selector out"

// listSelectors are in the order in which a rule's CEL states them.
var listSelectors = []struct {
	attribute, variable string
	needsResource       bool
}{
	{"operations", "operation", true},
	{"resource_ids", "resource.id", true},
	{"subjects", "subject.id", false},
	{"organisations", "subject.organisation", false},
	{"roles", "subject.roles", false},
}

// selectors also narrows the translator to the rule's resource type.
func (t *translator) selectors(rule *model.Rule, block *syntax.Block) {
	add := func(attribute *syntax.Attribute, variable string, values *expr.Node) {
		key := model.Key{Variable: t.builtins[variable], Values: values}
		rule.Selectors = append(rule.Selectors, model.Selector{Key: key, Span: attribute.Span.To(attribute.Value.Span)})
	}
	resource := block.Attribute("resource")
	if resource != nil {
		if selected := t.selectedTypes(resource); selected != nil {
			t.resource, rule.Resource = selected.common, selected.named[0].Type
			add(resource, "resource.type", selected.covered)
		}
		t.resourceIsWrong = t.resource == nil
	}
	for _, selector := range listSelectors {
		attribute := block.Attribute(selector.attribute)
		if attribute == nil {
			continue
		}
		list := t.selectorList(attribute)
		switch {
		case selector.needsResource && resource == nil:
			t.errorf(attribute.Span, "%s needs the %s to name its resource", attribute.Name, t.noun).Hint = `add resource = "TYPE"`
		case list == nil:
		case attribute.Name == "operations" && t.resource != nil && !t.checkOperations(t.resource, list):
		case attribute.Name == "roles" && !t.checkMembers(t.builtins[selector.variable].Type, list):
		default:
			add(attribute, selector.variable, list)
		}
	}
}

func (t *translator) selectedTypes(attribute *syntax.Attribute) *selection {
	list := t.constant(attribute.Value, attribute.Name)
	if list == nil {
		return nil
	}
	if list.Type.Kind == expr.KindString {
		list = expr.List(list.Span, list)
	}
	if list.Type.Kind != expr.KindList || !list.Type.Item.Is(expr.KindString) {
		t.errorf(attribute.Value.Span, "resource names a type, or a list of types, in quotes; this is %s", article(list.Type))
		return nil
	}
	if !t.canMatch(attribute, list) || !t.checkMembers(expr.ListOf(t.builtins["resource.type"].Type), list) {
		return nil
	}
	return t.selectionOf(list.Args)
}

func (t *translator) selectorList(attribute *syntax.Attribute) *expr.Node {
	list := t.constantStrings(attribute)
	if list == nil || !t.canMatch(attribute, list) {
		return nil
	}
	return list
}

// canMatch refuses an empty list, and "*".
func (t *translator) canMatch(attribute *syntax.Attribute, list *expr.Node) bool {
	if len(list.Args) == 0 {
		t.errorf(attribute.Value.Span, "%s is empty, so it would match nothing", attribute.Name).Hint = leaveOut
		return false
	}
	return t.checkOnce(listCheck{list: list}, func() bool { return !slices.ContainsFunc(t.starredItems(list), t.refuseStar) })
}

func (t *translator) refuseStar(item *expr.Node) bool {
	s, _ := item.Text()
	if s == "*" {
		t.errorf(item.Span, `"*" is not a wildcard`).Hint = leaveOut
	} else if strings.Contains(s, "*") {
		t.problems.Warnf(item.Span, `%s matches only that exact text: "*" is not a wildcard`, text.Quote(s)).Hint =
			"use startswith(), endswith() or matches() in a condition"
	}
	return s == "*"
}
