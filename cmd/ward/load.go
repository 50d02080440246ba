package main

import (
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/notice"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// addSiteFlag adds --site to a command whose first argument is a policy folder.
func addSiteFlag(cmd *cobra.Command, site *string) {
	cmd.Flags().StringVar(site, "site", "", "the site's `ID`; may be left out if there is only one")
	complete(cmd, "site", func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		dir := "."
		if len(args) > 0 {
			dir = args[0]
		}
		sites, _ := dsl.Sites(dsl.Dir(dir))
		return sites, cobra.ShellCompDirectiveNoFileComp
	})
}

func complete(cmd *cobra.Command, flag string, completion cobra.CompletionFunc) {
	if err := cmd.RegisterFlagCompletionFunc(flag, completion); err != nil {
		panic(err) // The flag does not exist.
	}
}

// compileSite compiles what one site sees, and prints its errors. It leaves the
// warnings to "ward check", except those about files that are read unexpectedly.
func compileSite(cmd *cobra.Command, dir, site string, global *globalOptions) (*compiler.Policy, error) {
	policies, err := compileSites(cmd, dir, global, onlySite(site))
	if err != nil {
		return nil, err
	}
	return policies[0], nil
}

func onlySite(site string) func(dsl.Source) (*dsl.Folder, error) {
	return func(source dsl.Source) (*dsl.Folder, error) { return dsl.LoadSite(source, site) }
}

// compileSites does the same for each site that load reads, and returns them in id order.
func compileSites(cmd *cobra.Command, dir string, global *globalOptions, load func(dsl.Source) (*dsl.Folder, error)) ([]*compiler.Policy, error) {
	folder, err := global.read(dir, load)
	if err != nil {
		return nil, err
	}
	folder.Tests = nil // A mistake in an invariant changes no decision.
	policies, diagnostics := compiler.Compile(folder)
	if policies == nil {
		return nil, reportErrors(cmd, diagnostics.Errors())
	}
	printDiagnostics(cmd.ErrOrStderr(), folder.Diagnostics)
	if err := refuseIfPedantic(cmd, len(folder.Diagnostics.Notices())); err != nil {
		return nil, err
	}
	return slices.SortedFunc(maps.Values(policies), func(a, b *compiler.Policy) int { return strings.Compare(a.Site, b.Site) }), nil
}

func printDiagnostics(w io.Writer, diagnostics dsl.Diagnostics) {
	for _, d := range diagnostics {
		fmt.Fprintf(w, "%s\n\n", d)
	}
}

func reportErrors(cmd *cobra.Command, errors dsl.Diagnostics) error {
	printDiagnostics(cmd.ErrOrStderr(), errors)
	return failedf("the policy has %s", text.Count(len(errors), "error"))
}

// loadGrants reads the file of --grants, if one is given, and warns about the
// grants that do not fit the policy.
func loadGrants(cmd *cobra.Command, path string, policy *compiler.Policy) (*pdp.Grants, error) {
	list, err := readGrants(path)
	if err != nil {
		return nil, err
	}
	if err := refuseIfPedantic(cmd, warnOfGrants(cmd, path, list, policy)); err != nil {
		return nil, err
	}
	return pdp.NewGrants(list)
}

func readGrants(path string) ([]access.Grant, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	list, err := jsonin.Grants(path, file)
	if err != nil {
		return nil, err
	}
	if _, err := pdp.NewGrants(list); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return list, nil
}

// warnOfGrants prints the first warnings and notices about the grants, and returns how many it printed.
func warnOfGrants(cmd *cobra.Command, path string, list []access.Grant, policy *compiler.Policy) int {
	const most = 20
	site, warnings, notices := notice.At(policy), 0, 0
	for _, grant := range list {
		if warnings < most {
			if lacking := policy.Lacks(grant); lacking != "" {
				cmd.PrintErrf("%s: warning: grant %s: site %s has no %s\n", text.Safe(path), text.Quote(grant.ID), text.Quote(policy.Site), lacking)
				warnings++
			}
		}
		if notices < most {
			for _, message := range site.OfGrant(grant) {
				cmd.PrintErrf("%s: notice: grant %s: %s\n", text.Safe(path), text.Quote(grant.ID), message)
				notices++
			}
		}
	}
	return warnings + notices
}
