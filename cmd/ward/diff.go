package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/finding"
	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

// findingsForPeople is the default of --limit. A script gets every finding.
const findingsForPeople = 20

type diffOptions struct {
	site, failOn, markdown string
	asJSON                 bool
	search                 prove.DiffOptions
	global                 globalOptions
}

func newDiffCommand() *cobra.Command {
	var o diffOptions
	cmd := &cobra.Command{
		Use:   "diff OLD NEW",
		Short: "List every way in which a new policy decides otherwise, for any request",
		Example: `  ward diff policy candidate --site birmingham
  ward diff policy candidate --site birmingham --fail-on newly-allowed --markdown report.md`,
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := o.validate(cmd, args); err != nil {
				return usageError(cmd, err)
			}
			return o.run(cmd, args[0], args[1])
		},
	}
	addSiteFlag(cmd, &o.site)
	flags := cmd.Flags()
	flags.BoolVar(&o.search.NoGrants, "no-grants", false, "leave out what a grant could allow")
	flags.Var(config.Choice(&o.failOn, string(change.FailOnNewlyAllowed), string(change.FailOnAny)), "fail-on", "fail if there is, or may be, such a change: `newly-allowed|any`")
	flags.IntVar(&o.search.Limit, "limit", findingsForPeople, "list at most `N` findings of each kind; 0, the default with --json, is no limit")
	flags.BoolVar(&o.asJSON, "json", false, "write each finding as a line of JSON")
	flags.StringVar(&o.markdown, "markdown", "", "also write the report as Markdown to this `FILE`; - writes only that, to standard output")
	o.global.addFlags(cmd)
	return cmd
}

func (o *diffOptions) validate(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) != 2 || slices.Contains(args, ""):
		return errors.New("diff takes two policy folders: the old one, and then the new")
	case o.search.Limit < 0:
		return fmt.Errorf("--limit is 0 or more, not %d", o.search.Limit)
	case o.asJSON && o.markdown == "-":
		return errors.New("--json and --markdown - would both write to standard output")
	}
	return refuseEmptyFlags(cmd)
}

func (o *diffOptions) run(cmd *cobra.Command, oldDir, newDir string) error {
	if err := markUnfinished(o.markdown); err != nil {
		return err
	}
	after, err := compileSite(cmd, newDir, o.site, &o.global)
	if err != nil {
		return err
	}
	before, err := compileSite(cmd, oldDir, after.Site, &o.global)
	if err != nil {
		return err
	}
	if o.asJSON && !cmd.Flags().Changed("limit") {
		o.search.Limit = 0
	}
	diff := finding.Compare(cmd.Context(), pdp.New(before), pdp.New(after), o.search)
	if err := o.print(cmd, diff); err != nil {
		return err
	}
	if err := diff.Verdict(change.FailOn(o.failOn)); err != nil {
		return failedf("%v", err)
	}
	return nil
}

func (o *diffOptions) print(cmd *cobra.Command, diff *finding.Diff) (err error) {
	switch {
	case o.markdown == "-":
		_, err = io.WriteString(cmd.OutOrStdout(), diff.Markdown())
		return err
	case o.asJSON:
		err = printFindingsAsJSON(cmd, diff)
	default:
		_, err = io.WriteString(cmd.OutOrStdout(), diff.String())
	}
	if err != nil || o.markdown == "" {
		return err
	}
	return os.WriteFile(o.markdown, []byte(diff.Markdown()), 0o666)
}

func printFindingsAsJSON(cmd *cobra.Command, diff *finding.Diff) error {
	for _, f := range diff.Findings {
		if err := text.WriteJSONLine(cmd.OutOrStdout(), f); err != nil {
			return err
		}
	}
	for _, kind := range diff.Cut {
		cmd.PrintErrf("%s: %s\n", kind, finding.MoreNote)
	}
	cmd.PrintErr(diff.LastLine())
	return nil
}
