package api

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// Service is a Connect service of unary calls, served beside the built-in ones. Its
// handlers return the errors of package site, which the server words for the caller.
type Service struct {
	// Name is the full one, such as "ward.v1.TrustService".
	Name    string
	Handler func(connect.HandlerOption) (path string, handler http.Handler)
	// Public puts it on the public listener, for callers that have no certificate,
	// and not on the main one.
	Public bool
}

// NewService returns a service of the main listener, given its generated constructor.
func NewService[H any](name string, construct func(H, ...connect.HandlerOption) (string, http.Handler), handler H) Service {
	return Service{Name: name, Handler: func(options connect.HandlerOption) (string, http.Handler) { return construct(handler, options) }}
}

// methods returns the names of the service's calls.
func (service Service) methods() (names []string) {
	found, _ := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(service.Name))
	methods := found.(protoreflect.ServiceDescriptor).Methods()
	for i := range methods.Len() {
		names = append(names, string(methods.Get(i).Name()))
	}
	return names
}

func (s *Server) serviceRoutes(mux *http.ServeMux, public bool) {
	wordErrors := connect.UnaryInterceptorFunc(func(next connect.UnaryFunc) connect.UnaryFunc {
		return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
			reply, err := next(ctx, request)
			if err != nil {
				return nil, s.failure(err)
			}
			return reply, nil
		}
	})
	limit := requestLimit
	if public {
		limit = probeLimit
	}
	for _, service := range s.config.Services {
		if service.Public == public {
			path, handler := service.Handler(connect.WithHandlerOptions(s.handlerOptions(limit), connect.WithInterceptors(wordErrors)))
			mux.Handle(path, limit.onBodies(handler))
		}
	}
}

// serviceNames lists the services of the main listener.
func (s *Server) serviceNames() []string {
	names := slices.Clone(services)
	for _, service := range s.config.Services {
		if !service.Public {
			names = append(names, service.Name)
		}
	}
	return names
}

// Admin returns the id of a caller that is an admin, and refuses any other.
func Admin(ctx context.Context) (string, error) {
	caller, _ := Caller(ctx)
	if role, _ := identity.RoleOf(caller); role != identity.RoleAdmin {
		return "", site.Refusef(site.ErrForbidden, "only an admin may do this")
	}
	return caller.String(), nil
}

var refusalCodes = map[error]connect.Code{
	site.ErrInvalid: connect.CodeInvalidArgument, site.ErrForbidden: connect.CodePermissionDenied,
	site.ErrUnauthenticated: connect.CodeUnauthenticated, site.ErrTooOften: connect.CodeResourceExhausted,
	site.ErrUnfinished: connect.CodeUnavailable, site.ErrNotFound: connect.CodeNotFound, store.ErrNoGrant: connect.CodeNotFound,
}

// failure words an error of the site's for the caller, who is not told the store's
// paths or addresses.
func (s *Server) failure(err error) error {
	for kind, code := range refusalCodes {
		if errors.Is(err, kind) {
			return connect.NewError(code, err)
		}
	}
	switch _, worded := err.(*connect.Error); {
	case worded, errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return err
	case errors.Is(err, site.ErrUnavailable):
		return connect.NewError(connect.CodeUnavailable, errors.New("the PDP cannot use its audit log or its grants, so it answers nothing; try again"))
	}
	return s.internal(err)
}
