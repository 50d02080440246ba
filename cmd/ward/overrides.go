package main

import (
	"bufio"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/reach"
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newOverridesCommand() *cobra.Command {
	var site string
	var asJSON, deep bool
	var global globalOptions
	cmd := &cobra.Command{
		Use:   "overrides [DIR]",
		Short: "List where a site's rules override the network's, and where a mandatory deny cuts into them",
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := refuseEmptyFlags(cmd); err != nil {
				return usageError(cmd, err)
			}
			load := onlySite(site)
			if sites, _ := dsl.Sites(dsl.Dir(args[0])); site == "" && len(sites) > 1 {
				load = dsl.Load
			}
			policies, err := compileSites(cmd, args[0], &global, load)
			if err != nil {
				return err
			}
			for _, policy := range policies {
				if err := printOverrides(cmd, policy, asJSON, deep); err != nil {
					return err
				}
			}
			return nil
		},
	}
	addSiteFlag(cmd, &site)
	cmd.Flags().Lookup("site").Usage = "the site's `ID` (default every site)"
	cmd.Flags().BoolVar(&asJSON, "json", false, "write each pair of rules as a line of JSON")
	cmd.Flags().BoolVar(&deep, "deep", false, "compare the conditions too: give each pair an example, or drop it")
	global.addFlags(cmd)
	return takesPolicyFolder(cmd)
}

func printOverrides(cmd *cobra.Command, policy *compiler.Policy, asJSON, deep bool) error {
	out, write := bufio.NewWriter(cmd.OutOrStdout()), reach.Override.WriteText
	if asJSON {
		write = reach.Override.WriteJSON
	}
	overrides := reach.Overrides(policy)
	if deep {
		overrides = reach.ProvedOverrides(cmd.Context(), policy)
	}
	rules, pairs := 0, 0
	for finding := range overrides {
		if err := write(finding, out); err != nil {
			return err
		}
		rules, pairs = rules+1, pairs+len(finding.Overlaps)
	}
	switch site := text.Safe(policy.Site); {
	case asJSON:
	case policy.Source.Flat:
		fmt.Fprintln(out, "the folder is flat: all its rules are global, so none overrides another layer's")
	case pairs == 0:
		fmt.Fprintf(out, "site %s: no local rule overlaps a global one of the opposite effect\n", site)
	default:
		fmt.Fprintf(out, "site %s: %s, in %s\n", site, text.Count(pairs, "overlap"), text.Count(rules, "local rule"))
	}
	return out.Flush()
}
