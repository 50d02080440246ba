package formula

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/google/cel-go/common/types"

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
			// See [Request.withinOpen]. Any other test of what is no constant hierarchy is opaque.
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

// withinOpen says a test of a hierarchy to which any site may add, against constant tops. For each
// global member, an open list has the added ones that lie below it. It returns nil for other tests.
func (r *Request) withinOpen(n *expr.Node, member value, tops list, wanted bool) *Formula {
	const mostMembers = 200
	if !r.atAnySite || n.Args[0].Op != expr.OpRead || n.Args[0].Variable.Root != "hierarchy" || !isText(member) || tops.known != True {
		return nil
	}
	name := n.Args[0].Variable.Field
	h := r.policy.Hierarchies[name].Hierarchy
	var names []string
	for _, part := range tops.runs {
		top, _ := part.item.fixed()
		switch {
		case part.when != True || part.loop != nil || !part.isText():
			return nil
		case part.constants != nil:
			names = append(names, expr.ConstantStrings(part.constants).Items...)
		case top != nil:
			names = append(names, string(top.(types.String)))
		default:
			return nil
		}
	}
	subtree := reachable(names, r.policy.childrenIn(h))
	if len(subtree) == 0 || len(subtree) > mostMembers {
		return nil
	}
	return r.where(member, func(x choice) *Formula {
		isListed := func(list string) *Formula {
			item := r.item(r.variable(list, expr.ListOf(expr.String)), expr.String, 0, "member")
			return r.some(item, r.equal(item, x.term))
		}
		var places []*Formula
		for _, global := range subtree {
			places = append(places, isListed(fmt.Sprintf("added to %q below %q", name, global)))
		}
		isBelow := r.Or(r.below(h, x.term, names), r.And(r.isMember(h, x.term).Not(), r.Or(places...)))
		if wanted {
			return isBelow
		}
		return r.And(r.Or(r.isMember(h, x.term), isListed(fmt.Sprintf("added to %q", name))), isBelow.Not())
	})
}
