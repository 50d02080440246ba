package main

import (
	"errors"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/config"
	"github.com/wardpolicy/ward/internal/server"
	"github.com/wardpolicy/ward/internal/text"
)

// serveOptions are the settings of "ward serve". Each flag is also a variable in the
// environment and a key in the configuration file.
type serveOptions struct {
	dataOptions
	file, policy, site, grants, database string
	logFormat, logLevel                  string
	server                               server.Config
	bundleRefresh                        time.Duration
	policies                             policyOptions
	identities                           identityOptions
	users                                userOptions
}

var logLevels = map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError}

func (o *serveOptions) addSettings(cmd *cobra.Command) {
	o.logFormat, o.logLevel, o.bundleRefresh = "text", "info", 30*time.Second
	o.server = server.Config{Address: "127.0.0.1:8443", MaxInFlight: server.DefaultMaxInFlight, DrainTimeout: server.DefaultDrainTimeout}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.file, "config", "", "an HCL `FILE` of these settings")
	flags.StringVar(&o.policy, "policy", "", "the policy folder, another way to give `DIR`")
	addSiteFlag(cmd, &o.site)
	o.addFlags(cmd)
	flags.Var(config.Address(&o.server.Address), "listen", "the `HOST:PORT` to serve on; port 0 takes a free one, and logs it")
	flags.BoolVar(&o.server.Plaintext, "plaintext", false, "serve anyone, without TLS, to try things out; on loopback only")
	flags.StringVar(&o.database, "database", "", "a PostgreSQL `URL`, for replicas to share grants and the audit log")
	flags.StringVar(&o.grants, "grants", "", "a `FILE` of fixed grants, beside those of \"ward grant\"")
	o.policies.addSettings(cmd)
	o.identities.addSettings(cmd)
	o.users.addSettings(cmd)
	flags.Var(config.Address(&o.server.PublicAddress), "public-listen", "a `HOST:PORT` for callers without a certificate: other sites that fetch the bundle, and agents that enrol (default none)")
	flags.Var(config.Duration(&o.bundleRefresh, time.Second), "trust-refresh", "the `DURATION` between fetches of trusted sites' bundles, which they are asked to keep to as well")
	flags.Var(config.Address(&o.server.ProbeAddress), "probe-listen", "a `HOST:PORT` for /healthz, /readyz and /metrics, without TLS (default none)")
	flags.Var(config.Count(&o.server.MaxInFlight, 1_000_000), "max-in-flight", "the `NUMBER` of requests under way past which more are refused")
	flags.Var(config.Duration(&o.server.DrainDelay, 0), "drain-delay", "the `DURATION` for which a stopping server is not ready but still serves")
	flags.Var(config.Duration(&o.server.DrainTimeout, time.Second), "drain-timeout", "the `DURATION` for which it then waits for the requests under way")
	flags.Var(config.Choice(&o.logFormat, "text", "json"), "log-format", "the log's `FORMAT`: text or json")
	flags.Var(config.Choice(&o.logLevel, "debug", "info", "warn", "error"), "log-level", "the least `LEVEL` that is logged: debug, info, warn or error")
	config.MarkPaths(flags, "policy", "data", "grants")
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return usageError(cmd, errors.New(config.HideSecrets(err.Error())))
	})
}

// settle fills in what the command line left out, and returns the log.
func (o *serveOptions) settle(cmd *cobra.Command, args []string) (*slog.Logger, error) {
	if len(args) > 1 || len(args) == 1 && (args[0] == "" || cmd.Flag("policy").Changed) {
		return nil, usageError(cmd, errors.New("serve takes one policy folder"))
	} else if len(args) == 1 {
		o.policy, cmd.Flag("policy").Changed = args[0], true
	}
	unknown, err := config.Apply(cmd.Flags(), os.Environ())
	if diagnostics, ok := errors.AsType[dsl.Diagnostics](err); ok {
		printDiagnostics(cmd.ErrOrStderr(), diagnostics)
		return nil, errors.New("the configuration has " + text.Count(len(diagnostics), "error"))
	} else if err != nil {
		return nil, err
	}
	if o.policy == "" {
		return nil, usageError(cmd, errors.New("serve needs a policy folder: DIR, WARD_POLICY, or policy in the configuration"))
	} else if o.data == "" {
		return nil, usageError(cmd, errors.New("serve needs --data, WARD_DATA, or data in the configuration"))
	} else if err := config.CheckOutside(o.file, o.policy); err != nil {
		return nil, err
	}
	log := o.newLog(cmd.ErrOrStderr())
	if len(unknown) > 0 {
		log.Warn("these variables are no settings, and are ignored", "names", unknown)
	}
	return log, nil
}

func (o *serveOptions) newLog(to io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: logLevels[o.logLevel]}
	if o.logFormat == "json" {
		return slog.New(slog.NewJSONHandler(to, options))
	}
	return slog.New(slog.NewTextHandler(to, options))
}
