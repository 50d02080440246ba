package api

import (
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func (d decisionService) CheckRole(ctx context.Context, message *wardv1.CheckRoleRequest) (*wardv1.CheckRoleResponse, error) {
	request, err := wire.DecodeRoleRequest(message)
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	origin := d.server.origin(ctx, "CheckRole")
	origin.FunctionRole = request.FunctionRole
	var decision access.RoleDecision
	err = d.server.config.Site.Answer(ctx, origin, func(round *site.Round) (err error) {
		decision, err = decideRole(round, request)
		return err
	})
	if refusal, ok := errors.AsType[overLimit](err); ok {
		return nil, wire.RefuseOverLimit(connect.CodeInvalidArgument, refusal)
	} else if err != nil {
		return nil, d.server.failure(err)
	}
	reply, err := wire.EncodeRoleDecision(decision)
	if err != nil {
		return nil, d.server.internal(err)
	}
	return reply, nil
}

// overLimit means that a role's accesses would be refused as a batch.
type overLimit struct{ error }

func decideRole(round *site.Round, request access.RoleRequest) (access.RoleDecision, error) {
	policy := round.Compiled()
	requests, unfit := model.RoleRequests(policy, request)
	if errors.Is(unfit, model.ErrRoleTooLarge) {
		return access.RoleDecision{}, overLimit{unfit}
	}
	if unfit != nil {
		// This denial must be in the log too, where a search for any of its resources finds it.
		for _, resource := range request.Resources {
			requests = append(requests, request.Access(resource, ""))
		}
		if len(requests) == 0 {
			requests = append(requests, request.Access(access.Resource{}, ""))
		}
	}
	// Each record repeats the subject and the context, so the message's size is no bound.
	if _, err := wire.EncodeBatch(requests); err != nil {
		return access.RoleDecision{}, overLimit{fmt.Errorf("the role's accesses, as a batch: %w", err)}
	}
	if unfit != nil {
		for _, refused := range requests {
			round.Refuse(refused, unfit)
		}
		return access.RoleDecision{Error: unfit.Error(), Revision: policy.Revision}, nil
	}
	round.Expect(requests)
	decision, err := model.DecideRole(requests, round.Decide)
	decision.Revision = policy.Revision
	return decision, err
}
