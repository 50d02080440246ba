// Package api is a site's PDP on the network.
package api

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/sync/singleflight"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/spans"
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

	// Admit, if set, can refuse a caller whose certificate is good, on each request.
	Admit func(ctx context.Context, caller spiffeid.ID, leaf *x509.Certificate) error
	// Principals, if set, checks the agent that brought a request to the one that asks.
	Principals Principals
	Services   []Service

	// PublicAddress, unless it is "", is where anyone may ask for Bundle and call the
	// public services, over TLS.
	PublicAddress string
	// PublicListener, if it is set, is already bound to PublicAddress.
	PublicListener net.Listener
	Bundle         http.Handler

	// ProbeAddress, unless it is "", is where anyone may ask for /healthz, /readyz
	// and /metrics, without TLS.
	ProbeAddress string
	// MaxInFlight, if 0, is DefaultMaxInFlight.
	MaxInFlight int
	// DrainDelay is how long a server that is stopping goes on taking requests, so
	// that a load balancer can notice that it is not ready.
	DrainDelay time.Duration
	// DrainTimeout is how long it then waits for those under way. If 0 it is
	// DefaultDrainTimeout.
	DrainTimeout time.Duration

	// Traces, if nil, turns tracing off.
	Traces trace.TracerProvider
	// Log, if nil, discards.
	Log *slog.Logger
	// LostLogLines, if set, counts the lines that Log has dropped.
	LostLogLines func() uint64
}

const (
	headerTimeout  = 10 * time.Second // It bounds the TLS handshake too.
	requestTimeout = 30 * time.Second
	replyTimeout   = 60 * time.Second
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 64 << 10
)

// Server answers a site's agents.
type Server struct {
	config                                  Config
	endpoint                                mtls.Endpoint
	listener, probeListener, publicListener net.Listener
	http, probes, public                    *http.Server
	metrics                                 *metrics
	// tracer is nil when tracing is off.
	tracer trace.Tracer

	calls         map[string]call
	work, reserve *capacity
	streams       gate
	readiness     singleflight.Group

	// draining ends when the server is told to stop, and closing when it stops listening.
	draining, closing           context.Context
	beginDraining, beginClosing context.CancelFunc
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
	if config.LostLogLines == nil {
		config.LostLogLines = func() uint64 { return 0 }
	}
	config.MaxInFlight, config.DrainTimeout = cmp.Or(config.MaxInFlight, DefaultMaxInFlight), cmp.Or(config.DrainTimeout, DefaultDrainTimeout)
	s := newServer(config)
	var err error
	if s.listener, err = listen(config.Address, config.Plaintext); err != nil {
		return nil, err
	}
	if config.ProbeAddress != "" {
		if s.probeListener, err = listen(config.ProbeAddress, false); err != nil {
			s.listener.Close()
			return nil, fmt.Errorf("for probes: %w", err)
		}
	}
	if config.PublicAddress != "" {
		switch {
		case config.Plaintext:
			err = errors.New("a server in plaintext has no identity to show to other sites")
		case config.PublicListener != nil:
			s.publicListener = config.PublicListener
		default:
			s.publicListener, err = listen(config.PublicAddress, false)
		}
		if err != nil {
			s.Close()
			return nil, fmt.Errorf("for the public address: %w", err)
		}
	}
	return s, nil
}

func newServer(config Config) *Server {
	s := &Server{
		config: config, endpoint: mtls.Endpoint{Source: config.Identity, Accept: onlyOwnAgents}, tracer: spans.NewTracer(config.Traces),
		work: newCapacity(config.MaxInFlight), reserve: newCapacity(reservedPlaces), streams: gate{maxPlaces: maxStreams},
	}
	s.draining, s.beginDraining = context.WithCancel(context.Background())
	s.closing, s.beginClosing = context.WithCancel(context.Background())
	s.calls, s.metrics = s.knownCalls(), newMetrics(s.state)
	s.http = &http.Server{
		Handler:           s.guard(s.routes()),
		Protocols:         new(http.Protocols),
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      replyTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		HTTP2:             &http.HTTP2Config{WriteByteTimeout: requestTimeout},
		ErrorLog:          log.New(httpLog{config.Log}, "", 0),
	}
	s.http.Protocols.SetHTTP1(true)
	s.http.Protocols.SetHTTP2(!config.Plaintext)
	s.http.Protocols.SetUnencryptedHTTP2(config.Plaintext)
	s.probes, s.public = s.newProbeServer(), s.newPublicServer()
	return s
}

// Close unbinds the addresses of a server that will not serve.
func (s *Server) Close() {
	for _, listener := range []net.Listener{s.listener, s.probeListener, s.publicListener} {
		if listener != nil {
			listener.Close()
		}
	}
}

// Address returns the HOST:PORT that is bound.
func (s *Server) Address() string { return s.listener.Addr().String() }

// Serve answers until ctx is done. Then it drains, and returns nil. Probes are
// answered until the drain is over.
func (s *Server) Serve(ctx context.Context) error {
	var serving sync.WaitGroup
	defer serving.Wait()
	defer s.probes.Close()
	defer s.public.Close()
	defer s.http.Close()
	stopped := make(chan error, 3)
	serving.Go(func() {
		if s.config.Plaintext {
			stopped <- s.http.Serve(s.listener)
			return
		}
		s.endpoint.Secure(s.http)
		stopped <- s.http.ServeTLS(s.listener, "", "")
	})
	if s.probeListener != nil {
		serving.Go(func() { stopped <- s.probes.Serve(s.probeListener) })
	}
	if s.publicListener != nil {
		serving.Go(func() { stopped <- s.public.ServeTLS(s.publicListener, "", "") })
	}
	select {
	case err := <-stopped:
		return fmt.Errorf("the server stopped: %w", err)
	case <-ctx.Done():
		s.drain()
		return nil
	}
}
