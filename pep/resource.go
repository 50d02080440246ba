package pep

import (
	"context"
	"fmt"
	"time"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Access is a decision that the audit log holds.
type Access struct {
	Time time.Time
	// Request has only the subject's id and organisation, the operation and the context.
	Request  access.Request
	Decision access.Decision
	// Emergency is set if one was claimed, as "ward audit report" judges that.
	Emergency bool
}

// History is the accesses to a resource.
type History struct {
	// Accesses are newest first, and include those that were denied.
	Accesses []Access
	// Incomplete is set if there may be others: past the newest 5,000, or in a part of the log that the PDP cannot read.
	Incomplete bool
}

// ListAccesses returns the decisions that this agent has asked for on a resource, if the context's
// subject is allowed the operation [access.OperationListAccesses] on it. Obligations and errors are
// as for [Guard.Enforce]. The guard's decider must be a [*Client].
func (g *Guard) ListAccesses(ctx context.Context, resource access.Resource) (History, error) {
	request := access.Request{Resource: resource, Operation: access.OperationListAccesses}
	reply, err := enforceCall(ctx, g, request, func(ctx context.Context, r *replica, message *wardv1.CheckRequest) (*wardv1.ListAccessesResponse, error) {
		return r.resources.ListAccesses(ctx, &wardv1.ListAccessesRequest{Request: message})
	})
	if err != nil {
		return History{}, err
	}
	history := History{Incomplete: reply.GetIncomplete()}
	for _, entry := range reply.GetAccesses() {
		asked, requestErr := wire.DecodeRequest(entry.GetRequest())
		decision, decisionErr := wire.DecodeDecision(entry.GetDecision())
		if requestErr != nil || decisionErr != nil {
			history.Incomplete = true
			continue
		}
		history.Accesses = append(history.Accesses, Access{wire.DecodeTime(entry.GetTime()), asked, decision, entry.GetEmergency()})
	}
	return history, nil
}

// EndGrants revokes every stored grant on a resource, whoever gave it, if the context's subject is
// allowed the operation [access.OperationEndGrants] on it with no obligation. It is for a resource
// that is gone for good, and can be repeated. An error is a [*Refusal]. The guard's decider must be a [*Client].
func (g *Guard) EndGrants(ctx context.Context, resource access.Resource, reason string) error {
	request := access.Request{Resource: resource, Operation: access.OperationEndGrants, Context: access.Attributes{"justification": reason}}
	_, err := enforceCall(ctx, g, request, func(ctx context.Context, r *replica, message *wardv1.CheckRequest) (*wardv1.EndGrantsResponse, error) {
		return r.resources.EndGrants(ctx, &wardv1.EndGrantsRequest{Request: message})
	})
	return err
}

// decidedReply is the reply to a call that the PDP decides before it acts.
type decidedReply interface{ GetDecision() *wardv1.Decision }

// deciderFunc is a function as a [Decider].
type deciderFunc func(context.Context, access.Request) (access.Decision, error)

func (f deciderFunc) Check(ctx context.Context, request access.Request) (access.Decision, error) {
	return f(ctx, request)
}

// enforceCall is [Guard.Enforce] with another call in place of Check. It returns the reply once the decision's obligations are met.
func enforceCall[Reply decidedReply](ctx context.Context, g *Guard, request access.Request, send func(context.Context, *replica, *wardv1.CheckRequest) (Reply, error)) (none Reply, _ error) {
	client, refusal := g.client()
	if refusal != nil {
		return none, noteRefusal(ctx, refusal)
	}
	var reply Reply
	byCall := *g
	byCall.decider = deciderFunc(func(ctx context.Context, request access.Request) (access.Decision, error) {
		message, err := wire.EncodeRequest(request)
		if err != nil {
			return access.Decision{}, unfit(err)
		}
		message.Via, message.Proof = principalOf(ctx).via(message.Subject)
		reply, err = call(ctx, client, func(ctx context.Context, r *replica) (Reply, error) { return send(ctx, r, message) })
		if err != nil {
			return access.Decision{}, err
		}
		return wire.DecodeDecision(reply.GetDecision())
	})
	if err := byCall.Enforce(ctx, request); err != nil {
		return none, err
	}
	return reply, nil
}

// client returns the guard's decider, for a call that only a PDP's server answers.
func (g *Guard) client() (*Client, *Refusal) {
	client, ok := g.decider.(*Client)
	if !ok {
		return nil, unavailable(fmt.Errorf("the guard's decider is a %T, and this call needs a *pep.Client", g.decider))
	}
	return client, nil
}
