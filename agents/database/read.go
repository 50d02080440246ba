package database

import (
	"context"
	"crypto/hmac"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

type reading = agents.Way[*pb.ReadCaseRequest, *pb.ReadCaseResponse]

// release returns a case as the caller may read it. Every case that leaves the agent goes through it.
func release(ctx context.Context, guard *pep.Guard, stored *pb.Case, why access.Attributes) (*pb.Case, error) {
	return pep.Release(ctx, guard, onCase("read", stored, why), stored)
}

func (a *agent) read(ctx context.Context, request *pb.ReadCaseRequest) (agents.Permitted[*pb.ReadCaseResponse], error) {
	find, why := a.find, access.Attributes{}
	if request.ByPseudonym {
		find = a.findByPseudonym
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

func (a *agent) findByPseudonym(pseudonym string) (*pb.Case, error) {
	all, err := cases.All(a.state.Now())
	if err != nil {
		return nil, err
	}
	for _, stored := range all {
		if hmac.Equal([]byte(a.pseudonym(stored.Id)), []byte(pseudonym)) {
			return stored, nil
		}
	}
	return nil, agents.NoSuch()
}
