package api

import (
	"net/http"
	"time"
)

// publicPlaces keeps strangers from taking the places of the site's own agents.
const publicPlaces = 64

// newPublicServer serves callers that have no certificate of this site's: other
// sites, and agents that are enrolling. It proves its own identity to them.
func (s *Server) newPublicServer() *http.Server {
	mux := http.NewServeMux()
	s.serviceRoutes(mux, true)
	if s.config.Bundle != nil {
		mux.Handle("GET /{$}", s.config.Bundle)
	}
	public := call{name: "public", limit: probeLimit, capacity: newCapacity(publicPlaces)}
	server := s.forStrangers(http.HandlerFunc(func(plain http.ResponseWriter, r *http.Request) {
		began, w := time.Now(), &reply{ResponseWriter: plain}
		s.admit(w, r, public, mux)
		s.observe(w, r, public, time.Since(began))
	}))
	server.TLSConfig = s.endpoint.ServerOnly()
	return server
}

// PublicAddress returns the HOST:PORT that is bound for other sites, or "".
func (s *Server) PublicAddress() string { return addressOf(s.publicListener) }
