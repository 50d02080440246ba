package api

import (
	"context"
	"errors"
	"net/http"
	"time"

	"connectrpc.com/grpchealth"
	"connectrpc.com/grpcreflect"
)

// probeLimit is for messages that hold at most a name.
var probeLimit = sizeLimit{16 << 10, errors.New("the message is over the limit of 16 KiB")}

// grpcRoutes adds gRPC's own services: health, and both versions of reflection.
func (s *Server) grpcRoutes(mux *http.ServeMux) {
	handle := func(path string, service http.Handler) { mux.Handle(path, requestLimit.onBodies(service)) }
	options, reflector := s.handlerOptions(probeLimit), grpcreflect.NewStaticReflector(s.serviceNames()...)
	handle(grpchealth.NewHandler(healthService{s}, options))
	handle(grpcreflect.NewHandlerV1(reflector, options))
	handle(grpcreflect.NewHandlerV1Alpha(reflector, options))
}

// admitStream ends a stream when the server stops: its client never would.
func (s *Server) admitStream(w *reply, r *http.Request, next http.Handler) {
	place := s.streams.enter()
	if place == nil {
		discardBody(w, r)
		s.refuseBusy(w, r, refusedTooMany)
		return
	}
	defer place.leave()
	control := http.NewResponseController(w)
	w.endless = r.URL.Path == healthWatchPath

	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	ended := make(chan struct{})
	keep := context.AfterFunc(s.closing, func() {
		defer close(ended)
		cancel()
		_ = control.SetReadDeadline(longAgo)
		_ = control.SetWriteDeadline(time.Now().Add(time.Second))
	})
	defer func() {
		// The controller must not be used once the handler has returned.
		if !keep() {
			<-ended
		}
	}()
	next.ServeHTTP(w, r.WithContext(ctx))
}
