package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital/starter"
	"github.com/wardpolicy/ward/internal/support/text"
)

// hospitalOptions are the settings of "ward serve", and those of the agents.
type hospitalOptions struct {
	serveOptions
	site hospital.Config
}

func newHospitalCommand() *cobra.Command {
	var o hospitalOptions
	cmd := &cobra.Command{
		Use:   "hospital",
		Short: "Run a whole HealthAgents hospital in one process",
		Long: `Run a site's policy decision point (PDP) and all its HealthAgents agents in one process, each under its
own identity. "ward hospital init" writes what it needs. It follows edits to the policy folder, and
SIGHUP forces a reload. SIGTERM or SIGINT stops it cleanly.

A flag such as --log-level is also the variable WARD_LOG_LEVEL, and log_level in the file of --config,
which is by default hospital.hcl. The flag wins over the variable, and the variable over the file.`,
		Example: `  ward hospital init birmingham
  ward hospital --config birmingham/hospital.hcl`,
		Args: refuseHospitalArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := findHospitalFile(cmd); err != nil {
				return err
			}
			return o.runUntilSignalled(cmd, nil, o.serve)
		},
	}
	o.addSettings(cmd)
	cmd.AddCommand(newHospitalInitCommand(), newHospitalJoinCommand())
	return cmd
}

func (o *hospitalOptions) addSettings(cmd *cobra.Command) {
	o.serveOptions.addSettings(cmd)
	flags := cmd.Flags()
	flags.Lookup("plaintext").Hidden = true
	flags.Lookup("policy").Usage = "the policy folder, a `DIR`"
	public := flags.Lookup("public-listen")
	o.PublicListen = starter.DefaultPublicListen
	public.Value, public.DefValue, public.Usage = config.Address(&o.PublicListen), o.PublicListen, publicListenUsage

	o.site.Interval = time.Minute
	flags.Var(config.Address(&o.site.Advertise), "advertise", advertiseUsage)
	flags.Var(config.Pairs(&o.site.Facts, nil), "facts", "the site's facts about itself, as `NAME=VALUE`, which are set at each start")
	flags.Var(config.Pairs(&o.site.Peers, config.CheckAddress), "peers", "the Yellow Pages of sites that run as separate processes, as `SITE=HOST:PORT`")
	flags.Var(config.Duration(&o.site.Interval, time.Second), "interval", intervalUsage)
	addDatabaseFlags(cmd, &o.site.FieldsOut, &o.site.FieldsHome)
	flags.Var(config.Address(&o.site.GUI.Listen), "gui", guiUsage+" (default none)")
	addPageFlags(flags, "gui-", &o.site.GUI)
}

const (
	publicListenUsage = "the `HOST:PORT` on which the agents and the trust bundle are served, to this site and to others"
	guiUsage          = "the `HOST:PORT` of the clinicians' web page"
	advertiseUsage    = "the `HOST:PORT` at which others reach --public-listen, if that is not the same"
)

// findHospitalFile takes hospital.hcl in the current folder, unless the settings come from elsewhere.
func findHospitalFile(cmd *cobra.Command) error {
	if cmd.Flag("config").Changed || os.Getenv("WARD_CONFIG") != "" {
		return nil
	}
	if _, err := os.Lstat(starter.ConfigFile); err == nil {
		return cmd.Flags().Set("config", starter.ConfigFile)
	}
	if !cmd.Flag("policy").Changed && os.Getenv("WARD_POLICY") == "" {
		return usageError(cmd, errors.New(`there is no hospital.hcl here: name one with --config, or have "ward hospital init" write one`))
	}
	return nil
}

func (o *hospitalOptions) serve(ctx context.Context, cmd *cobra.Command, hangups <-chan os.Signal) error {
	running, err := o.start(ctx)
	if setting, ok := errors.AsType[hospital.SettingError](err); ok {
		return fmt.Errorf("%s: %w", config.Origin(cmd.Flag(setting.Flag)), setting.Err)
	}
	if err != nil {
		return err
	}
	o.tend(cmd, running.PDP(), hangups)
	if err := running.StartAgents(ctx); err != nil {
		return err
	}
	own, err := running.Own(ctx)
	if err != nil {
		return errors.Join(err, running.Stop())
	}
	o.reportReady()
	// A hospital serves even if nobody takes its output.
	go fmt.Fprint(cmd.OutOrStdout(), describeRunning(running, own.GetFingerprint()))
	return running.Wait(ctx)
}

func describeRunning(running *hospital.Hospital, fingerprint string) string {
	prose := fmt.Sprintf("%s is running\n  address      %s\n  fingerprint  %s\n", text.Safe(running.Site), text.Safe(running.Address()), fingerprint)
	if page := running.PageURL(); page != "" {
		prose += "  web page     " + text.Safe(page) + "\n"
	}
	return prose
}

func (o *hospitalOptions) start(ctx context.Context) (*hospital.Hospital, error) {
	if o.Plaintext {
		return nil, hospital.SettingError{Flag: "plaintext", Err: errors.New("the agents know one another by their certificates, so a hospital cannot do without TLS")}
	}
	o.site.Site, o.site.Data, o.site.Log, o.site.Server = o.Site, o.Data, o.Log, o.Config
	return hospital.Start(ctx, o.site)
}
