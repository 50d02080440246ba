package pep

import (
	"net/http"
	"reflect"
)

// Middleware guards an HTTP handler. A request gets the mapping whose pattern
// [http.ServeMux] would choose. A refused request gets 403 or 503, and no detail.
// Middleware panics on an invalid pattern or a mapping made by [AskRPC].
//
// It refuses a path that a handler could read as another resource's, by decoding an
// escaped slash or dot, by decoding twice, or by taking a backslash for a slash.
//
// Under [AskHTTP], a reply that an obligation must transform is held back whole
// and given to the handler for [*Reply]. Other replies pass straight through.
//
// Put the middleware inside any that authenticates or compresses.
func (g *Guard) Middleware(routes Mappings) func(http.Handler) http.Handler {
	routes.panicOnKind(askRPC, "AskHTTP")
	return func(next http.Handler) http.Handler {
		rt := router{http.NewServeMux()}
		for pattern, mapping := range routes {
			rt.mux.Handle(pattern, routeMarker{&route{g, pattern, mapping, next}})
		}
		nowhere := &route{guard: g, pattern: "(no route)"}
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			matched := rt.match(r)
			switch {
			case matched == nil:
				nowhere.refuse(w, r, denied(errUnmapped))
			case rt.isAmbiguous(r, matched):
				matched.refuse(w, r, denied(errAmbiguousPath))
			default:
				matched.serve(w, r)
			}
		})
	}
}

// router uses a mux only to match.
type router struct{ mux *http.ServeMux }

// routeMarker stands for a route in the mux, and serves nothing.
type routeMarker struct{ route *route }

func (routeMarker) ServeHTTP(http.ResponseWriter, *http.Request) {}

// match returns a request's route and sets its path values. It returns nil where the mux
// would give an answer of its own: 400, 404, 405 or a redirect.
func (rt router) match(r *http.Request) *route {
	handler, _ := rt.mux.Handler(r)
	marker, mapped := handler.(routeMarker)
	if !mapped || r.RequestURI == "*" {
		return nil
	}
	rt.mux.ServeHTTP(nil, r)
	return marker.route
}

type route struct {
	guard   *Guard
	pattern string
	mapping Mapping
	next    http.Handler
}

func (route *route) serve(w http.ResponseWriter, r *http.Request) {
	var refusal *Refusal
	switch route.mapping.kind {
	case public:
		route.next.ServeHTTP(w, r)
	case inHandler:
		refusal = serveGated(w, r, route.next, func(met *Refusal) { route.guard.report(r.Context(), route.pattern, met) })
	case askHTTP:
		refusal = route.ask(w, r)
	default:
		refusal = denied(errUnmapped)
	}
	if refusal != nil {
		route.refuse(w, r, refusal)
	}
}

func (route *route) refuse(w http.ResponseWriter, r *http.Request, refusal *Refusal) {
	route.guard.report(r.Context(), route.pattern, refusal)
	WriteError(w, refusal)
}

func (route *route) ask(w http.ResponseWriter, r *http.Request) *Refusal {
	request, err := route.mapping.fromHTTP(r)
	if err != nil {
		return undescribed(err)
	}
	pending, refusal := route.guard.admit(r.Context(), request, reflect.TypeFor[*Reply]())
	switch {
	case refusal != nil:
		return refusal
	case len(pending) > 0:
		return serveTransformed(w, r, route.next, pending, route.guard.maxReplyBytes)
	}
	route.next.ServeHTTP(w, r)
	return nil
}
