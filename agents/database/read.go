package database

import (
	"context"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

type reading = agents.Way[*pb.ReadCaseRequest, *pb.ReadCaseResponse]

func (a *agent) read(ctx context.Context, request *pb.ReadCaseRequest) (agents.Permitted[*pb.ReadCaseResponse], error) {
	find, why := a.lookUp, access.Attributes{}
	if request.ByPseudonym {
		find = a.lookUpPseudonym
	}
	if request.Purpose != "" {
		why["purpose"] = request.Purpose
	}
	if request.Justification != "" {
		why["justification"] = request.Justification
	}
	stored, err := find(request.Id)
	if err != nil {
		return nil, err
	}
	released, err := release(ctx, a.guard, stored, why)
	if err != nil {
		return nil, err
	}
	return agents.Released(&pb.ReadCaseResponse{Record: released}), nil
}

func (a *agent) ReadCase(ctx context.Context, request *pb.ReadCaseRequest) (*pb.ReadCaseResponse, error) {
	return reading(a.read).Call(ctx, request)
}

// readInProtocol takes an id or pseudonym(ID), and a PURPOSE or PURPOSE(JUSTIFICATION).
func (a *agent) readInProtocol(ctx context.Context, asked lcc.Access) (lcc.Serve, error) {
	request := &pb.ReadCaseRequest{Id: asked.Resource.Name(), Purpose: asked.Context.Name()}
	if inner := asked.Resource.Args(); len(inner) == 1 && request.Id == "pseudonym" {
		request.Id, request.ByPseudonym = inner[0].Name(), true
	}
	if inner := asked.Context.Args(); len(inner) == 1 {
		request.Justification = inner[0].Name()
	}
	return reading(a.read).Grant(ctx, request)
}
