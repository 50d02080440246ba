// Package server runs a site's whole policy decision point (PDP): its policy, grants and
// audit log, its identities, and the network API. "ward serve" is this package with flags.
package server

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/logqueue"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/livepolicy"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// Server is a running PDP. Its methods are safe for concurrent use.
type Server struct {
	config Config
	// api gathers the services of each part, until the server listens.
	api       api.Config
	listening *api.Server
	watchers  []*livepolicy.Watcher
	// identities are where the server's own identity came from.
	identities identities
	// failed is closed if a listener stops by itself.
	failed chan struct{}
	// stops run in reverse order, so that each part outlives those that need it.
	stops    []func() error
	stopping sync.Once
	stopErr  error
}

// Start returns once the server answers. The context bounds only the start: the server
// runs until [Server.Stop]. Mistakes in the policy give dsl.Diagnostics as the error.
func Start(ctx context.Context, config Config) (*Server, error) {
	config = config.withDefaults()
	if err := config.check(); err != nil {
		return nil, err
	}
	var queue *logqueue.Queue
	config.Log, queue = logqueue.Protect(config.Log)
	s := &Server{config: config, failed: make(chan struct{}), api: api.Config{
		Address: config.Listen, PublicAddress: config.PublicListen, ProbeAddress: config.ProbeListen, Plaintext: config.Plaintext,
		MaxInFlight: config.MaxInFlight, DrainDelay: config.DrainDelay, DrainTimeout: config.DrainTimeout, Log: config.Log, Traces: config.Traces,
	}}
	s.api.PublicListener, s.api.LostLogLines = config.PublicListener, queue.Lost
	s.onStop(func() error { queue.Flush(); return nil })
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	queue.Flush()
	return s, nil
}

// start reads the policies and the identity before it opens the store, so that a mistake
// in them leaves no record. It listens last, so that nothing is answered by half a server.
func (s *Server) start(ctx context.Context) error {
	host, err := api.CheckAddress(s.config.Listen, s.config.Plaintext)
	if err != nil {
		return err
	}
	policies, err := s.openPolicies(ctx)
	if err != nil {
		return err
	}
	publicHost, _, _ := net.SplitHostPort(s.config.PublicListen)
	s.identities, err = s.openIdentities(ctx, policies.first.Site(), append([]string{host, publicHost}, s.config.DNSNames...))
	if err != nil {
		return err
	}
	s.api.Site, err = site.Open(ctx, site.Config{
		Location: store.Location{Data: s.config.Data, Database: s.config.Database},
		Policy:   policies.first, Bundle: policies.bundle, FileGrants: s.config.Grants, Now: s.config.Now, Log: s.config.Log,
		Upkeep: site.Upkeep{ArchiveTo: s.config.ArchiveTo, ArchiveAfter: s.config.ArchiveAfter, DatabaseBytes: uint64(s.config.DatabaseGB) * 1e9},
	})
	if err != nil {
		return err
	}
	s.onStop(s.api.Site.Close)
	if err := s.follow(ctx, policies); err != nil {
		return err
	}
	s.api.Services = append(s.api.Services, api.Declarations(s.api.Site))
	if s.config.Plaintext {
		return s.listen("")
	}
	registry, err := s.addIdentityServices(ctx, s.identities)
	if err != nil {
		return err
	}
	passwordFile, err := s.addSignIn(registry)
	if err != nil {
		return err
	}
	return s.listen(passwordFile)
}

// listen also tells the commands that take --data where the server is.
func (s *Server) listen(passwordFile string) (err error) {
	security := slog.Bool("plaintext", true)
	if !s.config.Plaintext {
		svid, err := s.api.Identity.GetX509SVID()
		if err != nil {
			return err
		}
		security = slog.String("id", svid.ID.String())
	}
	if s.listening, err = api.Listen(s.api); err != nil {
		return err
	}
	policy := s.Policy()
	withdraw, err := store.Announce(s.config.Data, store.Announcement{
		Site: policy.Site(), Address: s.Address(), Plaintext: s.config.Plaintext, Passwords: passwordFile,
	})
	if err != nil {
		s.listening.Close()
		return err
	}
	var failure error
	s.onStop(func() error { withdraw(); return failure })
	s.inBackground(func(ctx context.Context) {
		if failure = s.listening.Serve(ctx); failure != nil {
			close(s.failed)
		}
	})
	facts := []any{"address", s.Address(), "site", policy.Site(), security, "revision", policy.Revision()}
	if probes := s.listening.ProbeAddress(); probes != "" {
		facts = append(facts, "probes", probes)
	}
	if public := s.PublicAddress(); public != "" {
		facts = append(facts, "public", public)
	}
	s.config.Log.Info("listening", facts...)
	return nil
}

func (s *Server) onStop(stop func() error) { s.stops = append(s.stops, stop) }

// inBackground runs work until its turn comes to stop.
func (s *Server) inBackground(work func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { work(ctx) })
	s.onStop(func() error { cancel(); running.Wait(); return nil })
}

// Address returns the HOST:PORT that is bound for the site's agents.
func (s *Server) Address() string { return s.listening.Address() }

// PublicAddress returns the one that is bound for other sites, or "".
func (s *Server) PublicAddress() string { return s.listening.PublicAddress() }

// Policy returns the policy in force. What it decides when called directly is not logged.
func (s *Server) Policy() *pdp.Policy { return s.api.Site.Policy() }

// Reload has the policy folders loaded, and the global bundle fetched, even if they seem
// unchanged. It does not wait for that.
func (s *Server) Reload() {
	for _, watcher := range s.watchers {
		watcher.Reload()
	}
}

// Wait serves until ctx ends or a listener fails, and then calls [Server.Stop].
func (s *Server) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
	case <-s.failed:
	}
	return s.Stop()
}

// Stop lets the requests under way finish, signs the audit log's end and releases the
// data folder. A second call returns what the first did.
func (s *Server) Stop() error {
	s.stopping.Do(func() {
		for _, stop := range slices.Backward(s.stops) {
			s.stopErr = errors.Join(s.stopErr, stop())
		}
	})
	return s.stopErr
}
