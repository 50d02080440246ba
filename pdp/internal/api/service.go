package api

import (
	"context"
	"net/http"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

var decisionLimits = map[string]sizeLimit{
	wardv1connect.DecisionServiceCheckProcedure:      requestLimit,
	wardv1connect.DecisionServiceBatchCheckProcedure: batchLimit,
	wardv1connect.DecisionServiceCheckRoleProcedure:  batchLimit,
	wardv1connect.DecisionServiceFilterProcedure:     requestLimit,
}

func (s *Server) decisionRoutes(mux *http.ServeMux) {
	for procedure, limit := range decisionLimits {
		options := connect.WithHandlerOptions(s.handlerOptions(limit), connect.WithInterceptors(connect.UnaryInterceptorFunc(s.checkVia)))
		_, service := wardv1connect.NewDecisionServiceHandler(decisionService{s}, options)
		if procedure == wardv1connect.DecisionServiceFilterProcedure {
			_, service = wardv1connect.NewFilterHandler(decisionService{s}, options)
		}
		mux.Handle(procedure, limit.onBodies(service))
	}
}

// decisionService is ward.v1.DecisionService.
type decisionService struct{ server *Server }

func (d decisionService) Check(ctx context.Context, message *wardv1.CheckRequest) (*wardv1.CheckResponse, error) {
	request, err := wire.DecodeRequest(message)
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	decisions, err := d.answer(ctx, "Check", []access.Request{request})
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
	decisions, err := d.answer(ctx, "BatchCheck", requests)
	if err != nil {
		return nil, err
	}
	return &wardv1.BatchCheckResponse{Decisions: decisions}, nil
}

func (d decisionService) answer(ctx context.Context, api string, requests []access.Request) ([]*wardv1.Decision, error) {
	decisions, err := d.server.decide(ctx, d.server.origin(ctx, api), requests)
	if err != nil {
		return nil, err
	}
	messages, err := wire.EncodeDecisions(decisions)
	if err != nil {
		return nil, d.server.internal(err)
	}
	return messages, nil
}
