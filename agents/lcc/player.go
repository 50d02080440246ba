package lcc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"connectrpc.com/connect"

	lccv1 "github.com/wardpolicy/ward/spec/proto/lcc/v1"
	"github.com/wardpolicy/ward/spec/proto/lcc/v1/lccv1connect"
)

// Player is an agent that starts conversations.
type Player struct {
	Protocol *Protocol
	// ID is the agent's own id in its roles. A host takes no notice of it: there the
	// sender is the subject that pep has verified.
	ID          string
	Constraints map[string]Constraint
	// Enter, unless it is nil, is called before every role is taken, the first too. An
	// error ends the conversation.
	Enter func(ctx context.Context, role Term) error
	// Dial returns a client, such as pep.Client.Agent makes, and the base URL of the agent
	// that an id names. It is called once in a conversation for each id that is sent to.
	Dial func(ctx context.Context, id Term) (client connect.HTTPClient, url string, err error)
}

// Play plays a role to its end. An error from a constraint, from Enter or Dial, or from
// a host is returned unchanged.
func (p Player) Play(ctx context.Context, role Term, options ...connect.ClientOption) error {
	if p.Protocol == nil || p.Dial == nil {
		return errors.New("a player needs a Protocol and Dial")
	}
	if err := role.validate(); err != nil {
		return fmt.Errorf("the role cannot be taken: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, maxDuration)
	defer cancel()
	g := &game{dial: p.Dial, options: options}
	g.machine = machine{protocol: p.Protocol, self: Atom(p.ID), constraints: p.Constraints, enter: p.Enter, send: g.exchange}
	defer g.hangUp()

	first, err := g.begin(ctx, role)
	if err != nil {
		return err
	}
	switch result, err := g.run(ctx, &thread{first}); {
	case err != nil || result == moved:
		return err
	case result == waiting:
		return g.awaited.problem("%s cannot come: %s has sent all that it will", g.awaited.message.signature(), spell(g.awaited.address.role.name))
	}
	return g.failure()
}

// game is a player's side of a conversation.
type game struct {
	machine
	dial    func(context.Context, Term) (connect.HTTPClient, string, error)
	options []connect.ClientOption
	links   []link
}

// link is the stream to one agent.
type link struct {
	id Term
	*connect.BidiStreamForClientSimple[lccv1.ConverseRequest, lccv1.ConverseResponse]
}

func (g *game) linkTo(ctx context.Context, id Term) (link, error) {
	if i := slices.IndexFunc(g.links, func(l link) bool { return l.id.equal(id) }); i >= 0 {
		return g.links[i], nil
	}
	over, url, err := g.dial(ctx, id)
	if err != nil {
		return link{}, err
	}
	stream, err := lccv1connect.NewConversationServiceClient(over, url, boundedMessages, connect.WithClientOptions(g.options...)).Converse(ctx)
	if err != nil {
		return link{}, err
	}
	// While the request is open, net/http does not notice that its context has ended.
	context.AfterFunc(ctx, func() { _ = stream.CloseRequest() })
	g.links = append(g.links, link{id, stream})
	return link{id, stream}, nil
}

// exchange sends a message, and waits for all that its receiver says in return.
func (g *game) exchange(ctx context.Context, _ place, m message) error {
	l, err := g.linkTo(ctx, m.peer)
	if err != nil {
		return err
	}
	// If the host has ended the stream, Receive says why.
	if err := l.Send(&lccv1.ConverseRequest{Message: m.encode()}); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	response, err := l.Receive()
	if errors.Is(err, io.EOF) {
		return connect.NewError(connect.CodeUnavailable, fmt.Errorf("the conversation was ended before %s was answered", m.content.signature()))
	} else if err != nil {
		return err
	}
	for _, reply := range response.GetMessages() {
		if err := g.accept(reply, l.id); err != nil {
			return err
		}
	}
	return nil
}

// hangUp closes every stream. It ignores errors, as every message has had its answer.
func (g *game) hangUp() {
	for _, l := range g.links {
		_ = l.CloseRequest()
		_ = l.CloseResponse()
	}
}
