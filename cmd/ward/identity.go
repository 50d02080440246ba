package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newIdentityCommand() *cobra.Command {
	return commandGroup("identity", "Manage the identities of a site's agents and admins", newIssueCommand(),
		newInviteCommand(), newEnrolCommand(), newRenewCommand(), newIdentityListCommand(),
		newRevokeIdentityCommand(), newReinstateCommand(), newRotateCommand(), newRetireCommand())
}

type issueOptions struct {
	dataOptions
	site, out string
	ttl       time.Duration
}

func newIssueCommand() *cobra.Command {
	var o issueOptions
	cmd := &cobra.Command{
		Use:   "issue agent/NAME|admin/NAME",
		Short: "Write a SPIFFE identity that the site's PDP accepts",
		Long: `Write svid.pem, svid_key.pem and svid_bundle.pem: a SPIFFE identity that the site's PDP accepts.
It works before the PDP has ever run, and while it runs. Such an identity does not renew itself: issue
it again before it expires, and whenever the authority rotates. One from "ward identity enrol" does.`,
		Example: "  ward identity issue agent/records --site birmingham --data data --out records",
		PreRunE: needsFlags("site", "data", "out"),
		RunE:    func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.site, "site", "", "the site's `ID`, which is \"local\" for a flat policy folder (required)")
	o.addFlags(cmd)
	flags.StringVar(&o.out, "out", "", "the `DIR` to write to (required)")
	flags.DurationVar(&o.ttl, "ttl", 30*24*time.Hour, "the `DURATION` for which the identity lasts, such as 12h")
	return takesIdentityName(cmd)
}

// takesIdentityName makes a command take one argument, agent/NAME or admin/NAME.
func takesIdentityName(cmd *cobra.Command) *cobra.Command {
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return usageError(cmd, fmt.Errorf("%s takes one name, such as agent/records", cmd.Name()))
		}
		return identity.CheckName(args[0])
	}
	cmd.ValidArgsFunction = cobra.FixedCompletions([]string{"agent/", "admin/"}, cobra.ShellCompDirectiveNoSpace|cobra.ShellCompDirectiveNoFileComp)
	return cmd
}

func (o *issueOptions) run(cmd *cobra.Command, name string) error {
	authority, err := store.OpenAuthority(o.data, text.NFC(o.site), o.trustDomain)
	if err != nil {
		return err
	}
	svid, err := authority.Issue(name, o.ttl)
	if err != nil {
		return err
	}
	if err := identity.Save(o.out, svid, authority.Bundle()); err != nil {
		return err
	}
	return reportSaved(cmd, svid, o.out)
}

func reportSaved(cmd *cobra.Command, svid *x509svid.SVID, dir string) error {
	_, err := fmt.Fprintf(cmd.OutOrStdout(), "wrote %s to %s, valid until %s\n",
		svid.ID, text.Safe(dir), svid.Certificates[0].NotAfter.Format(time.RFC3339))
	return err
}

// dataOptions are the flags of a command that uses a site's data folder.
type dataOptions struct{ data, trustDomain string }

func (o *dataOptions) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&o.data, "data", "", "the site's `DATA` folder, made on first use (required)")
	cmd.Flags().StringVar(&o.trustDomain, "trust-domain", "", "the SPIFFE trust `DOMAIN` of a new data folder (default the site's id)")
	complete(cmd, "data", cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs))
}

// needsFlags refuses a flag that is missing or empty, as an unset shell variable leaves it.
func needsFlags(names ...string) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		for _, name := range names {
			if value := cmd.Flag(name).Value.String(); value == "" || value == "[]" {
				return usageError(cmd, fmt.Errorf("%s needs --%s", cmd.Name(), name))
			}
		}
		return nil
	}
}
