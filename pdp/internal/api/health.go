package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// These are all that a probe is told, since the store's errors name paths and hosts.
var (
	errDraining = errors.New("the server is stopping")
	errIdentity = errors.New("the server's identity has expired")
	errStorage  = errors.New("the audit log or the grants cannot be used")
)

// ready returns why the server should be sent no requests, or nil.
func (s *Server) ready(ctx context.Context) error {
	if s.draining.Err() != nil {
		return errDraining
	}
	if s.config.Identity != nil && identity.Ready(s.config.Identity) != nil {
		return errIdentity
	}
	// However many probes come, they keep only one of the store's connections busy.
	_, err, _ := s.readiness.Do("", func() (any, error) { return nil, s.config.Site.Ready(context.WithoutCancel(ctx)) })
	if err != nil {
		return errStorage
	}
	return nil
}

func (s *Server) healthRoutes(mux *http.ServeMux) {
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { answerProbe(w, nil) })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) { answerProbe(w, s.ready(r.Context())) })
}

func answerProbe(w http.ResponseWriter, unready error) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	if unready != nil {
		w.WriteHeader(http.StatusServiceUnavailable)
		fmt.Fprintln(w, "not ready:", unready)
		return
	}
	fmt.Fprintln(w, "ok")
}

var services = []string{wardv1connect.DecisionServiceName, wardv1connect.AdminServiceName, wardv1connect.ResourceServiceName, grpchealth.HealthV1ServiceName}

// healthService is grpc.health.v1.Health.
type healthService struct{ server *Server }

func (h healthService) Check(ctx context.Context, request *grpchealth.CheckRequest) (*grpchealth.CheckResponse, error) {
	if request.Service != "" && !slices.Contains(h.server.serviceNames(), request.Service) {
		return nil, connect.NewError(connect.CodeNotFound, errors.New("there is no such service"))
	}
	if h.server.ready(ctx) != nil {
		return &grpchealth.CheckResponse{Status: grpchealth.StatusNotServing}, nil
	}
	return &grpchealth.CheckResponse{Status: grpchealth.StatusServing}, nil
}

// Watch looks on each whole second, so that all watchers share one look at the store.
func (h healthService) Watch(_ context.Context, _ *grpchealth.CheckRequest, look func()) (stop func(), err error) {
	stopped := make(chan struct{})
	go func() {
		for {
			select {
			case <-time.After(time.Until(time.Now().Truncate(time.Second).Add(time.Second))):
				look()
			case <-h.server.draining.Done():
				look()
				return
			case <-stopped:
				return
			}
		}
	}()
	return func() { close(stopped) }, nil
}
