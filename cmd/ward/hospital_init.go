package main

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital/starter"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp/server"
)

func newHospitalInitCommand() *cobra.Command {
	plan := starter.Plan{Listen: server.Defaults().Listen, GUI: starter.DefaultGUI}
	cmd := &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write a new hospital's settings, policy, first clinician and sample cases",
		Long: `Write all that a new hospital needs into DIR or the current folder: hospital.hcl, the network's policy
with a folder for this site, a first clinician with a random password, and made-up cases to import.
Nothing is overwritten. A second hospital on one machine needs addresses of its own.`,
		Example:           "  ward hospital init leeds --clinician lena --advertise ward.leeds.example:8444",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&plan.Site, "site", "", "the site's `ID`, by which the network will know it (default the folder's name)")
	flags.StringVar(&plan.TrustDomain, "trust-domain", "", "its SPIFFE trust `DOMAIN` (default the site's id)")
	flags.StringVar(&plan.Clinician, "clinician", "ada", "the `NAME` of its first clinician")
	flags.Var(config.Address(&plan.Listen), "listen", "the `HOST:PORT` of its PDP")
	flags.Var(config.Address(&plan.PublicListen), "public-listen", publicListenUsage+" (default "+starter.DefaultPublicListen+", or the port of --advertise)")
	flags.Var(config.Address(&plan.Advertise), "advertise", advertiseUsage)
	flags.Var(config.Address(&plan.GUI), "gui", guiUsage+", on loopback")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dir := "."
		if len(args) == 1 {
			dir = filepath.Clean(args[0])
		}
		if err := refuseEmptyFlags(cmd); err != nil {
			return usageError(cmd, err)
		}
		if err := plan.Complete(dir); err != nil {
			return err
		}
		password, err := starter.Write(cmd.Context(), dir, plan)
		if err != nil {
			return err
		}
		in := func(name string) string { return shellWord(filepath.Join(dir, name)) }
		name, _, _ := strings.Cut(plan.Clinician, "@")
		_, err = fmt.Fprintf(cmd.OutOrStdout(), `wrote %[1]s, %[2]s, %[3]s and %[4]s
the password of %[5]s is %[6]s

It is not shown again; "ward user passwd" sets another. Now run:
  ward hospital --config %[1]s
Then sign in on the web page that it names, or in another terminal:
  export WARD_DATA=%[4]s
  ward agent clinician login %[7]s
  ward agent clinician import %[3]s
`, in(starter.ConfigFile), in(starter.PolicyFolder), in(starter.CasesFile), in(starter.DataFolder), text.Safe(plan.Clinician), password, shellWord(name))
		return err
	}
	return cmd
}
