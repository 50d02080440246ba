package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/gateway"
	"github.com/wardpolicy/ward/internal/lang/declared"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/support/text"
)

type gatewayOptions struct {
	gateway.Config
	identity, workloadAPI         string
	listen, probeListen, logLevel string
	allowFrom                     []string
}

func newGatewayCommand() *cobra.Command {
	o := gatewayOptions{listen: "127.0.0.1:8181", logLevel: "info"}
	cmd := &cobra.Command{
		Use:   "gateway",
		Short: "Guard any HTTP service, as the authoriser behind nginx, Caddy, Traefik or Envoy",
		Long: `Answer a proxy that asks whether a request may go on to its backend. The routes file says which access
each request stands for, its bearer token says who asks, and the site's PDP decides. Edits to the
routes and to the policy are followed. SIGTERM or SIGINT stops it cleanly.`,
		Example: "  ward gateway --routes routes.hcl --proxy nginx --pdp 127.0.0.1:8443 --identity gateway",
		Args:    cobra.NoArgs,
		PreRunE: needsFlags("routes", "proxy", "pdp"),
		RunE:    func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.Routes, "routes", "", "the HCL `FILE` of routes")
	flags.Var(config.Choice(&o.Proxy, gateway.Proxies...), "proxy", "the `NAME` of the proxy that asks: "+strings.Join(gateway.Proxies, ", "))
	flags.StringSliceVar(&o.PDP, "pdp", nil, "the `HOST:PORT` of the site's PDP; repeat it for each replica")
	flags.StringVar(&o.identity, "identity", "", "the `DIR` of the gateway's identity")
	flags.StringVar(&o.workloadAPI, "workload-api", "", "or else the `URL` of a SPIFFE Workload API that gives agent/gateway")
	flags.StringVar(&o.Audience, "audience", "", "also accept the OpenID provider's JWTs for this `AUDIENCE` (default only Ward's sessions)")
	flags.Var(config.Address(&o.listen), "listen", "the `HOST:PORT` at which the proxy asks")
	flags.StringSliceVar(&o.allowFrom, "allow-from", nil, "an address or `NETWORK` from which the proxy may ask, beside loopback; may be repeated")
	flags.Var(config.Address(&o.probeListen), "probe-listen", "a `HOST:PORT` for /healthz and /readyz (default none)")
	flags.Var(config.Choice(&o.logLevel, "debug", "info", "warn", "error"), "log-level", "the least `LEVEL` that is logged: debug, info, warn or error")
	cmd.AddCommand(newGatewayCheckCommand())
	return cmd
}

func (o *gatewayOptions) run(cmd *cobra.Command) (err error) {
	if err := refuseEmptyFlags(cmd); err != nil {
		return usageError(cmd, err)
	}
	if o.AllowFrom, err = parseNetworks(o.allowFrom); err != nil {
		return usageError(cmd, err)
	}
	catchHangups() // The routes are followed anyway, and a signal that asks for that must not kill.
	ctx, stop := untilSignalled(cmd.Context())
	defer stop()
	source, release, err := openAgentIdentity(cmd, o.identity, o.workloadAPI, "agent/gateway")
	if err != nil {
		return err
	}
	defer release()
	listener, err := gateway.Listen(o.listen, o.AllowFrom)
	if err != nil {
		return err
	}
	defer listener.Close()
	var probes net.Listener
	if o.probeListen != "" {
		if probes, err = net.Listen("tcp", o.probeListen); err != nil {
			return err
		}
		defer probes.Close()
	}
	o.Identity = source
	o.Log = startLog(cmd, func(to io.Writer) slog.Handler {
		return slog.NewTextHandler(to, &slog.HandlerOptions{Level: logLevels[o.logLevel]})
	})
	running, err := gateway.New(ctx, o.Config)
	if err != nil {
		return reportRoutes(cmd, err)
	}
	stopRenewing := keepRenewed(ctx, config.Desk{Identity: o.identity, PDP: o.PDP[0]}, o.Log, o.PDP[1:]...)
	defer stopRenewing()
	return running.Serve(ctx, listener, probes)
}

func parseNetworks(given []string) (networks []netip.Prefix, _ error) {
	for _, written := range given {
		network, err := netip.ParsePrefix(written)
		if address, notAnAddress := netip.ParseAddr(written); notAnAddress == nil {
			network, err = address.Unmap().Prefix(address.Unmap().BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("--allow-from %s is neither an IP address nor a network such as 10.0.0.0/24", text.Quote(written))
		}
		networks = append(networks, network)
	}
	return networks, nil
}

// reportRoutes prints the errors of a routes file. It returns any other error as it is.
func reportRoutes(cmd *cobra.Command, err error) error {
	problems, ok := errors.AsType[diag.List](err)
	if !ok {
		return err
	}
	printDiagnostics(cmd.ErrOrStderr(), problems)
	return failedf("the routes have %s", text.Count(len(problems.Errors()), "error"))
}

func newGatewayCheckCommand() *cobra.Command {
	var file, site string
	var strict bool
	var global globalOptions
	cmd := &cobra.Command{
		Use:     "check [DIR]",
		Short:   "Check a routes file against a policy folder, with no server",
		Example: "  ward gateway check policy --routes routes.hcl --strict",
		PreRunE: needsFlags("routes"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := config.CheckOutside(file, args[0]); err != nil {
				return err
			}
			routes, err := gateway.Load(file)
			if err != nil {
				return reportRoutes(cmd, err)
			}
			compiled, err := compileSite(cmd, args[0], site, &global)
			if err != nil {
				return err
			}
			policy, err := declared.Decode(declared.Encode(compiled))
			if err != nil {
				return err
			}
			problems := routes.Check(policy)
			if problems.HasErrors() {
				return reportRoutes(cmd, problems)
			}
			printDiagnostics(cmd.ErrOrStderr(), problems)
			if warnings := len(problems.Warnings()); strict && warnings > 0 {
				return failedf("the routes have %s", text.Count(warnings, "warning"))
			}
			if err := refuseIfPedantic(cmd, len(problems)); err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "ok:", text.Count(routes.Len(), "route"))
			return err
		},
	}
	cmd.Flags().StringVar(&file, "routes", "", "the HCL `FILE` of routes")
	addSiteFlag(cmd, &site)
	cmd.Flags().BoolVar(&strict, "strict", false, "fail on warnings too")
	cmd.Flags().Bool("pedantic", false, "fail on warnings and notices too")
	global.addFlags(cmd)
	return takesPolicyFolder(cmd)
}
