package pep

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
)

// CheckRole asks whether a subject may play a function role. All of the role's
// accesses are decided at one instant under one policy. A denial is a decision,
// and errors are as for [Client.Check].
func (c *Client) CheckRole(ctx context.Context, request access.RoleRequest) (access.RoleDecision, error) {
	message, err := wire.EncodeRoleRequest(request)
	if err != nil {
		return access.RoleDecision{}, unfit(err)
	}
	message.Via, message.Proof = principalOf(ctx).via(message.Subject)
	return call(ctx, c, func(ctx context.Context, r *replica) (access.RoleDecision, error) {
		reply, err := r.decisions.CheckRole(ctx, message)
		if err != nil {
			return access.RoleDecision{}, err
		}
		return wire.DecodeRoleDecision(reply, request.Resources)
	})
}

// ReleaseForRole is [Release] for a function role: it returns value only if every
// access that the role needs is allowed, and after the obligations of them all are
// met. Value goes through a transform once for each access that carries it; the
// handler's [Obligation] says which.
//
// The guard's decider must have a method like [Client.CheckRole], as an embedded
// policy has.
func ReleaseForRole[T any](ctx context.Context, guard *Guard, request access.RoleRequest, value T) (T, error) {
	pending, refusal := guard.admitRole(ctx, request, reflect.TypeOf(value))
	return handOver(ctx, value, pending, refusal)
}

// EnforceRole is [ReleaseForRole] with nothing to hand over, as [Guard.Enforce] is
// to [Release]. It returns nil if the subject may play the role.
func (g *Guard) EnforceRole(ctx context.Context, request access.RoleRequest) error {
	_, err := ReleaseForRole[any](ctx, g, request, nil)
	return err
}

type roleDecider interface {
	CheckRole(context.Context, access.RoleRequest) (access.RoleDecision, error)
}

func (g *Guard) admitRole(ctx context.Context, request access.RoleRequest, released reflect.Type) (pendingTransforms, *Refusal) {
	decider, ok := g.decider.(roleDecider)
	if !ok {
		return nil, unavailable(fmt.Errorf("the guard's decider, a %T, has no CheckRole method", g.decider))
	}
	if refusal := principalOf(ctx).fillSubject(&request.Subject); refusal != nil {
		return nil, refusal
	}
	decision, err := decider.CheckRole(ctx, request)
	if err != nil {
		return nil, asRefusal(err, unavailable)
	}
	switch missing := decision.Denied(); {
	case len(missing) > 0:
		return nil, &Refusal{Decision: missing[0].Decision, Denied: missing}
	case wire.NamesLimit(decision.Error):
		return nil, &Refusal{Cause: errors.New(decision.Error), unavailable: true, overLimit: true}
	case !decision.Allowed || decision.Error != "":
		return nil, &Refusal{Decision: access.Decision{Reason: access.ReasonInvalidRequest, Error: decision.Error, Revision: decision.Revision}}
	case len(decision.Accesses) == 0:
		return nil, unavailable(errors.New("the decision allows the role, but no access"))
	}
	var obligations []Obligation
	for i, needed := range decision.Accesses {
		given := slices.IndexFunc(request.Resources, func(r access.Resource) bool { return r.ID == needed.Resource.ID && r.Type == needed.Resource.Type })
		if given < 0 || !needed.Decision.Reason.Allows() {
			return nil, unavailable(fmt.Errorf("the decision allows, but accesses[%d] is about another resource or has a reason that denies", i))
		}
		obligations = append(obligations, obligationsOf(request.Access(request.Resources[given], needed.Operation), needed.Decision)...)
	}
	return g.meet(ctx, obligations, released)
}

// describeDenied leaves out the resources' ids, which can identify a patient.
func describeDenied(denied []access.RoleAccess) string {
	const most = 10
	var parts []string
	for _, needed := range denied[:min(len(denied), most)] {
		parts = append(parts, fmt.Sprintf("%q of a %q (%s)", needed.Operation, needed.Resource.Type, describeDenial(needed.Decision)))
	}
	if len(denied) > most {
		parts = append(parts, fmt.Sprintf("and %d more", len(denied)-most))
	}
	return "the role needs " + strings.Join(parts, ", ")
}
