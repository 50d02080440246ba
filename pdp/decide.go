package pdp

import (
	"context"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/spec/access"
)

// Decide answers a request now, without grants.
func (p *Policy) Decide(request access.Request) (decision access.Decision) {
	p.decide(context.Background(), &decision, &request, time.Time{}, nil)
	return decision
}

// Check is [Policy.Decide] in the form that package pep asks for, so that a
// service can enforce an embedded policy. It fails only if ctx has ended.
func (p *Policy) Check(ctx context.Context, request access.Request) (access.Decision, error) {
	return p.CheckAt(ctx, request, time.Time{}, nil)
}

// CheckAt is [Policy.DecideAt] for a caller who may go away. It stops soon after ctx
// ends, and fails only then.
func (p *Policy) CheckAt(ctx context.Context, request access.Request, at time.Time, grants *Grants) (decision access.Decision, _ error) {
	p.decide(ctx, &decision, &request, at, grants)
	if err := ctx.Err(); err != nil {
		return access.Decision{}, err
	}
	return decision, nil
}

// DecideAt answers a request at a given time, or now if the time is zero.
// Grants may be nil.
func (p *Policy) DecideAt(request access.Request, at time.Time, grants *Grants) (decision access.Decision) {
	p.decide(context.Background(), &decision, &request, at, grants)
	return decision
}

// decide takes pointers, since copying a decision and a request costs as much as testing a rule.
func (p *Policy) decide(ctx context.Context, decision *access.Decision, request *access.Request, at time.Time, grants *Grants) {
	e := p.borrow(ctx)
	e.decide(decision, request, at, grants)
	p.giveBack(e)
}

func (p *Policy) borrow(ctx context.Context) *evaluation {
	e := p.evaluations.Get().(*evaluation)
	e.frame.Context = ctx
	return e
}

func (p *Policy) giveBack(e *evaluation) {
	e.frame.Release()
	p.evaluations.Put(e)
}

// decide fills in a decision that is zero.
func (e *evaluation) decide(decision *access.Decision, request *access.Request, at time.Time, grants *Grants) {
	e.decideAsSpelt(decision, request, at, grants)
	if decision.Allowed && e.mayHaveNearMisses() {
		e.refuseNearMisses(decision, request, grants)
	}
}

// decideAsSpelt pays no heed to near misses.
func (e *evaluation) decideAsSpelt(decision *access.Decision, request *access.Request, at time.Time, grants *Grants) {
	if fault := e.bind(request, at); fault != "" {
		decision.Reason, decision.Error = access.ReasonInvalidRequest, fault
		return
	}
	decision.Reason, decision.Level = access.ReasonNoRule, e.level
	if r := e.decidingRule(); r != nil {
		decision.Allowed, decision.Reason, decision.Rule = r.permit, model.Steps[r.step], r.id
		if !r.permit {
			decision.Message = r.Message
		}
	} else if grant, permit := e.firstGrant(grants); permit != nil {
		decision.Allowed, decision.Reason, decision.Rule, decision.Grant = true, access.ReasonDelegated, permit.id, grant.ID
	}
	if !decision.Allowed {
		return
	}
	var fault string
	if decision.Obligations, fault = e.obligations(); fault != "" {
		*decision = access.Decision{Reason: access.ReasonInvalidRequest, Error: fault}
	}
}

// decidingRule returns the applying permit or deny of the lowest rank, or nil.
func (e *evaluation) decidingRule() *rule {
	e.frame.Settle()
	e.searchIn(e.operation.deciding, false)
	if e.best == noRank {
		return nil
	}
	return &e.policy.rules[e.best]
}

// counts reports whether a rule may be used. A request's policy set and a grant exclude only permits.
func (e *evaluation) counts(r *rule) bool {
	return !r.permit || (e.policySet == "" || e.policySet == r.Set) && (!e.lending || r.Delegable)
}
