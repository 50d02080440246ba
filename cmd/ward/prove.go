package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/invariant"
	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/cmd/ward/internal/testwriter"
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

type proveOptions struct {
	site, pattern  string
	asJSON, asTest bool
	global         globalOptions
}

func newProveCommand() *cobra.Command {
	var o proveOptions
	cmd := &cobra.Command{
		Use:   "prove [DIR]",
		Short: "Prove a policy's invariants for every request, or show one that breaks them",
		Example: `  ward prove policy
  ward prove policy --site birmingham --global global.bundle --global-key network.key.pub
  ward prove policy --test > refuted.test.hcl`,
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	addSiteFlag(cmd, &o.site)
	cmd.Flags().Lookup("site").Usage = "the site's `ID` (default every site)"
	cmd.Flags().StringVar(&o.pattern, "run", "", "prove only the invariants whose names match this `REGEXP`")
	cmd.Flags().BoolVar(&o.asJSON, "json", false, "write each result as a line of JSON")
	cmd.Flags().BoolVar(&o.asTest, "test", false, `write each counter-example as a test for "ward test"`)
	addPedanticFlag(cmd)
	o.global.addFlags(cmd)
	return takesPolicyFolder(cmd)
}

func (o *proveOptions) validate(cmd *cobra.Command) (selected *regexp.Regexp, err error) {
	if err := refuseEmptyFlags(cmd); err != nil {
		return nil, err
	}
	if o.asJSON && o.asTest {
		return nil, errors.New("give either --json or --test")
	}
	selected, err = regexp.Compile(text.NFC(o.pattern))
	if err != nil {
		return nil, fmt.Errorf("--run: %w", err)
	}
	return selected, nil
}

func (o *proveOptions) run(cmd *cobra.Command, dir string) error {
	selected, err := o.validate(cmd)
	if err != nil {
		return usageError(cmd, err)
	}
	policies, err := o.compile(cmd, dir)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(policies, func(policy *compiler.Policy) bool { return len(model.Invariants(policy)) > 0 }) {
		if o.site != "" {
			dir += " for site " + text.Quote(o.site)
		}
		return failedf("no invariants found in %s, so nothing is proved: they are invariant blocks, in files named *.test.hcl", dir)
	}
	results := invariant.Prove(cmd.Context(), policies, selected)
	if len(results) == 0 {
		return failedf("no invariants match --run %s", text.Quote(o.pattern))
	}
	if err := o.print(cmd, results); err != nil {
		return err
	}
	if unproved := results.Unproved(); len(unproved) > 0 {
		return failedf("%d of %s failed", len(unproved), text.Count(len(results), "proof"))
	}
	return nil
}

// compile returns the chosen sites' policies in id order. Another site's mistakes do not count.
func (o *proveOptions) compile(cmd *cobra.Command, dir string) (policies []*compiler.Policy, _ error) {
	folder, unknownSites, err := o.global.readWhole(dir)
	if err != nil {
		return nil, err
	}
	hasSites := len(folder.Sites) > 0
	policytest.AddStandInSites(folder)
	folder.Diagnostics = slices.Concat(folder.Diagnostics, unknownSites)
	if o.site != "" {
		site, err := syntax.ChooseSite(o.site, folder.SiteIDs())
		if err != nil {
			return nil, fmt.Errorf("%s: %w", dir, err)
		}
		folder = policytest.OnlySite(folder, site)
	}
	compiled, diagnostics := compiler.Compile(folder)
	if compiled == nil {
		return nil, reportErrors(cmd, diagnostics.Errors())
	}
	// A notice about an invariant says that it claims less than it seems to.
	notices := diagnostics.Notices()
	printDiagnostics(cmd.ErrOrStderr(), slices.Concat(folder.Diagnostics.Warnings(), notices))
	notices = slices.DeleteFunc(notices, o.global.isPublished)
	for _, site := range folder.SiteIDs() {
		policy := compiled[site]
		if !hasSites {
			policy = invariant.WithAnyDirectory(policy)
		}
		policies = append(policies, policy)
	}
	return policies, refuseIfPedantic(cmd, len(notices))
}

func (o *proveOptions) print(cmd *cobra.Command, results invariant.Results) error {
	if o.asTest {
		cmd.PrintErrln(results.Summary())
		_, err := cmd.OutOrStdout().Write(testwriter.Refutations(results))
		return err
	}
	for _, result := range results {
		if err := printResult(cmd.OutOrStdout(), result, o.asJSON); err != nil {
			return err
		}
	}
	if o.asJSON {
		return nil
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), results.Summary())
	return err
}
