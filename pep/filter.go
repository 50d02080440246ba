package pep

import (
	"context"
	"fmt"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/filter"
)

// Filter asks which resources of a type a subject may access. The request's resource has no id,
// and only the attributes that are the same for every row. An invalid request gets a filter with
// an Error, and errors are as for [Client.Check]. With either, the condition admits no row.
func (c *Client) Filter(ctx context.Context, request access.Request) (filter.Filter, error) {
	message, err := wire.EncodeFilterRequest(request)
	if err != nil {
		return filter.Filter{}, unfit(err)
	}
	message.Via, message.Proof = principalOf(ctx).via(message.Subject)
	return call(ctx, c, func(ctx context.Context, r *replica) (filter.Filter, error) {
		reply, err := r.filters.Filter(ctx, message)
		if err != nil {
			return filter.Filter{}, err
		}
		return wire.DecodeFilter(reply)
	})
}

type filterDecider interface {
	Filter(context.Context, access.Request) (filter.Filter, error)
}

// Filter returns a condition that admits every row which the context's subject may access, for
// package sqlfilter to write as SQL. The request is as for [Client.Filter], and an invalid one
// is a [*Refusal].
//
// A filter releases nothing, and is no permit under [InHandler]. Give the rows to [ReleasePage].
//
// The guard's decider must have a method like [Client.Filter], as an embedded policy has.
func (g *Guard) Filter(ctx context.Context, request access.Request) (filter.Filter, error) {
	made, refusal := g.filter(ctx, request)
	if refusal != nil {
		return filter.Filter{}, noteRefusal(ctx, refusal)
	}
	return made, nil
}

func (g *Guard) filter(ctx context.Context, request access.Request) (none filter.Filter, _ *Refusal) {
	decider, ok := g.decider.(filterDecider)
	if !ok {
		return none, unavailable(fmt.Errorf("the guard's decider, a %T, has no Filter method", g.decider))
	}
	if refusal := principalOf(ctx).fillSubject(&request.Subject); refusal != nil {
		return none, refusal
	}
	made, err := decider.Filter(ctx, request)
	switch {
	case err != nil:
		return none, asRefusal(err, unavailable)
	case made.Error != "":
		return none, &Refusal{Decision: access.Decision{Reason: access.ReasonInvalidRequest, Error: made.Error, ID: made.ID, Revision: made.Revision}}
	}
	return made, nil
}
