package api

import (
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"
	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/pdp/internal/site"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Principals checks the agent that brought a request to the one that asks.
type Principals interface {
	// Via judges, under the trust as it is now, the subjects that an agent has brought.
	// The proof may be nil.
	Via(ctx context.Context, agent spiffeid.ID, proof *wardv1.Proof) (site.Vouch, error)
	// Session returns the agent that brought a proof, if its token is a session of the user's.
	Session(ctx context.Context, user string, proof *wardv1.Proof) (spiffeid.ID, error)
}

// brought is any request of the decision service.
type brought interface {
	GetVia() string
	GetProof() *wardv1.Proof
}

// viaKey holds the part of a site.Origin that comes from a message's "via".
type viaKey struct{}

// maxViaBytes is the SPIFFE standard's bound on an id.
const maxViaBytes = 2048

// checkVia is in front of every call of the decision service.
func (s *Server) checkVia(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		message := request.Any().(brought)
		ctx, err := s.withVia(ctx, message.GetVia(), message.GetProof())
		if err != nil {
			return nil, err
		}
		return next(ctx, request)
	}
}

func (s *Server) withVia(ctx context.Context, via string, proof *wardv1.Proof) (context.Context, error) {
	if via == "" && proof == nil {
		return ctx, nil
	}
	agent, err := spiffeid.FromString(via)
	if len(via) > maxViaBytes {
		err = fmt.Errorf("it is over the limit of %d bytes", maxViaBytes)
	} else if s.config.Principals == nil {
		err = errors.New("this PDP knows no other agents, so it cannot check one")
	}
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("via: %w", err))
	}
	vouch, err := s.config.Principals.Via(ctx, agent, proof)
	if err != nil {
		return nil, s.failure(err)
	}
	return context.WithValue(ctx, viaKey{}, site.Origin{Via: via, Vouch: vouch}), nil
}
