package pep

import (
	"context"
	"errors"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// guardedCall is what the interceptor knows of one call. A stream may send and
// receive at once.
type guardedCall struct {
	guard     *Guard
	procedure string
	header    http.Header
	mapping   Mapping
	replyType reflect.Type

	ctx       context.Context
	cancel    context.CancelFunc
	permitted *atomic.Bool

	mu      sync.Mutex
	pending pendingTransforms
	refusal *Refusal // The first one. It stands even if the handler ignores it.
}

func (c *guardedCall) state() (pendingTransforms, *Refusal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pending, c.refusal
}

func (c *guardedCall) refuse(refusal *Refusal) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.refusal == nil {
		c.refusal = refusal
		c.cancel()
	}
	return c.refusal
}

// admit decides whether the handler may see an incoming message.
func (c *guardedCall) admit(message any) error {
	switch c.mapping.kind {
	case inHandler:
		return nil
	case askRPC:
	default:
		return c.refuse(denied(errUnmapped))
	}
	request, err := c.mapping.fromRPC(c.ctx, c.header, message)
	if err != nil {
		return c.refuse(undescribed(err))
	}
	added, refusal := c.guard.admit(c.ctx, request, c.replyType)
	if refusal != nil {
		return c.refuse(refusal)
	}
	c.addTransforms(added)
	c.permitted.Store(true)
	return nil
}

// addTransforms adds to the transforms that every later reply goes through. None is dropped, as
// nothing tells which message a reply answers, but a repeated obligation is kept only once.
func (c *guardedCall) addTransforms(added pendingTransforms) {
	c.mu.Lock()
	defer c.mu.Unlock()
	pending := slices.DeleteFunc(slices.Clone(c.pending), func(old pendingTransform) bool {
		return slices.ContainsFunc(added, func(t pendingTransform) bool { return t.obligation.Obligation == old.obligation.Obligation })
	})
	c.pending = append(pending, added...)
	slices.SortStableFunc(c.pending, func(a, b pendingTransform) int { return strings.Compare(a.obligation.Rule, b.obligation.Rule) })
}

// release returns an outgoing message as the caller may have it. A nil one, by which a
// stream sends its headers alone, needs a permit but has nothing to transform.
func (c *guardedCall) release(message any) (any, error) {
	pending, refusal := c.state()
	if refusal == nil && !c.permitted.Load() {
		refusal = denied(errNeverAsked)
	}
	if refusal == nil && message != nil {
		message, refusal = pending.apply(c.ctx, message)
	}
	if refusal != nil {
		return nil, c.refuse(refusal)
	}
	return message, nil
}

// end turns the handler's outcome into what the caller is told.
func (c *guardedCall) end(err error) error {
	pending, refusal := c.state()
	if refusal == nil {
		refusal, _ = errors.AsType[*Refusal](err)
	}
	if refusal == nil && err == nil && !c.permitted.Load() {
		refusal = denied(errNeverAsked)
	}
	switch {
	case refusal != nil:
		c.guard.report(c.ctx, c.procedure, refusal)
		return refusal.public()
	case err != nil && len(pending) > 0:
		return codeOnly(err)
	}
	return err
}
