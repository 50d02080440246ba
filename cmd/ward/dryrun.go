package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/dryrun"
	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/support/parallel"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

type dryRunOptions struct {
	site, requests, grants, expect string
	explain, asJSON                bool
	request                        dryrun.Flags
	global                         globalOptions
	compare                        compareOptions
}

var requestFlags = []string{"subject", "organisation", "role", "resource", "operation", "function-role", "policy-set", "attr"}

func newDryRunCommand() *cobra.Command {
	var o dryRunOptions
	cmd := &cobra.Command{
		Use:   "dry-run [DIR]",
		Short: "Decide requests from a file, from flags or from an audit log, without a server",
		Example: `  ward dry-run policy --site birmingham --requests requests.jsonl --explain
  ward dry-run policy --site birmingham --subject ada@birmingham --operation read \
      --resource case/c7 --attr resource.visibility=private --attr resource.physician=ada@birmingham
  ward dry-run candidate --site birmingham --replay data
  ward dry-run candidate --site birmingham --against policy --requests requests.jsonl --fail-on newly-allowed`,
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	addPedanticFlag(cmd)
	addSiteFlag(cmd, &o.site)
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.requests, "requests", "", "a `FILE` of requests: JSON Lines, one object or an array; - is standard input")
	flags.StringVar(&o.grants, "grants", "", "a `FILE` of grants")
	flags.String("at", "", "the `TIME`, in RFC 3339, of requests that give none (default now)")
	flags.BoolVar(&o.explain, "explain", false, "show the steps of each decision")
	flags.StringVar(&o.expect, "expect", "", "fail unless every decision is this `RESULT`: permit or deny")
	flags.BoolVar(&o.asJSON, "json", false, "write each decision as a line of JSON")
	flags.StringVar(&o.request.Subject, "subject", "", "for one request: the subject's `ID`")
	flags.StringVar(&o.request.Organisation, "organisation", "", "the subject's organisation")
	flags.StringSliceVar(&o.request.Roles, "role", nil, "a `ROLE` of the subject; may be repeated")
	flags.StringVar(&o.request.Operation, "operation", "", "the operation")
	flags.StringVar(&o.request.FunctionRole, "function-role", "", "in place of an operation: every access that this function `ROLE` needs")
	flags.StringArrayVar(&o.request.Resources, "resource", nil, "the resource, as `TYPE/ID`; may be repeated for a function role")
	flags.StringArrayVar(&o.request.Attributes, "attr", nil, "an attribute, as `ROOT.NAME=VALUE`, such as context.purpose=research, resource.patient.id=p1 or case/c7.age=40; may be repeated")
	flags.StringVar(&o.request.PolicySet, "policy-set", "", "count only the permits of this `SET`")
	o.compare.addFlags(cmd)
	o.global.addFlags(cmd)
	flags.SetNormalizeFunc(britishSpelling)
	complete(cmd, "expect", cobra.FixedCompletions([]string{"permit", "deny"}, cobra.ShellCompDirectiveNoFileComp))
	return takesPolicyFolder(cmd)
}

func (o *dryRunOptions) validate(cmd *cobra.Command) (at time.Time, err error) {
	if err := o.compare.validate(cmd); err != nil {
		return at, err
	}
	byFlags := slices.ContainsFunc(requestFlags, cmd.Flags().Changed)
	if byFlags == (o.requests != "") && !o.compare.replays() {
		return at, errors.New("give either --requests FILE, --replay DATA, or one request with --subject, --operation and --resource")
	}
	if cmd.Flags().Changed("expect") && o.expect != "permit" && o.expect != "deny" {
		return at, fmt.Errorf("--expect is permit or deny, not %s", text.Quote(o.expect))
	}
	return timeOfRequests(cmd)
}

func (o *dryRunOptions) run(cmd *cobra.Command, dir string) error {
	at, err := o.validate(cmd)
	if err != nil {
		return usageError(cmd, err)
	}
	if err := markUnfinished(o.compare.markdown); err != nil {
		return err
	}
	if o.site == "" && o.compare.replays() {
		o.site = o.compare.siteOfLog(cmd)
	}
	policy, err := compileSite(cmd, dir, o.site, &o.global)
	if err != nil {
		return err
	}
	grants, err := loadGrants(cmd, o.grants, policy)
	if err != nil {
		return err
	}
	if o.compare.wanted() {
		parallel.PaceCollectorForBatch()
		return o.runComparison(cmd, pdp.New(policy), replay.File{Grants: grants, At: at})
	}
	tally, err := o.decide(cmd, policy, &dryrun.Run{
		Policy: pdp.New(policy), Grants: grants, At: at, Explain: o.explain, JSON: o.asJSON,
		Source: inputName(o.requests), Results: cmd.OutOrStdout(), Warnings: cmd.ErrOrStderr(),
	})
	if err != nil {
		return err
	}
	return o.conclude(cmd, tally)
}

func (o *dryRunOptions) decide(cmd *cobra.Command, policy *compiler.Policy, run *dryrun.Run) (none dryrun.Tally, _ error) {
	if o.requests == "" {
		c, err := o.request.Case(policy)
		if err != nil {
			return none, err
		}
		return run.Decide(c)
	}
	parallel.PaceCollectorForBatch()
	file, err := openInput(cmd, o.requests)
	if err != nil {
		return none, err
	}
	defer file.Close()
	return run.DecideAll(file)
}

func (o *dryRunOptions) conclude(cmd *cobra.Command, tally dryrun.Tally) error {
	total := tally.Allowed + tally.Denied
	switch {
	case total == 0 && o.expect != "":
		return failedf("%s holds no requests, so --expect has nothing to check", inputName(o.requests))
	case total == 0:
		cmd.PrintErrf("warning: %s holds no requests\n", text.Safe(inputName(o.requests)))
	case total > 1 && !o.asJSON:
		cmd.PrintErrf("%s: %d allowed, %d denied\n", text.Count(total, "request"), tally.Allowed, tally.Denied)
	}
	unmet, first, instead := tally.Denied, tally.FirstDenied, "denied"
	if o.expect == "deny" {
		unmet, first, instead = tally.Allowed, tally.FirstAllowed, "allowed"
	}
	switch {
	case o.expect == "" || unmet == 0:
		return nil
	case total == 1:
		return failedf("expected %s, but the request is %s", o.expect, instead)
	}
	return failedf("expected %s, but %d of %d are %s; the first is at %s:%d", o.expect, unmet, total, instead, inputName(o.requests), first)
}
