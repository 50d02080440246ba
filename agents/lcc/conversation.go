package lcc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/pep"
	lccv1 "github.com/wardpolicy/ward/spec/proto/lcc/v1"
)

// service keeps Converse out of Host's methods.
type service struct{ host Host }

func (s service) Converse(ctx context.Context, stream *connect.BidiStream[lccv1.ConverseRequest, lccv1.ConverseResponse]) error {
	subject, ok := pep.SubjectFromContext(ctx)
	if !ok || subject.ID == "" {
		return denied("the caller is not known")
	}
	c := s.host.converse(Atom(subject.ID))
	for {
		request, err := stream.Receive()
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		if err := c.answer(ctx, request.GetMessage()); err != nil {
			return err
		}
		if err := stream.Send(&lccv1.ConverseResponse{Messages: c.replies}); err != nil {
			return err
		}
	}
}

// conversation is a host's side of one stream.
type conversation struct {
	machine
	roles []string
	// waiting are the roles that have begun and not ended, the newest first.
	waiting []*thread
	replies []*lccv1.Message
}

func (h Host) converse(caller Term) *conversation {
	permits := &permits{ways: h.Ways, subject: caller}
	constraints := map[string]Constraint{}
	maps.Copy(constraints, h.Constraints)
	constraints[grantPermission], constraints[getOperationResult] = permits.grantPermission, permits.getOperationResult
	for name := range h.Results {
		constraints[name] = func(ctx context.Context, args []Term) (Term, bool, error) {
			return permits.getOperationResult(ctx, h.spellOut(Compound(name, args...)).args)
		}
	}
	c := &conversation{roles: h.Roles}
	c.machine = machine{protocol: h.Protocol, self: Atom(h.ID), constraints: constraints, permits: permits, send: c.reply}
	return c
}

func (c *conversation) reply(_ context.Context, at place, m message) error {
	if !m.peer.equal(c.permits.subject) {
		return at.problem("a hosted role can send only to its caller")
	}
	c.replies = append(c.replies, m.encode())
	return nil
}

// answer gives a message to a role that waits for it, or else to a new one.
func (c *conversation) answer(ctx context.Context, wire *lccv1.Message) error {
	c.replies, c.permits.held = nil, nil // A permission lasts for one request.
	if err := c.accept(wire, c.permits.subject); err != nil {
		return err
	}
	in := c.inbox[0]
	for _, t := range c.waiting {
		if taken, err := c.offer(ctx, t); taken || err != nil {
			return err
		}
	}
	if slices.Contains(c.roles, in.to) {
		first, err := c.begin(ctx, Atom(in.to))
		if err != nil {
			return err
		}
		c.waiting = slices.Insert(c.waiting, 0, &thread{first})
		if taken, err := c.offer(ctx, c.waiting[0]); taken || err != nil {
			return err
		}
	}
	return connect.NewError(connect.CodeInvalidArgument,
		fmt.Errorf("no role %.100s here takes %s from %.100s now", spell(in.to), in.content.signature(), spell(in.from)))
}

func (c *conversation) offer(ctx context.Context, t *thread) (taken bool, err error) {
	switch result, err := c.run(ctx, t); {
	case err != nil:
		return false, err
	case c.permits.refusal != nil:
		return false, c.permits.refusal
	case result == failed:
		return false, connect.NewError(connect.CodeFailedPrecondition, c.failure())
	}
	return len(c.inbox) == 0, nil
}
