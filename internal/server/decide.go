package server

import (
	"context"

	"github.com/google/uuid"

	"github.com/wardpolicy/ward/spec/access"
)

// decide is the one place where the server makes decisions: every API comes
// through here. All of the requests meet one policy at one instant. An error
// means that none of them is answered.
func (s *Server) decide(ctx context.Context, requests []access.Request) ([]access.Decision, error) {
	policy, grants, now := s.config.Policy, s.config.Grants, s.config.Now()
	decisions := make([]access.Decision, len(requests))
	for i, request := range requests {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		id, err := uuid.NewV7()
		if err != nil {
			return nil, s.internal(err)
		}
		decisions[i] = policy.DecideAt(request, now, grants)
		decisions[i].ID, decisions[i].Revision = id.String(), policy.Revision()
	}
	return decisions, nil
}
