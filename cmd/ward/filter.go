package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/dryrun"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep/sqlfilter"
)

type filterOptions struct {
	site, requests, grants, sql string
	asJSON                      bool
	request                     dryrun.Flags
	global                      globalOptions
}

var dialects = map[string]sqlfilter.Dialect{"sqlite": sqlfilter.SQLite, "postgres": sqlfilter.PostgreSQL}

func newFilterCommand() *cobra.Command {
	var o filterOptions
	cmd := &cobra.Command{
		Use:   "filter [DIR]",
		Short: "Print the condition on the resources that someone may access, in HCL or in SQL",
		Example: `  ward filter policy --site birmingham --subject ada@birmingham --operation read --resource case
  ward filter policy --site birmingham --requests requests.jsonl --sql postgres`,
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	addPedanticFlag(cmd)
	addSiteFlag(cmd, &o.site)
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.requests, "requests", "", "a `FILE` of requests, each with a resource type and no id; - is standard input")
	flags.StringVar(&o.sql, "sql", "", "write a line of JSON with a WHERE clause for this `DATABASE`: sqlite or postgres")
	flags.StringVar(&o.grants, "grants", "", "a `FILE` of grants")
	flags.String("at", "", "the `TIME`, in RFC 3339, of requests that give none (default now)")
	flags.BoolVar(&o.asJSON, "json", false, "write each filter as a line of JSON")
	flags.StringVar(&o.request.Subject, "subject", "", "for one request: the subject's `ID`")
	flags.StringVar(&o.request.Organisation, "organisation", "", "the subject's organisation")
	flags.StringSliceVar(&o.request.Roles, "role", nil, "a `ROLE` of the subject; may be repeated")
	flags.StringVar(&o.request.Operation, "operation", "", "the operation")
	flags.StringArrayVar(&o.request.Resources, "resource", nil, "the resources' `TYPE`")
	flags.StringArrayVar(&o.request.Attributes, "attr", nil, "an attribute, as `ROOT.NAME=VALUE`; one of the resource holds for every row; may be repeated")
	flags.StringVar(&o.request.PolicySet, "policy-set", "", "count only the permits of this `SET`")
	o.global.addFlags(cmd)
	flags.SetNormalizeFunc(britishSpelling)
	complete(cmd, "sql", cobra.FixedCompletions([]string{"sqlite", "postgres"}, cobra.ShellCompDirectiveNoFileComp))
	return takesPolicyFolder(cmd)
}

func (o *filterOptions) validate(cmd *cobra.Command) (at time.Time, err error) {
	if err := refuseEmptyFlags(cmd); err != nil {
		return at, err
	}
	r := o.request
	switch {
	case o.sql != "" && dialects[o.sql] == 0:
		return at, fmt.Errorf("--sql is sqlite or postgres, not %s", text.Quote(o.sql))
	case o.requests != "" && slices.ContainsFunc(requestFlags, cmd.Flags().Changed):
		return at, errors.New("give either --requests FILE, or one request by flags")
	case o.requests == "" && (r.Subject == "" || r.Operation == "" || len(r.Resources) != 1):
		return at, errors.New("give --requests FILE, or one request with --subject ID, --operation NAME and --resource TYPE")
	case o.requests == "" && strings.Contains(r.Resources[0], "/"):
		return at, errors.New("--resource takes a type and no id, since a filter is about all resources of the type")
	}
	return timeOfRequests(cmd)
}

func (o *filterOptions) run(cmd *cobra.Command, dir string) error {
	at, err := o.validate(cmd)
	if err != nil {
		return usageError(cmd, err)
	}
	policy, err := compileSite(cmd, dir, o.site, &o.global)
	if err != nil {
		return err
	}
	grants, err := loadGrants(cmd, o.grants, policy)
	if err != nil {
		return err
	}
	run := &dryrun.Run{
		Policy: pdp.New(policy), Grants: grants, At: at, JSON: o.asJSON,
		Source: inputName(o.requests), Results: cmd.OutOrStdout(), Warnings: cmd.ErrOrStderr(),
	}
	run.AnswerWithFilters(cmd.Context(), dialects[o.sql])
	if o.requests == "" {
		o.request.Resources[0] += "/"
		one, err := o.request.Case(policy)
		if err == nil {
			_, err = run.Decide(one)
		}
		return err
	}
	file, err := openInput(cmd, o.requests)
	if err != nil {
		return err
	}
	defer file.Close()
	tally, err := run.DecideAll(file)
	if err == nil && tally.Allowed+tally.Denied == 0 {
		cmd.PrintErrf("warning: %s holds no requests\n", text.Safe(run.Source))
	}
	return err
}
