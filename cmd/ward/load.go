package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/dryrun"
	"github.com/wardpolicy/ward/internal/jsonin"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/pdp"
)

// addSiteFlag adds --site to a command whose first argument is a policy folder.
func addSiteFlag(cmd *cobra.Command, site *string) {
	cmd.Flags().StringVar(site, "site", "", "the site's `ID`; may be left out if there is only one")
	complete(cmd, "site", func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		var sites []string
		if len(args) > 0 {
			sites, _ = dsl.Sites(dsl.Dir(args[0]))
		}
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
func compileSite(cmd *cobra.Command, dir, site string) (*compiler.Policy, error) {
	folder, err := dsl.LoadSite(dsl.Dir(dir), site)
	if err != nil {
		return nil, err
	}
	policies, diagnostics := compiler.Compile(folder)
	if policies == nil {
		return nil, reportErrors(cmd, diagnostics.Errors())
	}
	printDiagnostics(cmd.ErrOrStderr(), folder.Diagnostics)
	return policies[folder.SiteIDs()[0]], nil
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
	grants, err := pdp.NewGrants(list)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for _, warning := range dryrun.IdleGrants(policy, list) {
		cmd.PrintErrf("%s: warning: %s\n", text.Safe(path), warning)
	}
	return grants, nil
}
