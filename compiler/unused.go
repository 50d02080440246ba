package compiler

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// warnUnused reports what no layer refers to.
func (c *compilation) warnUnused(layers []*layer) {
	warn := func(at diag.Span, message string, name string) {
		if !c.used[at] {
			c.used[at] = true
			c.problems.Warnf(at, message, name)
		}
	}
	for _, l := range layers {
		if slices.ContainsFunc(l.Rules, func(rule *model.Rule) bool { return rule.Resource == "" }) {
			for _, resource := range l.Resources {
				c.used[resource.Span] = true
			}
		}
	}
	for _, l := range layers {
		for name, role := range l.Roles {
			if len(role.Inherits) == 0 {
				warn(role.Span, "role %s is unused: no rule, role or user names it", text.Quote(name))
			}
		}
		for name, local := range l.locals {
			warn(local.Span, "local.%s is unused", name)
		}
		attributes := slices.Concat(l.Subject.List, l.Context.List)
		for name, resource := range l.Resources {
			warn(resource.Span, "resource type %s is unused: no rule is about it", text.Quote(name))
			if len(resource.Operations) == 0 {
				c.problems.Warnf(resource.Span, "resource type %s has no operations, so every request for it is invalid", text.Quote(name)).Hint =
					`add one, as in: operation "read" {}`
			}
			attributes = append(attributes, resource.Attributes.List...)
		}
		for _, attribute := range attributes {
			warn(attribute.Span, "%s is unused: no condition or level reads it", attribute.Name())
		}
	}
}
