package server

import (
	"context"
	"errors"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/site"
	"github.com/wardpolicy/ward/spec/access"
)

// origin is what the audit log says of a call.
func (s *Server) origin(ctx context.Context, api string) site.Origin {
	origin := site.Origin{API: api}
	if caller, ok := Caller(ctx); ok {
		origin.Caller = caller.String()
	}
	return origin
}

// decide answers requests in one round. An error means that none is answered.
func (s *Server) decide(ctx context.Context, api string, requests []access.Request) ([]access.Decision, error) {
	decisions := make([]access.Decision, len(requests))
	err := s.config.Site.Answer(ctx, s.origin(ctx, api), func(round *site.Round) (err error) {
		for i := 0; err == nil && i < len(requests); i++ {
			decisions[i], err = round.Decide(requests[i])
		}
		return err
	})
	if err != nil {
		return nil, s.failure(err)
	}
	return decisions, nil
}

// failure words an error of the site's for the caller, who is not told the store's
// paths or addresses.
func (s *Server) failure(err error) error {
	switch {
	case errors.Is(err, site.ErrUnavailable):
		return connect.NewError(connect.CodeUnavailable, errors.New("the PDP cannot use its audit log or its grants, so it answers nothing; try again"))
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return err
	}
	return s.internal(err)
}
