package database

import (
	"context"
	"crypto/hmac"
	"errors"
	"math/rand/v2"
	"slices"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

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

func (a *agent) LendCases(ctx context.Context, request *pb.LendCasesRequest, stream *connect.ServerStream[pb.LendCasesResponse]) error {
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.Database)); err != nil {
		return err
	}
	guard := a.guard
	if request.WillDiscard {
		guard = a.lending
	}
	all, err := cases.All(a.state.Now())
	if err != nil {
		return err
	}
	// Anonymised cases could be told apart by coming in the order of their ids.
	rand.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	for batch := range slices.Chunk(all, atOnce) {
		lent := make([]*pb.Case, len(batch))
		var deciding errgroup.Group
		for i, listed := range batch {
			deciding.Go(func() (err error) {
				lent[i], err = a.lend(ctx, guard, listed.Id, request)
				return err
			})
		}
		if err := deciding.Wait(); err != nil {
			return err
		}
		for _, record := range lent {
			// The field is looked for in the released case, or the loan would tell who has a hidden one.
			if record.GetFields()[request.Question] == "" {
				continue
			}
			if err := stream.Send(&pb.LendCasesResponse{Record: record}); err != nil {
				return err
			}
		}
	}
	return nil
}

// lend returns nil for a case that is not wanted or not allowed. It reads the case
// afresh, so that a withdrawal holds in a loan that has begun.
func (a *agent) lend(ctx context.Context, guard *pep.Guard, id string, request *pb.LendCasesRequest) (*pb.Case, error) {
	stored, err := a.find(id)
	if err != nil || !stored.Validated || request.PublicOnly && !stored.Public || stored.Fields[request.Question] == "" {
		return nil, err
	}
	released, err := release(ctx, guard, stored, access.Attributes{"purpose": "training"})
	if errors.Is(err, pep.ErrDenied) {
		return nil, nil
	}
	return released, err
}
