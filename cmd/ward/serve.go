package main

import (
	"context"
	"errors"
	"os"

	"github.com/wardpolicy/ward/pdp/server"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/traces"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/support/parallel"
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
The flag wins over the variable, and the variable over the file. OTEL_EXPORTER_OTLP_ENDPOINT turns tracing on.`,
		Example: `  ward serve policy --site birmingham --data data --listen 127.0.0.1:8443
  ward serve --config /etc/ward/ward.hcl`,
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		RunE:              func(cmd *cobra.Command, args []string) error { return o.runUntilSignalled(cmd, args, o.serve) },
	}
	o.addSettings(cmd)
	return cmd
}

// serving starts what a command serves, and returns when that has stopped.
type serving func(ctx context.Context, cmd *cobra.Command, hangups <-chan os.Signal) error

// runUntilSignalled reads the settings and the files that they name, and then serves.
func (o *serveOptions) runUntilSignalled(cmd *cobra.Command, args []string, serve serving) error {
	hangups := catchHangups()
	ctx, stop := untilSignalled(cmd.Context())
	defer stop()
	if err := o.settle(cmd, args); err != nil {
		return err
	}
	if err := o.readFiles(); err != nil {
		return err
	}
	provider, stopTracing := traces.Start(ctx, o.Log)
	o.Traces = provider
	err := serve(ctx, cmd, hangups)
	stopTracing()
	if diagnostics, ok := errors.AsType[dsl.Diagnostics](err); ok {
		return reportErrors(cmd, diagnostics)
	}
	// A server that is told to stop while it starts has not failed.
	if err != nil && !errors.Is(err, context.Canceled) {
		return err
	}
	o.Log.Info("stopped")
	return nil
}

func (o *serveOptions) serve(ctx context.Context, cmd *cobra.Command, hangups <-chan os.Signal) error {
	running, err := server.Start(ctx, o.Config)
	if err != nil {
		return err
	}
	o.tend(cmd, running, hangups)
	o.reportReady()
	return running.Wait(ctx)
}

// tend does for a PDP what belongs to its process: it warns of idle grants, paces the
// garbage collector, and passes SIGHUP on.
func (o *serveOptions) tend(cmd *cobra.Command, running *server.Server, hangups <-chan os.Signal) {
	warnOfGrants(cmd, o.grantsFile, o.Grants, running.Policy().Compiled())
	parallel.PaceCollector()
	go func() {
		for range hangups {
			running.Reload()
		}
	}()
}

func (o *serveOptions) reportReady() {
	if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
		o.Log.Warn("cannot tell systemd that the server is ready", "why", err)
	}
}
