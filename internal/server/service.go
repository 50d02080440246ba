package server

import (
	"context"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/wire"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// decisionService is ward.v1.DecisionService.
type decisionService struct{ server *Server }

func (d decisionService) Check(ctx context.Context, message *wardv1.CheckRequest) (*wardv1.CheckResponse, error) {
	request, err := wire.DecodeRequest(message)
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	decisions, err := d.answer(ctx, []access.Request{request})
	if err != nil {
		return nil, err
	}
	return &wardv1.CheckResponse{Decision: decisions[0]}, nil
}

func (d decisionService) BatchCheck(ctx context.Context, batch *wardv1.BatchCheckRequest) (*wardv1.BatchCheckResponse, error) {
	requests, err := wire.DecodeBatch(batch)
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	decisions, err := d.answer(ctx, requests)
	if err != nil {
		return nil, err
	}
	return &wardv1.BatchCheckResponse{Decisions: decisions}, nil
}

func (d decisionService) answer(ctx context.Context, requests []access.Request) ([]*wardv1.Decision, error) {
	decisions, err := d.server.decide(ctx, requests)
	if err != nil {
		return nil, err
	}
	messages := make([]*wardv1.Decision, len(decisions))
	for i, decision := range decisions {
		if messages[i], err = wire.EncodeDecision(decision); err != nil {
			return nil, d.server.internal(err)
		}
	}
	return messages, nil
}
