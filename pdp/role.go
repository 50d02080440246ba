package pdp

import (
	"context"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/spec/access"
)

// CheckRole answers, now and without grants, whether a subject may play a function
// role. It has the form that package pep asks for, and fails only if ctx has ended.
func (p *Policy) CheckRole(ctx context.Context, request access.RoleRequest) (access.RoleDecision, error) {
	return p.checkRole(ctx, request, time.Time{}, nil)
}

// CheckRoleAt decides all of a function role's accesses at one given time, or now
// if the time is zero. Grants may be nil.
func (p *Policy) CheckRoleAt(request access.RoleRequest, at time.Time, grants *Grants) access.RoleDecision {
	decision, _ := p.checkRole(context.Background(), request, at, grants) // That context never ends.
	return decision
}

func (p *Policy) checkRole(ctx context.Context, request access.RoleRequest, at time.Time, grants *Grants) (access.RoleDecision, error) {
	if err := ctx.Err(); err != nil {
		return access.RoleDecision{}, err
	}
	if at.IsZero() {
		at = time.Now()
	}
	return model.CheckRole(p.compiled, request, func(one access.Request) (access.Decision, error) { return p.CheckAt(ctx, one, at, grants) })
}
