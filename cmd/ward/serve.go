package main

import (
	"errors"
	"log/slog"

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

type serveOptions struct {
	dataOptions
	site, listen, grants, database string
	plaintext                      bool
}

func newServeCommand() *cobra.Command {
	var o serveOptions
	cmd := &cobra.Command{
		Use:   "serve DIR",
		Short: "Answer a site's agents over the network",
		Long: `Run a site's policy decision point (PDP). It speaks Connect, gRPC and gRPC-Web over mutual TLS,
to the agents that "ward identity issue" has given an identity. It follows edits to the policy
folder, and SIGHUP forces a reload. SIGTERM or SIGINT stops it cleanly.`,
		Example: "  ward serve policy --site birmingham --data data --listen 127.0.0.1:8443",
		PreRunE: needsFlags("data"),
		RunE:    func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	addSiteFlag(cmd, &o.site)
	o.addFlags(cmd)
	flags.StringVar(&o.listen, "listen", "127.0.0.1:8443", "the `HOST:PORT` to serve on; port 0 takes a free one, and logs it")
	flags.StringVar(&o.grants, "grants", "", "a `FILE` of grants")
	flags.StringVar(&o.database, "database", "", "a PostgreSQL `URL`, for replicas to share grants and the audit log")
	flags.BoolVar(&o.plaintext, "plaintext", false, "serve anyone, without TLS, to try things out; on loopback only")
	return takesPolicyFolder(cmd)
}

func (o *serveOptions) run(cmd *cobra.Command, dir string) (err error) {
	hangups := catchHangups()
	ctx, stop := untilSignalled(cmd.Context())
	defer stop()
	host, err := server.CheckAddress(o.listen, o.plaintext)
	if err != nil {
		return err
	}
	log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	watcher, compiled, err := livepolicy.Open(ctx, dir, o.site, log)
	if diagnostics, ok := errors.AsType[dsl.Diagnostics](err); ok {
		return reportErrors(cmd, diagnostics)
	} else if err != nil {
		return err
	}
	config := server.Config{Address: o.listen, Plaintext: o.plaintext, Log: log}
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
	if !o.plaintext {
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
	defer followPolicy(ctx, watcher, config.Site, hangups)()
	listening, err := server.Listen(config)
	if err != nil {
		return err
	}
	withdraw, err := admin.Announce(o.data, admin.Announcement{Site: compiled.Site, Address: listening.Address(), Plaintext: o.plaintext})
	if err != nil {
		return err
	}
	defer withdraw()
	log.Info("listening", "address", listening.Address(), "site", compiled.Site, security, "revision", compiled.Revision)
	if err := listening.Serve(ctx); err != nil {
		return err
	}
	log.Info("stopped")
	return nil
}
