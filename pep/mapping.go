package pep

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"sync/atomic"

	"github.com/wardpolicy/ward/spec/access"
)

// Mappings say how each call is guarded. The keys are procedure names for
// [Guard.Interceptor] and [http.ServeMux] patterns for [Guard.Middleware]. A call
// that has no mapping is denied.
type Mappings map[string]Mapping

// Mapping says how one procedure or route is guarded. Make one with [AskRPC],
// [AskHTTP], [InHandler] or [Public]. The zero value denies.
type Mapping struct {
	kind mappingKind

	message reflect.Type
	fromRPC func(context.Context, http.Header, any) (access.Request, error)

	fromHTTP func(*http.Request) (access.Request, error)
}

type mappingKind int

const (
	unmapped mappingKind = iota
	public
	inHandler
	askRPC
	askHTTP
)

// AskRPC guards a procedure with the request that describe makes from each
// incoming message, before the handler sees it. If describe fails the call is
// denied, so that a caller cannot tell a missing record from a forbidden one;
// wrap [ErrUnavailable] to have it fail as unavailable instead.
func AskRPC[Message any](describe func(ctx context.Context, header http.Header, message *Message) (access.Request, error)) Mapping {
	fromRPC := func(ctx context.Context, header http.Header, message any) (access.Request, error) {
		typed, ok := message.(*Message)
		if !ok {
			return access.Request{}, fmt.Errorf("the mapping takes a %T and the procedure a %T", typed, message)
		}
		return describe(ctx, header, typed)
	}
	return Mapping{kind: askRPC, message: reflect.TypeFor[Message](), fromRPC: fromRPC}
}

// AskHTTP is [AskRPC] for a route. The request's PathValue gives the wildcards of
// the mapping's pattern.
func AskHTTP(describe func(*http.Request) (access.Request, error)) Mapping {
	return Mapping{kind: askHTTP, fromHTTP: describe}
}

// InHandler leaves the asking to the handler, which calls [Release], [ReleasePage]
// or [Guard.Enforce] with the context that it is given. In case it forgets, it can
// answer only with an error until one of those calls has succeeded. After that it
// may also take over the connection, as for a WebSocket.
func InHandler() Mapping { return Mapping{kind: inHandler} }

// Public lets every call through with no decision, as for a health check.
func Public() Mapping { return Mapping{kind: public} }

// panicOnKind panics on a mapping that was made for the other kind of server.
func (m Mappings) panicOnKind(kind mappingKind, advice string) {
	for name, mapping := range m {
		if mapping.kind == kind {
			panic(fmt.Sprintf("pep: the mapping of %q is of the wrong kind: use %s", name, advice))
		}
	}
}

func undescribed(err error) *Refusal {
	return asRefusal(fmt.Errorf("cannot describe the access: %w", err), denied)
}

var errNeverAsked = errors.New("the handler answered without a permit from Release or Enforce")

type permitKey struct{}

// watchPermits returns a context in which a successful Release sets permitted.
func watchPermits(ctx context.Context) (_ context.Context, permitted *atomic.Bool) {
	permitted = new(atomic.Bool)
	return context.WithValue(ctx, permitKey{}, permitted), permitted
}

func notePermit(ctx context.Context) {
	if permitted, ok := ctx.Value(permitKey{}).(*atomic.Bool); ok {
		permitted.Store(true)
	}
}
