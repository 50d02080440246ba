package server

import (
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"
	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/internal/site"
)

// Principals checks the agent that brought a request to the one that asks.
type Principals interface {
	// Via judges, under the trust as it is now, the subjects that an agent has brought.
	Via(ctx context.Context, agent spiffeid.ID) (site.Vouch, error)
}

// viaKey holds the part of a site.Origin that comes from a message's "via".
type viaKey struct{}

// maxViaBytes is the SPIFFE standard's bound on an id.
const maxViaBytes = 2048

// checkVia is in front of every call of the decision service.
func (s *Server) checkVia(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		via := request.Any().(interface{ GetVia() string }).GetVia()
		if via == "" {
			return next(ctx, request)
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
		vouch, err := s.config.Principals.Via(ctx, agent)
		if err != nil {
			return nil, s.failure(err)
		}
		return next(context.WithValue(ctx, viaKey{}, site.Origin{Via: via, Vouch: vouch}), request)
	}
}
