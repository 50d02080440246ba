package agents

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents/lcc"
)

// Permitted is what is left to do once the policy has allowed an access.
type Permitted[Reply any] func(context.Context) (Reply, error)

// Way is an agent's one guarded way to a resource. It asks pep, and has no effect
// until what it returns is called. A typed call and a protocol both go through it.
type Way[Request, Reply proto.Message] func(context.Context, Request) (Permitted[Reply], error)

// Call asks for the access and, if it is allowed, makes it. It serves a typed call.
func (w Way[Request, Reply]) Call(ctx context.Context, request Request) (none Reply, err error) {
	serve, err := w(ctx, request)
	if err != nil {
		return none, err
	}
	return serve(ctx)
}

// Grant only asks for the access, as a protocol's grantPermission does. Calling its result makes the access.
func (w Way[Request, Reply]) Grant(ctx context.Context, request Request) (lcc.Serve, error) {
	serve, err := w(ctx, request)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (lcc.Term, error) {
		reply, err := serve(ctx)
		if err != nil {
			return lcc.Term{}, err
		}
		return lcc.Data(reply), nil
	}, nil
}

// InProtocol is [Way.Grant] for a resource term that holds the typed request.
func (w Way[Request, Reply]) InProtocol(ctx context.Context, asked lcc.Access) (lcc.Serve, error) {
	request, err := lcc.Unpack[Request](asked.Resource)
	if err != nil {
		return nil, Invalid("%v", err)
	}
	return w.Grant(ctx, request)
}

// Released returns a Permitted that only hands over a reply which a guard has already released.
func Released[Reply any](reply Reply) Permitted[Reply] {
	return func(context.Context) (Reply, error) { return reply, nil }
}
