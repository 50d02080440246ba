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
	return c.filterWithout(ctx, request, nil)
}

func (c *Client) filterWithout(ctx context.Context, request access.Request, actions []string) (filter.Filter, error) {
	message, err := wire.EncodeFilterRequest(request)
	if err != nil {
		return filter.Filter{}, unfit(err)
	}
	message.WithoutObligations = actions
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

// FilterWithout is [Guard.Filter], less the rows whose decision would carry an obligation with one
// of the actions. A search needs it: which rows match a name would tell the names that "anonymise"
// takes away. The guard's decider must be a [*Client].
func (g *Guard) FilterWithout(ctx context.Context, request access.Request, actions ...string) (filter.Filter, error) {
	client, refusal := g.client()
	if refusal != nil {
		return filter.Filter{}, noteRefusal(ctx, refusal)
	}
	made, refusal := askForFilter(ctx, request, func(ctx context.Context, request access.Request) (filter.Filter, error) {
		return client.filterWithout(ctx, request, actions)
	})
	if refusal != nil {
		return filter.Filter{}, noteRefusal(ctx, refusal)
	}
	return made, nil
}

func (g *Guard) filter(ctx context.Context, request access.Request) (filter.Filter, *Refusal) {
	decider, ok := g.decider.(filterDecider)
	if !ok {
		return filter.Filter{}, unavailable(fmt.Errorf("the guard's decider, a %T, has no Filter method", g.decider))
	}
	return askForFilter(ctx, request, decider.Filter)
}

func askForFilter(ctx context.Context, request access.Request, ask func(context.Context, access.Request) (filter.Filter, error)) (none filter.Filter, _ *Refusal) {
	if refusal := principalOf(ctx).fillSubject(&request.Subject); refusal != nil {
		return none, refusal
	}
	made, err := ask(ctx, request)
	switch {
	case err != nil:
		return none, asRefusal(err, unavailable)
	case made.Error != "":
		return none, &Refusal{Decision: access.Decision{Reason: access.ReasonInvalidRequest, Error: made.Error, ID: made.ID, Revision: made.Revision}}
	}
	return made, nil
}
