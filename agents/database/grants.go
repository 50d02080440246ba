package database

import (
	"cmp"
	"context"
	"errors"
	"log/slog"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func (a *agent) CheckDelegation(ctx context.Context, request *pb.CheckDelegationRequest) (*pb.CheckDelegationResponse, error) {
	days := request.Lasting.AsDuration().Hours() / 24
	if days <= 0 || len(request.Operations) == 0 {
		return nil, agents.Invalid("a loan needs an operation, and a time for which it lasts")
	}
	stored, err := a.lookUp(request.Id)
	if err != nil {
		return nil, err
	}
	err = a.enforce(ctx, "lend", stored, access.Attributes{"loan_days": days, "loan_operations": request.Operations})
	if undeclaredOperation(err) {
		// Under a policy that says nothing of lending, whoever may read a case may give a grant on it.
		_, err = release(ctx, a.guard, stored, access.Attributes{"justification": "to lend it"})
	}
	return &pb.CheckDelegationResponse{}, err
}

// endGrants has the PDP revoke the grants on a withdrawn case. If the PDP cannot answer, the next round asks again.
func (a *agent) endGrants(ctx context.Context, id string) error {
	marker, err := a.lookUp(id)
	if err != nil {
		return err
	}
	self, err := a.node.PDP.ActAsSelf(ctx)
	if err != nil {
		return err
	}
	err = a.guard.EndGrants(self, onCase("", marker, nil).Resource, "the case was withdrawn")
	if errors.Is(err, pep.ErrDenied) {
		cmp.Or(a.node.Log, slog.Default()).Warn("the policy does not let this agent end the grants on a withdrawn case", "why", err)
	} else if err != nil {
		return err
	}
	return grantsToEnd.Delete(a.state.Now(), id)
}

// endOverdueGrants is endGrants for the withdrawals at which that could not be done.
func (a *agent) endOverdueGrants(ctx context.Context) error {
	overdue, err := grantsToEnd.All(a.state.Now())
	if err != nil {
		return err
	}
	for _, id := range overdue {
		if err := a.endGrants(ctx, id.Value); err != nil {
			return err
		}
	}
	return nil
}
