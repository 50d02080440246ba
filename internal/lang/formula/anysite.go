package formula

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/spec/access"
)

// BindAtAnySite leaves open, beside the whole request, all that a site's layer could choose: its id,
// directory and roles, the members that it adds to a hierarchy, and the resource's type, which is the
// given one or any that inherits it. The policy must be a global layer alone, with no settings.
//
// An operation of "" is any that the type lacks, at any level, and a type of "" is one that inherits nothing.
// A rule about another type counts as not applying, though a site's type could inherit both.
// The formulas serve to show that something cannot happen: what they allow need not be a request.
func (b *Builder) BindAtAnySite(ctx context.Context, policy *Policy, resourceType, operation string) *Request {
	resource := cmp.Or(policy.Resources[resourceType], &model.Resource{})
	r := &Request{Builder: b, policy: policy, resource: resource, operation: resource.Operations[operation], atAnySite: true}
	r.frame = eval.NewFrame(policy.Slots)
	r.frame.Context, r.stepsInAll = ctx, math.MaxInt
	r.slots = map[int]value{
		model.SlotSite: always(b.variable("site.id", expr.String)), model.SlotResourceType: always(b.variable("resource.type", expr.String)),
		model.SlotOperation: always(textTerm(operation)), model.SlotNow: always(b.variable("now", expr.Timestamp)),
	}
	for name, h := range policy.Hierarchies {
		r.slots[h.Variable.Slot] = known(h.Hierarchy)
		if h.Open {
			// A test of what is no constant hierarchy is opaque.
			r.slots[h.Variable.Slot] = always(b.variable("hierarchy."+name, expr.String))
		}
	}
	r.validRest = b.And(r.bindResource(access.Resource{}, true), r.bindContext(access.Request{}, true))
	if r.operation != nil {
		return r.withSubject(b.personAtAnySite(policy), false)
	}
	name, level := b.variable("operation", expr.String), b.variable("level", expr.Number)
	r.operation, r.slots[model.SlotOperation] = &model.Operation{}, always(name)
	r.validRest = b.And(r.validRest, b.among(name, b.texts(slices.Collect(maps.Keys(resource.Operations)))).Not(), b.inList(level, levels))
	r = r.withSubject(b.personAtAnySite(policy), false)
	r.level = b.only(b.holds(b.variable("has a level", expr.Bool)), always(level))
	return r
}

// personAtAnySite needs no directory, since an outsider can claim whatever an entry could say.
func (b *Builder) personAtAnySite(policy *Policy) *person {
	p := b.anyone(policy, b.variable("subject.id", expr.String), b.variable("subject.organisation", expr.String), true)
	p.sitesRoles = b.variable("the site's roles", expr.ListOf(expr.String))
	p.slots[model.SlotRoles] = always(b.variable("subject.roles", expr.ListOf(expr.String)))
	holdsGlobal := p.holds
	p.holds = func(role string) *Formula {
		if policy.Roles[role] != nil {
			return holdsGlobal(role)
		}
		item := b.item(p.sitesRoles, expr.String, 0, "role")
		return b.some(item, b.equal(item, textTerm(role)))
	}
	return p
}
