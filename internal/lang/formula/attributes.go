package formula

import (
	"fmt"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// bindAttributes gives each declared attribute its value. If isOpen, those that are not given
// are open. It returns what makes them valid.
func (b *Builder) bindAttributes(policy *Policy, slots map[int]value, root string, declared model.Attributes, given access.Attributes, isOpen bool) *Formula {
	valid := []*Formula{b.declaresAll(policy, root, declared, given, isOpen)}
	byName := normalNames(given)
	for _, a := range declared.List {
		v, fits := b.bindAttribute(policy, a, byName[a.Field], isOpen)
		slots[a.Slot], valid = v, append(valid, fits)
	}
	return b.And(valid...)
}

// normalNames has, for each name in NFC, the values that are given under some form of it.
func normalNames(given access.Attributes) map[string][]any {
	byName := make(map[string][]any, len(given))
	for name, raw := range given {
		byName[text.NFC(name)] = append(byName[text.NFC(name)], raw)
	}
	return byName
}

func (b *Builder) bindAttribute(policy *Policy, a *model.Attribute, given []any, isOpen bool) (_ value, valid *Formula) {
	for _, raw := range given {
		converted, mismatch := a.Type.Convert(raw)
		if mismatch != nil || len(given) > 1 {
			return nil, False
		}
		if converted != nil {
			return known(converted), True
		}
	}
	if !isOpen {
		return known(a.Default), truth(a.Optional)
	}
	t := b.attribute(a)
	return b.orDefault(t, a.Type, a.Optional, a.Default), b.fitsIfPresent(t, a.Type, a.Optional, policy.Settings.RefuseUndeclared)
}

func (b *Builder) root(name string) *Term {
	return b.term(Term{Form: Root, Name: name, Type: someObject}, "")
}

func (b *Builder) attribute(a *model.Attribute) *Term {
	return b.field(b.root(a.Root), a.Field, a.Type)
}

// declaresAll is false where the policy refuses an attribute, or a field of a given one, as undeclared.
func (b *Builder) declaresAll(policy *Policy, root string, declared model.Attributes, given access.Attributes, isOpen bool) *Formula {
	if !policy.Settings.RefuseUndeclared {
		return True
	}
	allDeclared := true
	declared.Shape.Edit(map[string]any(given), func(_ expr.Path, object *expr.Object, fields map[string]any) map[string]any {
		for name, raw := range fields {
			allDeclared = allDeclared && (object.Field(name) != nil || expr.IsAbsent(raw))
		}
		return nil
	})
	if !allDeclared || !isOpen {
		return truth(allDeclared)
	}
	return b.onlyFields(b.root(root), declared.Names())
}

func (b *Builder) onlyFields(object *Term, names []string) *Formula {
	c := b.texts(names)
	return b.holds(b.term(Term{Form: Call, Name: OnlyFields, Type: expr.Bool, Args: []*Term{object}, Choices: c.values}, c.digest))
}

func (b *Builder) fitsIfPresent(t *Term, declared *expr.Type, optional, refusesUndeclared bool) *Formula {
	key := typedTerm{t, declared, refusesUndeclared}
	if b.fitting[key] == nil {
		// Named types can repeat one another, so that a short declaration has a great many parts.
		const mostParts = 10_000
		check := typeCheck{b, refusesUndeclared, mostParts}
		b.fitting[key] = check.fits(t, declared, 0)
		if check.partsLeft < 0 {
			whole := Term{Form: Opaque, Type: expr.Bool, Args: []*Term{t}, Source: expr.Call(WellFormed, expr.Bool, diag.Span{}, t.Node())}
			b.fitting[key] = b.And(b.test(WellFormed, t), b.holds(b.term(whole, fmt.Sprint(refusesUndeclared, declared.Signature()))))
		}
	}
	return b.ifPresent(t, optional, b.fitting[key])
}

func (b *Builder) ifPresent(t *Term, optional bool, f *Formula) *Formula {
	if optional {
		return b.Or(b.test(Present, t).Not(), f)
	}
	return f
}

type typedTerm struct {
	term              *Term
	declared          *expr.Type
	refusesUndeclared bool
}

// typeCheck says that an open term is a value of its declared type, at all depths.
type typeCheck struct {
	*Builder
	refusesUndeclared bool
	partsLeft         int
}

func (c *typeCheck) fits(t *Term, declared *expr.Type, depth int) *Formula {
	c.partsLeft--
	parts := []*Formula{c.test(WellFormed, t)}
	switch {
	case c.partsLeft < 0:
	case declared.Enum != nil:
		parts = append(parts, c.among(t, c.texts(declared.Enum.Members())))
	case declared.Kind == expr.KindList:
		item := c.item(t, declared.Item, depth, "item")
		parts = append(parts, c.every(item, c.fits(item, declared.Item, depth+1)))
	case declared.Kind == expr.KindMap:
		key := c.item(c.keys(t), expr.String, depth, "item")
		parts = append(parts, c.every(key, c.fits(c.entry(t, key, declared.Item), declared.Item, depth+1)))
	case declared.Object != nil:
		for _, field := range declared.Object.Fields {
			part := c.field(t, field.Name, field.Type)
			parts = append(parts, c.ifPresent(part, field.Optional, c.fits(part, field.Type, depth)))
		}
		if c.refusesUndeclared {
			parts = append(parts, c.onlyFields(t, declared.Object.Names()))
		}
	}
	return c.And(parts...)
}
