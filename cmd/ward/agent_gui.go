package main

import (
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
)

func newGUICommand() *cobra.Command {
	var site config.Desk
	var settings gui.Config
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
	addPageFlags(flags, "", &settings)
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

// addPageFlags adds all of the page's settings but its address.
func addPageFlags(flags *pflag.FlagSet, prefix string, settings *gui.Config) {
	settings.Idle = gui.DefaultIdle
	flags.StringVar(&settings.URL, prefix+"url", "", "the `URL` that clinicians open, such as https://ward.example.org (default that of the page's address)")
	flags.StringVar(&settings.Certificate, prefix+"tls-cert", "", "the PEM `FILE` of a certificate that their browsers trust")
	flags.StringVar(&settings.Key, prefix+"tls-key", "", "the PEM `FILE` of its key")
	flags.Var(config.Duration(&settings.Idle, time.Minute), prefix+"idle", "the `DURATION` without use after which a person is signed out")
	config.MarkPaths(flags, prefix+"tls-cert", prefix+"tls-key")
}
