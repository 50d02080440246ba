package api

import (
	"net/http"
	"time"
)

const probeTimeout = 10 * time.Second

// newProbeServer serves callers that have no certificate, so it has a mux of its own
// with nothing else on it.
func (s *Server) newProbeServer() *http.Server {
	mux := http.NewServeMux()
	s.healthRoutes(mux)
	mux.Handle("GET /metrics", s.metrics.scrape)
	return s.forStrangers(mux)
}

// forStrangers returns a server with tight limits.
func (s *Server) forStrangers(handler http.Handler) *http.Server {
	return &http.Server{
		Handler:                      handler,
		DisableGeneralOptionsHandler: true,
		ReadTimeout:                  probeTimeout,
		WriteTimeout:                 probeTimeout,
		IdleTimeout:                  probeTimeout,
		MaxHeaderBytes:               8 << 10,
		ErrorLog:                     s.http.ErrorLog,
	}
}

// ProbeAddress returns the HOST:PORT that is bound for probes and metrics, or "".
func (s *Server) ProbeAddress() string { return addressOf(s.probeListener) }

func (s *Server) state() serverState {
	return serverState{
		Status: s.config.Site.Status(), draining: s.draining.Err() != nil, lostLogLines: s.config.LostLogLines(),
		inFlight: s.work.gate.inFlight(), maxInFlight: s.work.gate.maxPlaces,
	}
}
