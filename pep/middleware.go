package pep

import (
	"net/http"
	"reflect"
	"slices"
	"strings"
)

// Middleware guards an HTTP handler. A request gets the mapping whose pattern
// [http.ServeMux] would choose. A refused request gets 403 or 503, and no detail.
// Middleware panics on an invalid pattern or a mapping made by [AskRPC].
//
// Under [AskHTTP], a reply that an obligation must transform is held back whole
// and given to the handler for [*Reply]. Other replies pass straight through.
//
// Put the middleware inside any that authenticates or compresses.
func (g *Guard) Middleware(routes Mappings) func(http.Handler) http.Handler {
	routes.panicOnKind(askRPC, "AskHTTP")
	return func(next http.Handler) http.Handler {
		mux := http.NewServeMux()
		for pattern, mapping := range routes {
			mux.Handle(pattern, &route{g, pattern, mapping, next})
		}
		nowhere := &route{guard: g, pattern: "(no route)"}
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			// The mux's own answers (404, 405 and redirects) are not routes.
			handler, _ := mux.Handler(r)
			if _, mapped := handler.(*route); mapped && !hasDotDot(r.URL.Path) {
				mux.ServeHTTP(w, r)
			} else {
				nowhere.ServeHTTP(w, r)
			}
		})
	}
}

// hasDotDot finds a ".." that was escaped. The mux takes it for a name, but the
// guarded handler may follow it out of the route that was matched.
func hasDotDot(path string) bool {
	return slices.Contains(strings.FieldsFunc(path, func(r rune) bool { return r == '/' || r == '\\' }), "..")
}

type route struct {
	guard   *Guard
	pattern string
	mapping Mapping
	next    http.Handler
}

func (route *route) ServeHTTP(w http.ResponseWriter, r *http.Request) {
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
		route.guard.report(r.Context(), route.pattern, refusal)
		WriteError(w, refusal)
	}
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
