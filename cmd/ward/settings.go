package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/wardpolicy/ward/pdp/server"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/support/text"
)

// serveOptions are the settings of "ward serve". Each flag is also a variable in the
// environment and a key in the configuration file.
type serveOptions struct {
	server.Config
	data                         dataOptions
	global                       globalOptions
	file, grantsFile, secretFile string
	logFormat, logLevel          string
}

var logLevels = map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError}

func (o *serveOptions) addSettings(cmd *cobra.Command) {
	o.Config, o.logFormat, o.logLevel = server.Defaults(), "text", "info"
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.file, "config", "", "an HCL `FILE` of these settings")
	flags.StringVar(&o.Dir, "policy", "", "the policy folder, another way to give `DIR`")
	addSiteFlag(cmd, &o.Site)
	o.data.addFlags(cmd)
	flags.Var(config.Address(&o.Listen), "listen", "the `HOST:PORT` to serve on; port 0 takes a free one, and logs it")
	flags.BoolVar(&o.Plaintext, "plaintext", false, "serve anyone, without TLS, to try things out; on loopback only")
	flags.StringVar(&o.Database, "database", "", "a PostgreSQL `URL`, for replicas to share grants and the audit log")
	flags.StringVar(&o.Authority, "authority", "", "a `FILE` with the site's identity/authority.json, which a replica's new data folder takes as its own")
	flags.Var(config.Count(&o.DatabaseGB, 1_000_000_000), "database-gb", "the `NUMBER` of gigabytes that the database may take, to be warned before it does")
	flags.StringVar(&o.ArchiveTo, "archive-to", "", "the `DIR` to which old audit records are moved (default none)")
	flags.Var(config.Duration(&o.ArchiveAfter, time.Second), "archive-after", "the age at which they are moved, a `DURATION` such as 90d")
	flags.StringVar(&o.grantsFile, "grants", "", "a `FILE` of fixed grants, beside those of \"ward grant\"")
	o.global.addFlags(cmd)
	flags.Var(config.Duration(&o.GlobalRefresh, time.Second), "global-refresh", "the `DURATION` between fetches of a --global URL")
	flags.StringVar(&o.Shadow, "shadow", "", "judge each request under the policy in this `DIR` too, and count and log where it differs")
	flags.StringSliceVar(&o.DNSNames, "dns-name", nil, "another `HOST` for the server's certificate to name, such as its service's; may be repeated")
	flags.BoolVar(&o.ShadowOwnDirectory, "shadow-own-directory", false, "the shadow policy uses its own staff files, and not those in force")
	flags.StringVar(&o.WorkloadAPI, "workload-api", "", "the `URL` of a SPIFFE Workload API, such as unix:///run/spire/agent.sock, to use instead of the embedded authority")
	flags.Var(config.Duration(&o.SVIDTTL, 4*time.Second), "svid-ttl", "the `DURATION` for which an enrolled agent's certificate lasts")
	flags.Var(config.Duration(&o.PDPTTL, 4*time.Second), "pdp-ttl", "the `DURATION` for which the server's own certificate lasts")
	flags.Var(config.Duration(&o.CATTL, time.Second), "ca-ttl", "the `DURATION` for which an authority lasts; it rotates after two thirds")
	flags.Var(config.Duration(&o.CANotice, time.Second), "ca-notice", "the `DURATION` for which a new authority is in the bundle before it signs")
	flags.StringVar(&o.Passwords, "passwords", "", "the `FILE` of \"ward user passwd\" (default DATA/passwords)")
	flags.StringVar(&o.OIDC.Issuer, "oidc-issuer", "", "the `URL` of an OpenID provider, to sign people in there and not by password")
	flags.StringVar(&o.OIDC.ClientID, "oidc-client-id", "", "this site's client `ID` at the provider")
	flags.StringVar(&o.secretFile, "oidc-secret-file", "", "a `FILE` that holds the client's secret, if it has one")
	flags.StringVar(&o.OIDC.Claim, "oidc-claim", "", "the `CLAIM` that holds a person's name (default sub)")
	flags.StringVar(&o.OIDC.Domain, "oidc-domain", "", "the `DOMAIN` for which a claim NAME@DOMAIN is the person NAME@SITE (default none)")
	flags.StringVar(&o.OIDC.VerifiedClaim, "oidc-verified-claim", "", "a `CLAIM` that stands in for email_verified where the provider sends none, such as xms_edov")
	flags.StringSliceVar(&o.OIDCAudiences, "oidc-audience", nil, "an `AUDIENCE` for which a gateway may accept the provider's own JWTs; may be repeated (default none)")
	flags.Var(config.Port(&o.OIDC.RedirectPort), "oidc-redirect-port", "the `PORT` in http://127.0.0.1:PORT/callback, if the provider wants it fixed; 0 takes a free one")
	flags.Var(config.Duration(&o.SessionTTL, time.Second), "session-ttl", "the `DURATION` for which a sign-in lasts, at most")
	flags.Var(config.Duration(&o.TokenTTL, time.Second), "token-ttl", "the `DURATION` for which a person's token for another site lasts, up to 1h")
	flags.Var(config.Address(&o.PublicListen), "public-listen", "a `HOST:PORT` for callers without a certificate: other sites that fetch the bundle, and agents that enrol (default none)")
	flags.Var(config.Duration(&o.TrustRefresh, time.Second), "trust-refresh", "the `DURATION` between fetches of trusted sites' bundles, which they are asked to keep to as well")
	flags.Var(config.Address(&o.ProbeListen), "probe-listen", "a `HOST:PORT` for /healthz, /readyz and /metrics, without TLS (default none)")
	flags.Var(config.Count(&o.MaxInFlight, 1_000_000), "max-in-flight", "the `NUMBER` of requests under way past which more are refused")
	flags.Var(config.Duration(&o.DrainDelay, 0), "drain-delay", "the `DURATION` for which a stopping server is not ready but still serves")
	flags.Var(config.Duration(&o.DrainTimeout, time.Second), "drain-timeout", "the `DURATION` for which it then waits for the requests under way")
	flags.Var(config.Choice(&o.logFormat, "text", "json"), "log-format", "the log's `FORMAT`: text or json")
	flags.Var(config.Choice(&o.logLevel, "debug", "info", "warn", "error"), "log-level", "the least `LEVEL` that is logged: debug, info, warn or error")
	config.MarkPaths(flags, "policy", "data", "grants", "global-key", "shadow", "passwords", "oidc-secret-file", "archive-to", "authority")
	config.MarkPathsOrURLs(flags, "global")
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return usageError(cmd, errors.New(config.HideSecrets(err.Error())))
	})
}

