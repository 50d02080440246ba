package gateway

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/transport/mtls"
)

const (
	maxHeaderBytes = 128 << 10
	readTimeout    = 10 * time.Second
	// idleTimeout is longer than the proxies' own, so that it is they who close a connection.
	idleTimeout  = 5 * time.Minute
	drainTimeout = 15 * time.Second
)

// Listen refuses an address beyond loopback unless some network may call from there.
func Listen(address string, allowFrom []netip.Prefix) (net.Listener, error) {
	if !mtls.IsLoopback(address) && len(allowFrom) == 0 {
		return nil, fmt.Errorf("%s is not a loopback address, so say with --allow-from where the proxy is; tokens reach the gateway without TLS", address)
	}
	return net.Listen("tcp", address)
}

// Serve answers the proxy, and follows the routes and the policy, until ctx ends. Probes may be nil.
// They have a listener of their own because a proxy takes any 200 for a permit.
func (g *Gateway) Serve(ctx context.Context, listener, probes net.Listener) error {
	defer g.client.Close()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { g.follower.run(ctx); return nil })
	group.Go(func() error { return g.serve(ctx, listener, g) })
	facts := []any{"address", listener.Addr().String(), "proxy", g.config.Proxy}
	if probes != nil {
		group.Go(func() error { return g.serve(ctx, probes, g.probes()) })
		facts = append(facts, "probes", probes.Addr().String())
	}
	g.config.Log.Info("listening", facts...)
	return group.Wait()
}

func (g *Gateway) serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler: handler, MaxHeaderBytes: maxHeaderBytes, ReadTimeout: readTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(g.config.Log.Handler(), slog.LevelWarn),
		// Left to itself, net/http answers "OPTIONS *" with 200.
		DisableGeneralOptionsHandler: true,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	drain, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	return server.Shutdown(drain)
}

func (g *Gateway) probes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(http.ResponseWriter, *http.Request) {})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if identity.Ready(g.config.Identity) != nil || !g.follower.pdpAnswers.Load() || g.inForce.Load().policy == nil {
			http.Error(w, "no PDP answers, or the identity has expired", http.StatusServiceUnavailable)
		}
	})
	return mux
}
