package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
)

func newGUICommand() *cobra.Command {
	var site config.Desk
	settings := gui.Config{Idle: gui.DefaultIdle}
	cmd := &cobra.Command{
		Use:   string(agents.GUI),
		Short: "Serve the clinicians' web page",
		Long: `Serve the page on which clinicians sign in, work with their cases and ask classifiers about them, and print
its address. Off loopback it needs --url, --tls-cert and --tls-key. The classifiers are no medical device.`,
		Args:    cobra.NoArgs,
		PreRunE: needsFlags("pdp", "yellow-pages"),
	}
	addSiteFlags(cmd, agents.GUI, &site)
	flags := cmd.Flags()
	flags.StringVar(&settings.Listen, "listen", "127.0.0.1:0", "the `HOST:PORT` to serve on; port 0 is any free one")
	flags.StringVar(&settings.URL, "url", "", "the `URL` that clinicians open, such as https://ward.example.org (default that of --listen)")
	flags.StringVar(&settings.Certificate, "tls-cert", "", "the PEM `FILE` of a certificate that their browsers trust")
	flags.StringVar(&settings.Key, "tls-key", "", "the PEM `FILE` of its key")
	flags.Var(config.Duration(&settings.Idle, time.Minute), "idle", "the `DURATION` without use after which a person is signed out")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := refuseEmptyFlags(cmd); err != nil {
			return usageError(cmd, err)
		}
		page, err := gui.Listen(settings)
		if err != nil {
			return err
		}
		defer page.Close()
		log := startLog(cmd, plainLog)
		ctx, stop := untilSignalled(cmd.Context())
		defer stop()
		return withNode(cmd, agents.GUI, site, func(node *agents.Node) error {
			node.Log = log
			stopRenewing := keepRenewed(ctx, site, log)
			defer stopRenewing()
			if err := printLine(cmd, "%s", page.URL()); err != nil {
				return err
			}
			return page.Serve(ctx, node)
		})
	}
	return cmd
}
