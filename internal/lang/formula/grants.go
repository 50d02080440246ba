package formula

import (
	"maps"
	"slices"
	"time"

	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/spec/access"
)

// Covers is true where a grant is live, and is for the request's subject, resource and operation.
// The grant's names must be in NFC.
func (r *Request) Covers(grant *access.Grant) *Formula {
	if grant.Resource.Type != r.resource.Type || !slices.Contains(grant.Operations, r.operation.Name) {
		return False
	}
	is := func(v value, wanted string) *Formula {
		if wanted == "" {
			return True
		}
		return r.where(v, func(c choice) *Formula { return r.equal(c.term, textTerm(wanted)) })
	}
	now := r.slots[model.SlotNow][0].term
	isBefore := func(t time.Time) *Formula { return r.less(now, constant(types.Timestamp{Time: t})) }
	holder := True
	if grant.To.Role != "" {
		holder = r.subject.holds(grant.To.Role)
	}
	live := r.And(holder, is(r.subject.slots[model.SlotSubjectID], grant.To.Subject), is(r.subject.slots[model.SlotOrganisation], grant.To.Organisation),
		isBefore(grant.ValidFrom).Not(), isBefore(grant.ValidUntil))
	if live == False {
		return False
	}
	return r.And(live, is(r.slots[model.SlotResourceID], grant.Resource.ID))
}

// AsGiver returns the same request with a user as its subject, for whom only delegable permits count.
// It is invalid if the directory lacks them.
func (r *Request) AsGiver(id string) *Request {
	giver := r.givenPerson(r.policy, access.Subject{ID: id})
	giver.valid = r.And(giver.valid, truth(r.policy.Users[id] != nil))
	return r.withSubject(giver, true)
}

// Lent is true where one of the grants covers the request, and its giver holds the right. It means
// nothing where the request is invalid. RulesFor returns those that may apply to a giver.
func (r *Request) Lent(grants []*access.Grant, rulesFor func(giver string) []*model.Rule) *Formula {
	covered := map[string][]*Formula{}
	for _, grant := range grants {
		if covers := r.Covers(grant); covers != False {
			covered[grant.From] = append(covered[grant.From], covers)
		}
	}
	var alternatives []*Formula
	for _, id := range slices.Sorted(maps.Keys(covered)) {
		alternatives = append(alternatives, r.And(r.Or(covered[id]...), r.AsGiver(id).lends(rulesFor(id))))
	}
	return r.Or(alternatives...)
}

// LentBy is [Request.Lent] for any one grant that covers the request. The variable of the given
// name is its giver's id.
func (r *Request) LentBy(variable string, rules []*model.Rule) *Formula {
	if len(r.policy.Users) == 0 || !slices.ContainsFunc(rules, func(rule *model.Rule) bool { return rule.Delegable }) {
		return False
	}
	key := openPerson{r.policy, r.variable(variable, expr.String)}
	if r.people[key] == nil {
		r.people[key] = r.anyone(r.policy, key.id, textTerm(""), false)
	}
	return r.withSubject(r.people[key], true).lends(rules)
}

// lends is true where a giver holds the right. It leaves out what the requester's own validity says.
func (r *Request) lends(rules []*model.Rule) *Formula {
	rules = slices.DeleteFunc(slices.Clone(rules), func(rule *model.Rule) bool { return rule.Kind == model.Obligation })
	return r.And(r.subject.valid, r.hasLevel, r.Permits(r.Decide(rules, False).Rules, False))
}