// settle fills in what the command line left out, from the environment and the configuration file.
func (o *serveOptions) settle(cmd *cobra.Command, args []string) error {
	if len(args) > 1 || len(args) == 1 && (args[0] == "" || cmd.Flag("policy").Changed) {
		return usageError(cmd, errors.New("serve takes one policy folder"))
	}
	if len(args) == 1 {
		o.Dir, cmd.Flag("policy").Changed = args[0], true
	}
	unknown, err := config.Apply(cmd.Flags(), os.Environ())
	if diagnostics, ok := errors.AsType[dsl.Diagnostics](err); ok {
		printDiagnostics(cmd.ErrOrStderr(), diagnostics)
		return errors.New("the configuration has " + text.Count(len(diagnostics), "error"))
	}
	o.Data, o.TrustDomain, o.Global, o.GlobalKeys = o.data.data, o.data.trustDomain, o.global.location, o.global.keys
	switch {
	case err != nil:
		return err
	case o.Dir == "":
		return usageError(cmd, fmt.Errorf("%s needs a policy folder: --policy, WARD_POLICY, or policy in the configuration", cmd.Name()))
	case o.Data == "":
		return usageError(cmd, fmt.Errorf("%s needs --data, WARD_DATA, or data in the configuration", cmd.Name()))
	}
	if err := config.CheckOutside(o.file, o.Dir); err != nil {
		return err
	}
	o.Log = startLog(cmd, o.formatLog)
	if len(unknown) > 0 {
		o.Log.Warn("these variables are no settings, and are ignored", "names", unknown)
	}
	return o.global.check()
}

// readFiles reads the files of --grants and --oidc-secret-file into the server's Config.
func (o *serveOptions) readFiles() (err error) {
	if o.Grants, err = readGrants(o.grantsFile); err != nil || o.secretFile == "" || o.Plaintext {
		return err
	}
	file, err := os.Open(o.secretFile)
	if err != nil {
		return err
	}
	defer file.Close()
	if o.OIDC.ClientSecret, err = readSecretLine(file); err != nil {
		return fmt.Errorf("%s: %w", o.secretFile, err)
	}
	return nil
}

func (o *serveOptions) formatLog(to io.Writer) slog.Handler {
	options := &slog.HandlerOptions{Level: logLevels[o.logLevel]}
	if o.logFormat == "json" {
		return slog.NewJSONHandler(to, options)
	}
	return slog.NewTextHandler(to, options)
}
