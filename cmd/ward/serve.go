package main

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/admin"
	"github.com/wardpolicy/ward/internal/livepolicy"
	"github.com/wardpolicy/ward/internal/server"
	"github.com/wardpolicy/ward/internal/site"
	"github.com/wardpolicy/ward/internal/store"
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
	if err := o.serve(ctx, cmd, log, hangups); err != nil && !errors.Is(err, context.Canceled) {
		return err
	}
	log.Info("stopped")
	return nil
}

func (o *serveOptions) serve(ctx context.Context, cmd *cobra.Command, log *slog.Logger, hangups <-chan os.Signal) (err error) {
	config := o.server
	config.Log = log
	host, err := server.CheckAddress(config.Address, config.Plaintext)
	if err != nil {
		return err
	}
	watcher, compiled, err := livepolicy.Open(ctx, o.policy, o.site, log)
	if diagnostics, ok := errors.AsType[dsl.Diagnostics](err); ok {
		return reportErrors(cmd, diagnostics)
	} else if err != nil {
		return err
	}
	grants, err := readGrants(cmd, o.grants, compiled)
	if err != nil {
		return err
	}
	// Under plaintext too, so that the folder is bound to its site from the first.
	authority, err := o.openAuthority(compiled.Site)
	if err != nil {
		return err
	}
	security := slog.Bool("plaintext", true)
	if !config.Plaintext {
		security = slog.String("id", identity.PDP(authority.TrustDomain()).String())
		if config.Identity, err = authority.PDPSource(host); err != nil {
			return err
		}
	}

	config.Site, err = site.Open(ctx, site.Config{
		Location: store.Location{Data: o.data, Database: o.database}, Policy: pdp.New(compiled), FileGrants: grants, Log: log,
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, config.Site.Close()) }()
	// A draining server still answers, so it still follows its policy.
	defer followPolicy(context.WithoutCancel(ctx), watcher, config.Site, hangups)()
	listening, err := server.Listen(config)
	if err != nil {
		return err
	}
	withdraw, err := admin.Announce(o.data, admin.Announcement{Site: compiled.Site, Address: listening.Address(), Plaintext: config.Plaintext})
	if err != nil {
		return err
	}
	defer withdraw()

	facts := []any{"address", listening.Address(), "site", compiled.Site, security, "revision", compiled.Revision}
	if probes := listening.ProbeAddress(); probes != "" {
		facts = append(facts, "probes", probes)
	}
	log.Info("listening", facts...)
	if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
		log.Warn("cannot tell systemd that the server is ready", "why", err)
	}
	return listening.Serve(ctx)
}
