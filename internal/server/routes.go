package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"runtime/debug"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/wire"
)

// compressAbove spares a single decision the cost of gzip.
const compressAbove = 4 << 10

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	s.decisionRoutes(mux)
	s.adminRoutes(mux)
	s.authzenRoutes(mux)
	// A server has its policy before it listens and stops listening when it
	// drains, so one that answers is ready.
	mux.HandleFunc("GET /healthz", answerOK)
	mux.HandleFunc("GET /readyz", answerOK)
	return mux
}

// handlerOptions are those of every Connect service.
func (s *Server) handlerOptions(limit sizeLimit) connect.HandlerOption {
	return connect.WithHandlerOptions(wire.StrictCodecs(), limit.onMessages(), connect.WithCompressMinBytes(compressAbove), connect.WithRecover(s.recovered))
}

func answerOK(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	fmt.Fprintln(w, "ok")
}

func (s *Server) recovered(_ context.Context, spec connect.Spec, _ http.Header, value any) error {
	return s.internal(fmt.Errorf("panic in %s: %v\n%s", spec.Procedure, value, debug.Stack()))
}

// internal logs a fault of the server's own, and tells the caller only that.
func (s *Server) internal(err error) error {
	s.config.Log.Error("could not answer", "why", err)
	return connect.NewError(connect.CodeInternal, errors.New("the PDP failed; its log says why"))
}
