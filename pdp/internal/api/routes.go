package api

import (
	"net/http"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/spans"
)

// compressAbove spares a single decision the cost of gzip.
const compressAbove = 4 << 10

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	s.decisionRoutes(mux)
	s.adminRoutes(mux)
	s.resourceRoutes(mux)
	s.authzenRoutes(mux)
	s.serviceRoutes(mux, false)
	s.healthRoutes(mux)
	s.grpcRoutes(mux)
	return mux
}

// guard is what every request passes on its way to a route.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(plain http.ResponseWriter, r *http.Request) {
		began, w, c := time.Now(), &reply{ResponseWriter: plain}, s.callOf(r)
		if s.closing.Err() != nil {
			w.Header().Set("Connection", "close")
		}
		var span *spans.Call
		// Probes and streams would only crowd the traces.
		if s.tracer != nil && c.capacity == s.work {
			span, r = spans.Begin(s.tracer, r, c.name)
		}
		r, known := s.authenticate(w, r)
		switch {
		case !known:
		case c.capacity == nil:
			s.admitStream(w, r, next)
		default:
			s.admit(w, r, c, next)
		}
		span.End(w.status)
		s.observe(w, r, c, time.Since(began))
	})
}

// handlerOptions are those of every Connect service.
func (s *Server) handlerOptions(limit sizeLimit) connect.HandlerOption {
	return connect.WithHandlerOptions(wire.StrictCodecs(), limit.onMessages(), connect.WithCompressMinBytes(compressAbove), connect.WithRecover(s.recovered))
}
