package api

import (
	"context"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/filter"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func (d decisionService) Filter(ctx context.Context, message *wardv1.FilterRequest) (*wardv1.FilterResponse, error) {
	request, err := wire.DecodeFilterRequest(message)
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	var made filter.Filter
	err = d.server.config.Site.Answer(ctx, d.server.origin(ctx, "Filter"), func(round *site.Round) (err error) {
		made, err = round.Filter(request, message.GetWithoutObligations()...)
		return err
	})
	if err != nil {
		return nil, d.server.failure(err)
	}
	return wire.EncodeFilter(made), nil
}
