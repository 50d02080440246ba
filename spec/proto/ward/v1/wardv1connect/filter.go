package wardv1connect

import (
	"context"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	v1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// DecisionServiceFilterProcedure is the fully-qualified name of the DecisionService's Filter RPC.
const DecisionServiceFilterProcedure = "/ward.v1.DecisionService/Filter"

// FilterService is the DecisionService's Filter RPC, as a client or as a handler. It stands apart
// from [DecisionServiceClient] and [DecisionServiceHandler], so that a type which implements one
// of those need not have the method.
type FilterService interface {
	Filter(context.Context, *v1.FilterRequest) (*v1.FilterResponse, error)
}

// NewFilterClient is [NewDecisionServiceClient] for the Filter RPC.
func NewFilterClient(httpClient connect.HTTPClient, baseURL string, opts ...connect.ClientOption) FilterService {
	url := strings.TrimRight(baseURL, "/") + DecisionServiceFilterProcedure
	return filterClient{connect.NewClient[v1.FilterRequest, v1.FilterResponse](httpClient, url, filterSchema(), connect.WithClientOptions(opts...))}
}

// NewFilterHandler is [NewDecisionServiceHandler] for the Filter RPC. The two can share a mux.
func NewFilterHandler(svc FilterService, opts ...connect.HandlerOption) (string, http.Handler) {
	handler := connect.NewUnaryHandlerSimple(DecisionServiceFilterProcedure, svc.Filter, filterSchema(), connect.WithHandlerOptions(opts...))
	return DecisionServiceFilterProcedure, handler
}

func filterSchema() connect.Option {
	return connect.WithSchema(v1.File_ward_v1_decision_proto.Services().ByName("DecisionService").Methods().ByName("Filter"))
}

type filterClient struct {
	client *connect.Client[v1.FilterRequest, v1.FilterResponse]
}

func (c filterClient) Filter(ctx context.Context, request *v1.FilterRequest) (*v1.FilterResponse, error) {
	response, err := c.client.CallUnary(ctx, connect.NewRequest(request))
	if err != nil {
		return nil, err
	}
	return response.Msg, nil
}
