package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/admin"
	"github.com/wardpolicy/ward/internal/gcpace"
	"github.com/wardpolicy/ward/internal/server"
	"github.com/wardpolicy/ward/internal/site"
	"github.com/wardpolicy/ward/internal/store"
	"github.com/wardpolicy/ward/internal/trust"
	"github.com/wardpolicy/ward/pdp"
)

func newServeCommand() *cobra.Command {
	var o serveOptions
	cmd := &cobra.Command{
		Use:   "serve [DIR]",
		Short: "Answer a site's agents over the network",
		Long: `Run a site's policy decision point (PDP). It speaks Connect, gRPC, gRPC-Web and AuthZEN over mutual
TLS, to the agents that "ward identity issue" has given an identity. It follows edits to the policy
folder, and SIGHUP forces a reload. SIGTERM or SIGINT stops it cleanly.

A flag such as --log-level is also the variable WARD_LOG_LEVEL, and log_level in the file of --config.
The flag wins over the variable, and the variable over the file.`,
		Example: `  ward serve policy --site birmingham --data data --listen 127.0.0.1:8443
  ward serve --config /etc/ward/ward.hcl`,
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		RunE:              o.run,
	}
	o.addSettings(cmd)
	return cmd
}

func (o *serveOptions) run(cmd *cobra.Command, args []string) error {
	hangups := catchHangups()
	ctx, stop := untilSignalled(cmd.Context())
	defer stop()
	log, err := o.settle(cmd, args)
	if err != nil {
		return err
	}
	// A server that is told to stop while it starts has not failed.
	if err := (&serving{serveOptions: o, log: log, hangups: hangups}).serve(ctx, cmd); err != nil && !errors.Is(err, context.Canceled) {
		return err
	}
	log.Info("stopped")
	return nil
}

// serving is a server that is being put together. Each part adds to s.server.
type serving struct {
	*serveOptions
	log     *slog.Logger
	hangups <-chan os.Signal
	// trust is nil under plaintext.
	trust *trust.Registry
	// passwordFile is set once it is open.
	passwordFile string
	stops        []func()
}

// onStop has stop called, latest first, once the server has drained.
func (s *serving) onStop(stop func()) { s.stops = append(s.stops, stop) }

// inBackground runs work until the server has drained.
func (s *serving) inBackground(work func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { work(ctx) })
	s.onStop(func() { cancel(); running.Wait() })
}

func (s *serving) serve(ctx context.Context, cmd *cobra.Command) (err error) {
	defer func() {
		for _, stop := range slices.Backward(s.stops) {
			stop()
		}
	}()
	if err := s.open(ctx, cmd); err != nil {
		return err
	}
	s.onStop(func() { err = errors.Join(err, s.server.Site.Close()) })
	parts := []func(context.Context) error{s.followPolicy, s.addTrust, s.addIdentityServices, s.addUserServices}
	if s.server.Plaintext {
		parts = parts[:1]
	}
	for _, add := range parts {
		if err := add(ctx); err != nil {
			return err
		}
	}
	listening, err := server.Listen(s.server)
	if err != nil {
		return err
	}
	if err := s.announce(listening); err != nil {
		return err
	}
	gcpace.Start()
	return listening.Serve(ctx)
}

func (s *serving) open(ctx context.Context, cmd *cobra.Command) error {
	s.server.Log = s.log
	host, err := server.CheckAddress(s.server.Address, s.server.Plaintext)
	if err != nil {
		return err
	}
	compiled, err := s.openPolicy(ctx)
	if err == nil {
		err = s.openShadow(ctx, compiled.Site)
	}
	if diagnostics, ok := errors.AsType[dsl.Diagnostics](err); ok {
		return reportErrors(cmd, diagnostics)
	} else if err != nil {
		return err
	}
	grants, err := readGrants(cmd, s.grants, compiled)
	if err != nil {
		return err
	}
	publicHost, _, _ := net.SplitHostPort(s.server.PublicAddress)
	if s.server.Identity, err = s.openIdentity(ctx, compiled.Site, []string{host, publicHost}); err != nil {
		return err
	}
	s.server.Site, err = site.Open(ctx, site.Config{
		Location: store.Location{Data: s.data, Database: s.database}, FileGrants: grants, Log: s.log,
		Policy: pdp.New(compiled), Bundle: s.policies.watcher.FirstBundle(),
	})
	return err
}

func (s *serving) announce(listening *server.Server) error {
	policy, security := s.server.Site.Policy(), slog.Bool("plaintext", true)
	if !s.server.Plaintext {
		svid, err := s.server.Identity.GetX509SVID()
		if err != nil {
			return err
		}
		security = slog.String("id", svid.ID.String())
	}
	withdraw, err := admin.Announce(s.data, admin.Announcement{
		Site: policy.Site(), Address: listening.Address(), Plaintext: s.server.Plaintext, Passwords: s.passwordFile,
	})
	if err != nil {
		return err
	}
	s.onStop(withdraw)
	facts := []any{"address", listening.Address(), "site", policy.Site(), security, "revision", policy.Revision()}
	if probes := listening.ProbeAddress(); probes != "" {
		facts = append(facts, "probes", probes)
	}
	if public := listening.PublicAddress(); public != "" {
		facts = append(facts, "public", public)
	}
	s.log.Info("listening", facts...)
	if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
		s.log.Warn("cannot tell systemd that the server is ready", "why", err)
	}
	return nil
}

func (s *serving) addTrust(context.Context) (err error) {
	if s.trust, err = trust.New(s.server.Site, s.server.Identity, s.log); err != nil {
		return err
	}
	s.trust.Mount(&s.server, s.bundleRefresh)
	s.inBackground(func(ctx context.Context) { s.trust.Follow(ctx, s.bundleRefresh) })
	return nil
}
