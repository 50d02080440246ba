package pep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"

	"github.com/wardpolicy/ward/spec/access"
)

// Decider decides requests. A [*Client] is one, and so is an embedded policy of
// package pdp.
type Decider interface {
	Check(context.Context, access.Request) (access.Decision, error)
}

// Guard enforces decisions. It is safe for concurrent use.
type Guard struct {
	decider       Decider
	effects       map[string]effect
	transforms    map[string][]transform
	log           *slog.Logger
	maxReplyBytes int
	cursors       cursors
}

// Option configures [New].
type Option func(*Guard)

// WithLogger sets where the interceptor and the middleware say why they refused,
// since they do not tell the caller. A denial by the policy is logged at level
// Debug, and any other refusal at Warn. The default is [slog.Default].
func WithLogger(log *slog.Logger) Option {
	return func(g *Guard) { g.log = log }
}

// WithMaxReplyBytes bounds the body that the middleware holds back for an
// obligation to transform. A larger one is refused. The default is 16 MiB.
func WithMaxReplyBytes(limit int) Option {
	return func(g *Guard) { g.maxReplyBytes = limit }
}

// New returns a guard that asks decider. By default it can meet no obligation,
// and so refuses every access that carries one. It panics if decider or a handler
// is nil, or if two handlers claim the same obligation.
func New(decider Decider, options ...Option) *Guard {
	if decider == nil {
		panic("pep: New needs a decider")
	}
	guard := &Guard{decider: decider, effects: map[string]effect{}, transforms: map[string][]transform{}, maxReplyBytes: 16 << 20, cursors: randomCursors()}
	for _, apply := range options {
		apply(guard)
	}
	return guard
}

// Release returns value as the subject may have it: only if the request is
// allowed, and only after every obligation is met. Otherwise it returns the zero
// value and a [*Refusal].
func Release[T any](ctx context.Context, guard *Guard, request access.Request, value T) (T, error) {
	pending, refusal := guard.admit(ctx, request, reflect.TypeOf(value))
	return handOver(ctx, value, pending, refusal)
}

// handOver returns the refusal if there is one. Otherwise it transforms value, and notes the permit in ctx.
func handOver[T any](ctx context.Context, value T, pending pendingTransforms, refusal *Refusal) (T, error) {
	if refusal == nil {
		value, refusal = transformed(ctx, value, pending)
	}
	if refusal != nil {
		var nothing T
		return nothing, noteRefusal(ctx, refusal)
	}
	notePermit(ctx)
	return value, nil
}

// transformed is [pendingTransforms.apply] for a value whose type is known.
func transformed[T any](ctx context.Context, value T, pending pendingTransforms) (nothing T, _ *Refusal) {
	if len(pending) == 0 {
		return value, nil
	}
	result, refusal := pending.apply(ctx, value)
	if refusal != nil {
		return nothing, refusal
	}
	return result.(T), nil
}

// Enforce is [Release] for an access that hands nothing over, such as an update.
// It returns nil if the access may go ahead, and otherwise a [*Refusal]. With no
// value to transform, an obligation that needs one is a refusal.
func (g *Guard) Enforce(ctx context.Context, request access.Request) error {
	_, err := Release[any](ctx, g, request, nil)
	return err
}

// admit asks for a decision and carries out its effects. It returns the
// transforms that what is released, of type released, must still go through.
func (g *Guard) admit(ctx context.Context, request access.Request, released reflect.Type) (pendingTransforms, *Refusal) {
	if refusal := principalOf(ctx).fillSubject(&request.Subject); refusal != nil {
		return nil, refusal
	}
	decision, err := g.decider.Check(ctx, request)
	if err != nil {
		return nil, asRefusal(err, unavailable)
	}
	if refusal := refusalOf(decision); refusal != nil {
		return nil, refusal
	}
	return g.meet(ctx, obligationsOf(request, decision), released)
}

// refusalOf returns nil for a decision that allows.
func refusalOf(decision access.Decision) *Refusal {
	switch {
	case !decision.Allowed:
		return &Refusal{Decision: decision}
	case !decision.Reason.Allows():
		return unavailable(fmt.Errorf("the decision allows, but its reason is %q", decision.Reason))
	}
	return nil
}

var errUnmapped = errors.New("nobody has mapped it to an access request")

// report logs a refusal whose detail the caller will not see. Name is a procedure
// or a route's pattern, never a path, which can identify a patient.
func (g *Guard) report(ctx context.Context, name string, refusal *Refusal) {
	log, level := cmp.Or(g.log, slog.Default()), slog.LevelWarn
	if refusal.Cause == nil && refusal.Decision.Reason != access.ReasonInvalidRequest {
		level = slog.LevelDebug
	}
	log.Log(ctx, level, "refused a call", "call", name, "decision", refusal.Decision.ID, "why", refusal.Error())
}
