package pdp

import (
	"context"
	"slices"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// Decide answers a request now, without grants.
func (p *Policy) Decide(request access.Request) access.Decision {
	return p.DecideAt(request, time.Time{}, nil)
}

// Check is [Policy.Decide] in the form that package pep asks for, so that a
// service can enforce an embedded policy. It fails only if ctx has ended.
func (p *Policy) Check(ctx context.Context, request access.Request) (access.Decision, error) {
	if err := ctx.Err(); err != nil {
		return access.Decision{}, err
	}
	return p.Decide(request), nil
}

// DecideAt answers a request at a given time, or now if the time is zero.
// Grants may be nil.
func (p *Policy) DecideAt(request access.Request, at time.Time, grants *Grants) access.Decision {
	e := p.evaluations.Get().(*evaluation)
	decision := e.decide(&request, at, grants)
	p.evaluations.Put(e)
	return decision
}

func (e *evaluation) decide(request *access.Request, at time.Time, grants *Grants) access.Decision {
	if fault := e.bind(request, at); fault != "" {
		return access.Decision{Reason: access.ReasonInvalidRequest, Error: fault}
	}
	decision := access.Decision{Reason: access.ReasonNoRule, Level: e.level}
	if r := e.decidingRule(); r != nil {
		decision.Reason, decision.Rule = ruleSteps[r.step], r.id
	} else if grant, permit := e.firstGrant(grants); permit != nil {
		decision.Reason, decision.Rule, decision.Grant = access.ReasonDelegated, permit.id, grant.ID
	}
	if decision.Allowed = decision.Reason.Allows(); decision.Allowed {
		decision.Obligations = e.obligations()
	}
	return decision
}

// decidingRule returns the applying permit or deny of the lowest rank, or nil.
func (e *evaluation) decidingRule() *rule {
	best := int32(len(e.policy.rules))
	try := func(ranks []int32) {
		for _, rank := range ranks {
			if rank >= best {
				return
			}
			if r := &e.policy.rules[rank]; e.counts(r) && e.applies(r) {
				best = rank
			}
		}
	}
	e.visit(e.resource.deciding, try)
	e.visit(e.policy.anyResource.deciding, try)
	if int(best) == len(e.policy.rules) {
		return nil
	}
	return &e.policy.rules[best]
}

// counts narrows the permits; nothing narrows a deny.
func (e *evaluation) counts(r *rule) bool {
	return !r.permit || (e.policySet == "" || e.policySet == r.Set) && (!e.lending || r.Delegable)
}

func (e *evaluation) obligations() []access.Obligation {
	e.found = e.found[:0]
	try := func(ranks []int32) {
		for _, rank := range ranks {
			if e.applies(&e.policy.rules[rank]) {
				e.found = append(e.found, rank)
			}
		}
	}
	e.visit(e.resource.obligations, try)
	e.visit(e.policy.anyResource.obligations, try)
	if len(e.found) == 0 {
		return nil
	}
	// A rule for several roles is met once for each that the subject holds.
	slices.Sort(e.found)
	e.found = slices.Compact(e.found)
	obligations := make([]access.Obligation, len(e.found))
	for i, rank := range e.found {
		obligations[i] = e.policy.rules[rank].Obligation
	}
	return obligations
}
