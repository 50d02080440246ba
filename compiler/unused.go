package compiler

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// warnUnused reports what no layer refers to.
func (c *compilation) warnUnused(layers []*layer) {
	warned := map[diag.Span]bool{}
	warn := func(at diag.Span, message string, name string) {
		if !c.used[at] && !warned[at] {
			warned[at] = true
			c.problems.Warnf(at, message, name)
		}
	}
	inherited := map[*model.Resource]bool{}
	for _, l := range layers {
		if slices.ContainsFunc(l.Rules, func(rule *model.Rule) bool { return rule.Resource == "" }) {
			for _, resource := range l.Resources {
				c.used[resource.Span] = true
			}
		}
		for name := range l.heirs {
			inherited[l.Resources[name]] = true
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
		for name, named := range l.types {
			warn(named.Span, "type.%s is unused", name)
		}
		for name, hierarchy := range l.Hierarchies {
			warn(hierarchy.Span, "hierarchy.%s is unused", name)
		}
		attributes := slices.Concat(l.Subject.List, l.Context.List)
		for name, resource := range l.Resources {
			if !inherited[resource] && !c.isCovered(resource) {
				warn(resource.Span, "resource type %s is unused: no rule is about it", text.Quote(name))
			}
			if len(resource.Operations) == 0 && !inherited[resource] {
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

// isCovered reports whether a rule names a type that this one inherits.
func (c *compilation) isCovered(resource *model.Resource) bool {
	seen := map[*model.Resource]bool{}
	for due := slices.Clone(resource.Inherits); len(due) > 0; due = due[1:] {
		if c.used[due[0].Span] {
			return true
		}
		if !seen[due[0]] {
			seen[due[0]], due = true, append(due, due[0].Inherits...)
		}
	}
	return false
}
