package api

import (
	"context"
	"fmt"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

const (
	maxAccesses     = 5000
	maxAccessesSize = 8 << 20
)

func (s *Server) resourceRoutes(mux *http.ServeMux) {
	path, service := wardv1connect.NewResourceServiceHandler(resourceService{s}, s.handlerOptions(requestLimit))
	mux.Handle(path, requestLimit.onBodies(service))
}

// resourceService is ward.v1.ResourceService.
type resourceService struct{ server *Server }

// accept reads a request, which must be for the call's own operation.
func (r resourceService) accept(ctx context.Context, api, operation string, message *wardv1.CheckRequest) (access.Request, site.Origin, error) {
	if message.GetOperation() != operation {
		return access.Request{}, site.Origin{}, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("request.operation must be %q", operation))
	}
	request, err := wire.DecodeRequest(message)
	if err != nil {
		return request, site.Origin{}, connect.NewError(connect.CodeInvalidArgument, err)
	}
	ctx, err = r.server.withVia(ctx, message.GetVia(), message.GetProof())
	if err != nil {
		return request, site.Origin{}, err
	}
	return request, r.server.origin(ctx, api), nil
}

func (r resourceService) ListAccesses(ctx context.Context, message *wardv1.ListAccessesRequest) (*wardv1.ListAccessesResponse, error) {
	request, origin, err := r.accept(ctx, "ListAccesses", access.OperationListAccesses, message.GetRequest())
	if err != nil {
		return nil, err
	}
	decisions, err := r.server.decide(ctx, origin, []access.Request{request})
	if err != nil {
		return nil, err
	}
	decision, err := wire.EncodeDecision(decisions[0])
	if err != nil {
		return nil, r.server.internal(err)
	}
	reply := &wardv1.ListAccessesResponse{Decision: decision}
	if !decisions[0].Allowed {
		return reply, nil
	}
	records, complete, err := r.server.config.Site.Accesses(ctx, origin.Caller, request.Resource, maxAccesses)
	if err != nil {
		return nil, r.server.failure(err)
	}
	room := maxAccessesSize
	for _, record := range records {
		entry, err := encodeAccess(record)
		size := proto.Size(entry)
		if err == nil && size <= room {
			reply.Accesses = append(reply.Accesses, entry)
			room -= size
		}
	}
	reply.Incomplete = !complete || len(reply.Accesses) < len(records)
	return reply, nil
}

func encodeAccess(record *audit.Record) (*wardv1.Access, error) {
	asked, answered := record.Request, *record.Decision
	if record.Withheld != "" {
		answered = access.Decision{Reason: access.ReasonInvalidRequest, Error: record.Withheld}
	}
	answered.ID, answered.Revision = record.ID, record.Revision
	request, err := wire.EncodeRequest(access.Request{
		Subject: access.Subject{ID: asked.Subject.ID, Organisation: asked.Subject.Organisation}, Operation: asked.Operation, Context: asked.Context,
	})
	if err != nil {
		return nil, err
	}
	decision, err := wire.EncodeDecision(answered)
	return &wardv1.Access{Time: wire.EncodeTime(record.Time), Request: request, Decision: decision, Emergency: record.IsEmergency()}, err
}

func (r resourceService) EndGrants(ctx context.Context, message *wardv1.EndGrantsRequest) (*wardv1.EndGrantsResponse, error) {
	request, origin, err := r.accept(ctx, "EndGrants", access.OperationEndGrants, message.GetRequest())
	if err != nil {
		return nil, err
	}
	var decision access.Decision
	err = r.server.config.Site.Answer(ctx, origin, func(round *site.Round) (err error) {
		decision, err = round.Decide(request)
		if len(decision.Obligations) > 0 {
			const why = "the decision carries an obligation, which nobody can meet before the grants end"
			round.Withhold(why)
			decision = access.Decision{Reason: access.ReasonInvalidRequest, Error: why, ID: decision.ID, Revision: decision.Revision}
		}
		return err
	})
	if err == nil && decision.Allowed {
		reason, _ := request.Context["justification"].(string)
		err = r.server.config.Site.EndGrants(ctx, origin.Caller, request.Resource, reason)
	}
	if err != nil {
		return nil, r.server.failure(err)
	}
	encoded, err := wire.EncodeDecision(decision)
	if err != nil {
		return nil, r.server.internal(err)
	}
	return &wardv1.EndGrantsResponse{Decision: encoded}, nil
}
