package pep

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/spec/access"
)

// Obligation is an obligation to meet, with the access that it belongs to.
type Obligation struct {
	access.Obligation
	// Request is what was asked, with its subject filled in.
	Request access.Request
	// Decision is the answer that carries the obligation.
	Decision access.Decision
}

func obligationsOf(request access.Request, decision access.Decision) (obligations []Obligation) {
	for _, carried := range decision.Obligations {
		obligations = append(obligations, Obligation{carried, request, decision})
	}
	return obligations
}

type effect func(context.Context, Obligation) error

type transform struct {
	takes reflect.Type
	run   func(context.Context, Obligation, any) (any, error)
}

// WithObligation meets an action, such as "anonymise", by transforming what is
// released. By default no action has a handler.
//
// T is the type given to [Release], a procedure's reply message such as
// *pb.Record, or [*Reply] for the middleware. An action may have a handler for
// each of several types. T may be an interface, for values that have no handler
// of their own; the result must then keep the value's type. A value that no
// handler takes is refused, as it is if the handler fails or panics.
//
// A protobuf message is copied first, so the handler may change it. Any other
// value is passed as it is: do not write through it to what the service stores.
func WithObligation[T any](action string, handler func(context.Context, Obligation, T) (T, error)) Option {
	return func(g *Guard) {
		takes := reflect.TypeFor[T]()
		same := func(other transform) bool { return other.takes == takes }
		g.claim(action, handler == nil, slices.ContainsFunc(g.transforms[action], same))
		g.transforms[action] = append(g.transforms[action], transform{takes, func(ctx context.Context, o Obligation, value any) (any, error) {
			return handler(ctx, o, value.(T))
		}})
	}
}

// WithEffect meets an action that leaves what is released as it is, such as
// "review". The handler runs once for each obligation, before the access and
// before any transform. If it fails or panics the access is refused. By default
// no action has a handler.
func WithEffect(action string, handler func(context.Context, Obligation) error) Option {
	return func(g *Guard) {
		g.claim(action, handler == nil, len(g.transforms[action]) > 0)
		g.effects[action] = handler
	}
}

// claim panics if an action's new handler is nil, or if the action has one already.
func (g *Guard) claim(action string, isNil, taken bool) {
	if isNil {
		panic(fmt.Sprintf("pep: the handler of obligation %q is nil", action))
	}
	if taken || g.effects[action] != nil {
		panic(fmt.Sprintf("pep: obligation %q has two handlers", action))
	}
}

// meet finds a handler for every obligation before it runs any, so that an access
// that is bound to be refused has no effect.
func (g *Guard) meet(ctx context.Context, obligations []Obligation, released reflect.Type) (pendingTransforms, *Refusal) {
	effects, pending, refusal := g.findHandlers(obligations, released)
	if refusal == nil {
		refusal = g.runEffects(ctx, effects)
	}
	if refusal != nil {
		return nil, refusal
	}
	return pending, nil
}

// findHandlers sorts obligations into effects and transforms, and runs none.
func (g *Guard) findHandlers(obligations []Obligation, released reflect.Type) (effects []Obligation, pending pendingTransforms, _ *Refusal) {
	for _, obligation := range obligations {
		if g.effects[obligation.Action] != nil {
			effects = append(effects, obligation)
			continue
		}
		handler, err := g.transformFor(obligation.Action, released)
		if err != nil {
			return nil, nil, obligation.unmet(err)
		}
		pending = append(pending, pendingTransform{obligation, handler})
	}
	return effects, pending, nil
}

func (g *Guard) runEffects(ctx context.Context, effects []Obligation) *Refusal {
	for _, obligation := range effects {
		if refusal := obligation.attempt(func() error { return g.effects[obligation.Action](ctx, obligation) }); refusal != nil {
			return refusal
		}
	}
	return nil
}

type notYetKnown struct{}

// typeNotYetKnown puts off the choice of handler until there is a value.
var typeNotYetKnown = reflect.TypeFor[notYetKnown]()

func (g *Guard) transformFor(action string, released reflect.Type) (transform, error) {
	handlers := g.transforms[action]
	if len(handlers) == 0 {
		return transform{}, errors.New("it has no handler")
	}
	if released == nil {
		return transform{}, errors.New("there is no value to transform")
	}
	if released == typeNotYetKnown {
		return transform{released, func(ctx context.Context, o Obligation, value any) (any, error) {
			handler, err := g.transformFor(action, reflect.TypeOf(value))
			if err != nil {
				return nil, err
			}
			return handler.run(ctx, o, value)
		}}, nil
	}
	i := slices.IndexFunc(handlers, func(t transform) bool { return t.takes == released })
	if i < 0 {
		i = slices.IndexFunc(handlers, func(t transform) bool { return t.takes.Kind() == reflect.Interface && released.Implements(t.takes) })
	}
	if i < 0 {
		return transform{}, fmt.Errorf("it has no handler for %s", released)
	}
	return handlers[i], nil
}

type pendingTransform struct {
	obligation Obligation
	transform
}

// pendingTransforms are the obligations that a value has yet to go through.
type pendingTransforms []pendingTransform

// apply returns a value of the same type as the one that it is given.
func (pending pendingTransforms) apply(ctx context.Context, value any) (any, *Refusal) {
	released := reflect.TypeOf(value)
	if message, ok := value.(proto.Message); ok && len(pending) > 0 {
		value = proto.Clone(message)
	}
	for _, next := range pending {
		refusal := next.obligation.attempt(func() (err error) {
			if value, err = next.run(ctx, next.obligation, value); err != nil {
				return err
			}
			if reflect.TypeOf(value) != released {
				return fmt.Errorf("its handler turned a %s into a %T", released, value)
			}
			if released.Kind() == reflect.Pointer && reflect.ValueOf(value).IsNil() {
				return errors.New("its handler returned nil")
			}
			return nil
		})
		if refusal != nil {
			return nil, refusal
		}
	}
	return value, nil
}

func (o Obligation) attempt(handler func() error) (refusal *Refusal) {
	defer func() {
		if value := recover(); value != nil {
			refusal = o.unmet(fmt.Errorf("its handler panicked: %v", value))
		}
	}()
	if err := handler(); err != nil {
		return o.unmet(err)
	}
	return nil
}

func (o Obligation) unmet(cause error) *Refusal {
	return &Refusal{Decision: o.Decision, Cause: fmt.Errorf("obligation %q of rule %q is not met: %w", o.Action, o.Rule, cause)}
}
