package main

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/classifier"
	"github.com/wardpolicy/ward/agents/database"
	"github.com/wardpolicy/ward/agents/petitioner"
	"github.com/wardpolicy/ward/agents/training"
	"github.com/wardpolicy/ward/agents/yellowpages"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/pep"
)

func newAgentCommand() *cobra.Command {
	var pages yellowpages.Options
	directory := servesAgent(agents.YellowPages, "List the network's sites, agents and classifiers", true,
		func(ctx context.Context, node *agents.Node) error { return yellowpages.Run(ctx, node, pages) })
	directory.Flags().StringToStringVar(&pages.Peers, "peer", nil, "another site's Yellow Pages, as `SITE=HOST:PORT`; one tells of the rest")

	var cases database.Options
	holder := servesAgent(agents.Database, "Hold the site's cases", true,
		func(ctx context.Context, node *agents.Node) error { return database.Run(ctx, node, cases) })
	addDatabaseFlags(holder, &cases.FieldsOut, &cases.FieldsHome)

	return commandGroup("agent", "Run one of the HealthAgents agents", directory, holder,
		servesAgent(agents.Classifier, "Hold and run classifiers", true, classifier.Run),
		servesAgent(agents.Petitioner, "Run the classifiers that a clinician chooses, and rank their answers", false, petitioner.Run),
		servesAgent(agents.Training, "Build classifiers from the sites' cases", false, training.Run),
		newClinicianCommand(), newGUICommand())
}

const intervalUsage = "the `DURATION` between an agent's rounds of registering and keeping in step"

func addDatabaseFlags(cmd *cobra.Command, out, home *[]string) {
	cmd.Flags().StringSliceVar(out, "fields-out", nil, "the only `FIELDS` that an anonymised case keeps (default none)")
	cmd.Flags().StringSliceVar(home, "fields-home", nil, "further `FIELDS` that it keeps for training at this site alone")
}

// addSiteFlags says how an agent reaches its site.
func addSiteFlags(cmd *cobra.Command, kind agents.Kind, into *config.Desk) {
	flags := cmd.Flags()
	flags.StringVar(&into.PDP, "pdp", "", "the `HOST:PORT` of the site's PDP")
	flags.StringVar(&into.Identity, "identity", "", "the `DIR` of the identity "+kind.Name())
	flags.StringVar(&into.WorkloadAPI, "workload-api", "", "or else the `URL` of a SPIFFE Workload API that gives it")
	flags.StringVar(&into.Site, "site", "", "the site's `ID` (default the identity's trust domain)")
	if kind != agents.YellowPages {
		flags.StringVar(&into.YellowPages, "yellow-pages", "", "the `HOST:PORT` of the site's Yellow Pages")
	}
}

// withNode runs use on a node that is connected to its site.
func withNode(cmd *cobra.Command, kind agents.Kind, site config.Desk, use func(*agents.Node) error) error {
	source, release, err := openAgentIdentity(cmd, site.Identity, site.WorkloadAPI, kind.Name())
	if err != nil {
		return err
	}
	defer release()
	svid, err := source.GetX509SVID()
	if err != nil {
		return err
	}
	if svid.ID.Path() != "/"+kind.Name() {
		return fmt.Errorf("the identity is %s, and others know this agent as %s: issue it that one", svid.ID, kind.Name())
	}
	if kind == agents.Clinician {
		renewIfDue(cmd.Context(), site, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
	}
	client, err := pep.NewClient(site.PDP, pep.WithIdentity(source))
	if err != nil {
		return err
	}
	defer client.Close()
	node := &agents.Node{Site: cmp.Or(site.Site, svid.ID.TrustDomain().Name()), PDP: client, YellowPages: site.YellowPages}
	defer node.Close()
	return use(node)
}

func servesAgent(kind agents.Kind, short string, keepsState bool, run func(context.Context, *agents.Node) error) *cobra.Command {
	var site config.Desk
	var data, listen, advertise string
	interval, needed := time.Minute, []string{"pdp", "listen"}
	cmd := &cobra.Command{Use: string(kind), Short: short, Args: cobra.NoArgs}
	addSiteFlags(cmd, kind, &site)
	cmd.Flags().StringVar(&listen, "listen", "", "the `HOST:PORT` to serve on")
	cmd.Flags().StringVar(&advertise, "advertise", "", "the `HOST:PORT` at which other agents reach it (default that of --listen)")
	cmd.Flags().Var(config.Duration(&interval, time.Second), "interval", intervalUsage)
	if keepsState {
		cmd.Flags().StringVar(&data, "data", "", "the `DIR` of its state, made on first use")
		needed = append(needed, "data")
	}
	if kind != agents.YellowPages {
		needed = append(needed, "yellow-pages")
	}
	cmd.PreRunE = needsFlags(needed...)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log := startLog(cmd, plainLog)
		ctx, stop := untilSignalled(cmd.Context())
		defer stop()
		return withNode(cmd, kind, site, func(node *agents.Node) (err error) {
			if node.Listener, err = net.Listen("tcp", listen); err != nil {
				return err
			}
			defer node.Listener.Close()
			if advertise == "" && node.Listener.Addr().(*net.TCPAddr).IP.IsUnspecified() {
				return usageError(cmd, fmt.Errorf("others cannot dial %s: give --advertise too", listen))
			}
			node.Address, node.Data, node.Interval = advertise, data, interval
			node.Log = log
			stopRenewing := keepRenewed(ctx, site, node.Log)
			defer stopRenewing()
			return run(ctx, node)
		})
	}
	return cmd
}
