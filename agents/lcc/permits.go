package lcc

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/pep"
)

// Access is what grantPermission asks for. The subject is the context's.
type Access struct {
	// Resource and Context may come from the caller: check them as any other input.
	Resource, Context Term
	// PolicySet is "" where the protocol says any.
	PolicySet string
}

// Way is an agent's one guarded way to do an operation. It asks pep, and returns the
// refusal or the thing to do.
//
// An error that matches [pep.ErrDenied] or has the code permission_denied makes
// grantPermission false. Any other ends the conversation.
type Way func(ctx context.Context, asked Access) (Serve, error)

// Serve does what a [Way] has allowed. It runs once at most.
type Serve func(ctx context.Context) (Term, error)

// permits are the built-in constraints, and what they keep while a host answers one message.
type permits struct {
	ways    map[string]Way
	subject Term
	held    []permit
	// refusal is the first one that a Way has returned since the last step was taken.
	refusal error
}

type permit struct {
	grant
	serve Serve // It is nil once used.
}

// misuse is a protocol's mistake with a built-in constraint. The machine adds the line.
type misuse string

func (m misuse) Error() string { return string(m) }

func (p *permits) grantPermission(ctx context.Context, args []Term) (Term, bool, error) {
	if i := slices.IndexFunc(args, Term.IsZero); i >= 0 {
		return Term{}, false, misuse(fmt.Sprintf("has no value for argument %d", i+1))
	}
	serve, err := p.ask(ctx, args[0], args[1], args[2], args[3], args[4])
	switch {
	case errors.Is(err, pep.ErrDenied) || connect.CodeOf(err) == connect.CodePermissionDenied:
		if p.refusal == nil {
			p.refusal = err
		}
		return Term{}, false, nil
	case err != nil:
		return Term{}, false, err
	case serve == nil:
		return Term{}, false, misuse("got neither a Serve nor an error from its Way")
	}
	p.held = append(p.held, permit{grant{args[1], args[2]}, serve})
	return Term{}, true, nil
}

func (p *permits) ask(ctx context.Context, who, resource, operation, circumstances, set Term) (Serve, error) {
	way := p.ways[operation.name]
	switch {
	case !who.equal(p.subject):
		return nil, denied("permission can be asked only for the caller")
	case way == nil || operation.kind != atomTerm:
		return nil, denied("this agent has no such operation")
	case set.kind != atomTerm:
		return nil, denied("a policy set is named by an atom")
	case set.name == "any":
		set.name = ""
	}
	return way(ctx, Access{Resource: resource, Context: circumstances, PolicySet: set.name})
}

func (p *permits) getOperationResult(ctx context.Context, args []Term) (Term, bool, error) {
	for i, held := range slices.Backward(p.held) {
		if held.serve != nil && held.equal(grant{args[0], args[1]}) {
			p.held[i].serve = nil
			result, err := held.serve(ctx)
			return result, err == nil, err
		}
	}
	return Term{}, false, misuse("has no unused permission for that resource and operation")
}

// endStep forgets the refusal if a step was taken. If not, it drops all but the permits held before the step.
func (p *permits) endStep(before int, taken bool) {
	if taken {
		p.refusal = nil
	} else {
		p.held = p.held[:before]
	}
}

func denied(why string) error {
	return connect.NewError(connect.CodePermissionDenied, fmt.Errorf("%w: %s", pep.ErrDenied, why))
}
