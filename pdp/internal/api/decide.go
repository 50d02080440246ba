package api

import (
	"context"

	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/spans"
	"github.com/wardpolicy/ward/spec/access"
)

// origin is what the audit log says of a call.
func (s *Server) origin(ctx context.Context, api string) site.Origin {
	origin, _ := ctx.Value(viaKey{}).(site.Origin)
	origin.API = api
	if caller, ok := Caller(ctx); ok {
		origin.Caller = caller.String()
	}
	if s.tracer != nil {
		origin.Span = spans.From(ctx)
	}
	return origin
}

// decide answers requests in one round. An error means that none is answered.
func (s *Server) decide(ctx context.Context, origin site.Origin, requests []access.Request) ([]access.Decision, error) {
	decisions := make([]access.Decision, len(requests))
	err := s.config.Site.Answer(ctx, origin, func(round *site.Round) (err error) {
		round.Expect(requests)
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
