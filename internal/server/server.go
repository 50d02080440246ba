// Package server is a site's PDP on the network.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/mtls"
	"github.com/wardpolicy/ward/internal/site"
)

// Config describes a server.
type Config struct {
	// Site decides. The caller closes it, after the server has stopped.
	Site *site.Site
	// Address is HOST:PORT. Port 0 takes any that is free.
	Address string

	// Identity is the PDP's own. It is required unless Plaintext is set.
	Identity identity.Source
	// Plaintext serves without TLS, to anyone, on a loopback address only.
	Plaintext bool

	// Log, if nil, discards.
	Log *slog.Logger
}

const (
	headerTimeout  = 10 * time.Second // It bounds the TLS handshake too.
	requestTimeout = 30 * time.Second
	replyTimeout   = 60 * time.Second
	idleTimeout    = 2 * time.Minute
	drainTimeout   = 10 * time.Second
	maxHeaderBytes = 64 << 10
)

// Server answers a site's agents.
type Server struct {
	config       Config
	endpoint     mtls.Endpoint
	listener     net.Listener
	http         *http.Server
	drainTimeout time.Duration
}

// Listen binds the address. Connections wait until [Server.Serve] is called.
func Listen(config Config) (*Server, error) {
	if config.Site == nil {
		return nil, errors.New("a server needs a site")
	}
	if config.Plaintext == (config.Identity != nil) {
		return nil, errors.New("a server needs either an identity or plaintext")
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	listener, err := listen(config.Address, config.Plaintext)
	if err != nil {
		return nil, err
	}

	s := &Server{config: config, listener: listener, drainTimeout: drainTimeout}
	s.endpoint = mtls.Endpoint{Source: config.Identity, Accept: onlyOwnAgents}
	s.http = &http.Server{
		Handler:           s.authenticate(s.routes()),
		Protocols:         new(http.Protocols),
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      replyTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		HTTP2:             &http.HTTP2Config{WriteByteTimeout: requestTimeout},
		ErrorLog:          slog.NewLogLogger(config.Log.Handler(), slog.LevelWarn),
	}
	s.http.Protocols.SetHTTP1(true)
	s.http.Protocols.SetHTTP2(!config.Plaintext)
	s.http.Protocols.SetUnencryptedHTTP2(config.Plaintext)
	return s, nil
}

// Address returns the HOST:PORT that is bound.
func (s *Server) Address() string { return s.listener.Addr().String() }

// Serve answers until ctx is done. Then it takes no new request, gives those
// under way a few seconds to finish, and returns nil.
func (s *Server) Serve(ctx context.Context) error {
	stopped := make(chan error, 1)
	go func() {
		if s.config.Plaintext {
			stopped <- s.http.Serve(s.listener)
			return
		}
		s.endpoint.Secure(s.http)
		stopped <- s.http.ServeTLS(s.listener, "", "")
	}()
	select {
	case err := <-stopped:
		s.http.Close()
		return fmt.Errorf("the server stopped: %w", err)
	case <-ctx.Done():
	}

	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.drainTimeout)
	defer cancel()
	if err := s.http.Shutdown(drain); err != nil {
		s.config.Log.Warn("cut off the requests that did not finish in time", "waited", s.drainTimeout)
		s.http.Close()
	}
	<-stopped
	return nil
}
