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
	if err := ctx.Err(); err != nil {
		return access.RoleDecision{}, err
	}
	return p.CheckRoleAt(request, time.Time{}, nil), nil
}

// CheckRoleAt decides all of a function role's accesses at one given time, or now
// if the time is zero. Grants may be nil.
func (p *Policy) CheckRoleAt(request access.RoleRequest, at time.Time, grants *Grants) access.RoleDecision {
	if at.IsZero() {
		at = time.Now()
	}
	// Check fails only if the function that it is given does, and this one cannot.
	decision, _ := model.CheckRole(p.compiled, request, func(one access.Request) (access.Decision, error) {
		return p.DecideAt(one, at, grants), nil
	})
	return decision
}
