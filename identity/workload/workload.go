// Package workload takes an identity and its trust bundles from SPIRE, or any other
// SPIFFE Workload API. It is apart from package identity because it needs gRPC.
package workload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"github.com/spiffe/go-spiffe/v2/workloadapi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const defaultWait = 10 * time.Second

// Source is an identity.Source that follows the Workload API. While that is down it
// keeps its identity, until expiry. One that the API withdraws is dropped at once.
type Source struct {
	stop func() error

	mu sync.RWMutex
	// name becomes the whole id at the first match, so that it never changes hands.
	name    string
	svid    *x509svid.SVID
	bundles *x509bundle.Set
	// problem is why there is no svid, or no newer one.
	problem error
}

// Open connects to an address such as "unix:///run/spire/agent.sock", or to a
// socket's path, or with "" to SPIFFE_ENDPOINT_SOCKET.
//
// Name picks one of the process's identities: a whole SPIFFE id, a path such as
// "agent/records", or the start of one such as "admin/". It must match exactly one.
//
// Open waits for an answer until ctx's deadline, or for 10 seconds if it has none.
// After that, ctx has no effect on the source.
func Open(ctx context.Context, address, name string) (*Source, error) {
	address = cmp.Or(address, os.Getenv(workloadapi.SocketEnv))
	if address == "" {
		return nil, errors.New("the Workload API has no address, and " + workloadapi.SocketEnv + " is not set")
	}
	if filepath.IsAbs(address) {
		address = "unix://" + address
	}
	// gRPC would wait up to two minutes before it tried a restarted agent again.
	reconnect := grpc.ConnectParams{Backoff: backoff.DefaultConfig, MinConnectTimeout: defaultWait}
	reconnect.Backoff.MaxDelay = 5 * time.Second
	client, err := workloadapi.New(ctx, workloadapi.WithAddr(address), workloadapi.WithDialOptions(grpc.WithNoProxy(), grpc.WithConnectParams(reconnect)))
	if err != nil {
		return nil, fmt.Errorf("%q is no address of a Workload API, such as unix:///run/spire/agent.sock: %w", address, err)
	}
	s := &Source{name: name, bundles: x509bundle.NewSet(), problem: errors.New("it has not answered")}
	watching, cancel := context.WithCancel(context.Background())
	answered, ended := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(ended)
		// Errors have gone to the watcher, and only one that cannot be retried ends this.
		_ = client.WatchX509Context(watching, &watcher{s, sync.OnceFunc(func() { close(answered) })})
	}()
	s.stop = sync.OnceValue(func() error { cancel(); <-ended; return client.Close() })

	if _, bounded := ctx.Deadline(); !bounded {
		var release context.CancelFunc
		ctx, release = context.WithTimeout(ctx, defaultWait)
		defer release()
	}
	select {
	case <-answered:
	case <-ended:
	case <-ctx.Done():
	}
	if _, err := s.GetX509SVID(); err != nil {
		if errors.Is(ctx.Err(), context.Canceled) {
			err = ctx.Err()
		}
		return nil, errors.Join(fmt.Errorf("%s: %w", address, err), s.Close())
	}
	return s, nil
}

// GetX509SVID returns the current identity, unless it has expired or been withdrawn.
func (s *Source) GetX509SVID() (*x509svid.SVID, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.svid == nil {
		return nil, fmt.Errorf("no identity from the Workload API: %w", s.problem)
	}
	if until := s.svid.Certificates[0].NotAfter; time.Now().After(until) {
		return nil, errors.Join(fmt.Errorf("%s expired at %s, and the Workload API has not renewed it", s.svid.ID, until.Format(time.RFC3339)), s.problem)
	}
	return s.svid, nil
}

// GetX509BundleForTrustDomain returns the bundle of the identity's own trust domain,
// or of one that is federated with it.
func (s *Source) GetX509BundleForTrustDomain(domain spiffeid.TrustDomain) (*x509bundle.Bundle, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.bundles.GetX509BundleForTrustDomain(domain)
}

// Close disconnects. The source then has no identity.
func (s *Source) Close() error {
	err := s.stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.svid, s.bundles, s.problem = nil, x509bundle.NewSet(), errors.New("the source is closed")
	return err
}

// watcher keeps its methods out of Source's.
type watcher struct {
	*Source
	answer func()
}

func (w *watcher) OnX509ContextUpdate(update *workloadapi.X509Context) {
	defer w.answer()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.bundles = update.Bundles
	w.svid, w.problem = pick(update.SVIDs, w.name)
	if w.svid != nil {
		w.name = w.svid.ID.String()
	}
}

func (w *watcher) OnX509ContextWatchError(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch status.Code(err) {
	case codes.PermissionDenied:
		w.svid, w.bundles = nil, x509bundle.NewSet()
		w.problem = fmt.Errorf("it has none registered for this process: %w", err)
	case codes.Unavailable:
		w.problem = fmt.Errorf("nothing answers: %w", err)
	default:
		w.problem = err
	}
}

func pick(svids []*x509svid.SVID, name string) (picked *x509svid.SVID, _ error) {
	var offered []string
	for _, svid := range svids {
		offered = append(offered, svid.ID.String())
		path := strings.TrimPrefix(svid.ID.Path(), "/")
		matches := name == svid.ID.String() || name == path || strings.HasSuffix(name, "/") && strings.HasPrefix(path, name)
		switch {
		case matches && picked == nil:
			picked = svid
		case matches && picked.ID != svid.ID:
			return nil, fmt.Errorf("both %s and %s match %q: name one", picked.ID, svid.ID, name)
		}
	}
	if picked == nil {
		return nil, fmt.Errorf("it offers this process %s, and not %q", strings.Join(offered, ", "), name)
	}
	return picked, nil
}
