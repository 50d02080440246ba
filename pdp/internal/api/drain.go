package api

import (
	"context"
	"time"
)

const (
	// DefaultDrainTimeout leaves time for the last checkpoint within the 30 seconds
	// that Kubernetes gives.
	DefaultDrainTimeout = 20 * time.Second
	// lastCall is for requests that are on the wire when the listener closes. Once
	// package http is shutting down, it hangs up on those without a word.
	lastCall = 100 * time.Millisecond
)

// drain reports that the server is not ready, then takes no more connections, and
// then waits for the requests under way.
func (s *Server) drain() {
	s.beginDraining()
	s.config.Log.Info("draining", "in_flight", s.work.gate.inFlight())
	time.Sleep(s.config.DrainDelay)

	s.listener.Close()
	s.beginClosing()
	time.Sleep(lastCall)

	ctx, cancel := context.WithTimeout(context.Background(), s.config.DrainTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) == context.DeadlineExceeded {
		s.config.Log.Warn("cut off the requests that did not finish in time", "waited", s.config.DrainTimeout.String(), "in_flight", s.work.gate.inFlight())
	}
}
