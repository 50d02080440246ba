package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/dryrun"
	"github.com/wardpolicy/ward/cmd/ward/internal/reach"
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/pdp"
)

type whoCanOptions struct {
	site, requests, grants string
	reverse, asJSON        bool
	request                dryrun.Flags
	global                 globalOptions
}

func newWhoCanCommand() *cobra.Command {
	var o whoCanOptions
	cmd := &cobra.Command{
		Use:   "who-can [DIR]",
		Short: "List who may do something to a resource, or what one person may do to it",
		Example: `  ward who-can policy --site birmingham --requests request.json --grants grants.json
  ward who-can policy --operation read --resource record/r1 --attr resource.physician=ada@general \
      --attr resource.withdrawn=false --attr context.purpose=treatment
  ward who-can policy --subject ada@general --resource record/r1 --attr resource.physician=ada@general \
      --attr resource.withdrawn=false --attr context.purpose=treatment`,
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	addPedanticFlag(cmd)
	addSiteFlag(cmd, &o.site)
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.requests, "requests", "", "a `FILE` of requests, whose subjects are ignored; - is standard input")
	flags.StringVar(&o.grants, "grants", "", "a `FILE` of grants")
	flags.String("at", "", "the `TIME`, in RFC 3339, of requests that give none (default now)")
	flags.BoolVar(&o.asJSON, "json", false, "write a line of JSON for each user, or operation, that is allowed")
	flags.StringVar(&o.request.Operation, "operation", "", "for one request: the operation")
	flags.StringArrayVar(&o.request.Resources, "resource", nil, "the resource, as `TYPE/ID`")
	flags.StringArrayVar(&o.request.Attributes, "attr", nil, "an attribute, as `ROOT.NAME=VALUE`; one of the subject is assumed for each user who lacks it; may be repeated")
	flags.StringVar(&o.request.PolicySet, "policy-set", "", "count only the permits of this `SET`")
	flags.StringVar(&o.request.Subject, "subject", "", "in place of --operation: list what the person with this `ID` may do")
	flags.StringVar(&o.request.Organisation, "organisation", "", "that person's organisation")
	flags.StringSliceVar(&o.request.Roles, "role", nil, "a `ROLE` of that person; may be repeated")
	flags.BoolVar(&o.reverse, "reverse", false, "list what each request's subject may do, and ignore its operation")
	o.global.addFlags(cmd)
	flags.SetNormalizeFunc(britishSpelling)
	return takesPolicyFolder(cmd)
}

func (o *whoCanOptions) validate(cmd *cobra.Command) (at time.Time, err error) {
	changed := func(names ...string) bool { return slices.ContainsFunc(names, cmd.Flags().Changed) }
	r := o.request
	o.reverse = o.reverse || r.Subject != "" && r.Operation == ""
	ofOthers := slices.ContainsFunc(r.Attributes, func(a string) bool { return o.reverse || !strings.HasPrefix(a, "subject.") })
	if err := refuseEmptyFlags(cmd); err != nil {
		return at, err
	}
	switch {
	case o.requests != "" && (ofOthers || changed("operation", "resource", "policy-set", "subject", "organisation", "role")):
		return at, errors.New("give either --requests FILE, or one request by flags")
	case o.requests == "" && (len(r.Resources) != 1 || !strings.Contains(r.Resources[0], "/") || r.Operation == "" && r.Subject == ""):
		return at, errors.New("give --requests FILE; or one --resource TYPE/ID, with --operation NAME for who may do that, or --subject ID for what they may do")
	case o.requests == "" && o.reverse && r.Subject == "":
		return at, errors.New("--reverse needs --subject ID")
	case !o.reverse && changed("subject", "organisation", "role"):
		cmd.PrintErrln("warning: --subject, --organisation and --role are ignored; to ask what one person may do, leave out --operation")
	}
	return timeOfRequests(cmd)
}

// byFlags fills in the parts of the request that who-can does not read.
func (o *whoCanOptions) byFlags(policy *compiler.Policy) (jsonin.Case, error) {
	f := o.request
	f.Subject, f.Operation = cmp.Or(f.Subject, "-"), cmp.Or(f.Operation, "-")
	if o.requests != "" {
		f.Resources = []string{"-/-"}
	}
	return f.Case(policy)
}

func (o *whoCanOptions) run(cmd *cobra.Command, dir string) error {
	at, err := o.validate(cmd)
	if err != nil {
		return usageError(cmd, err)
	}
	policy, err := compileSite(cmd, dir, o.site, &o.global)
	if err != nil {
		return err
	}
	grants, err := readGrants(o.grants)
	if err != nil {
		return err
	}
	if err := refuseIfPedantic(cmd, warnOfGrants(cmd, o.grants, grants, policy)); err != nil {
		return err
	}
	one, err := o.byFlags(policy)
	if err != nil {
		return err
	}
	run := reach.WhoCan{At: at, Reverse: o.reverse, JSON: o.asJSON, Source: inputName(o.requests), Results: cmd.OutOrStdout(), Warnings: cmd.ErrOrStderr()}
	if run.Site, err = reach.NewSite(pdp.New(policy), grants); err != nil {
		return err
	}
	if !o.reverse {
		run.Assumed, one.Request.Subject.Attributes = one.Request.Subject.Attributes, nil
	}
	if o.requests == "" {
		_, err = run.Answer(func(yield func(jsonin.Case, error) bool) { yield(one, nil) })
		return err
	}
	in, err := openInput(cmd, o.requests)
	if err != nil {
		return err
	}
	defer in.Close()
	answered, err := run.Answer(jsonin.Requests(run.Source, in))
	if err == nil && answered == 0 {
		return fmt.Errorf("%s holds no requests", run.Source)
	}
	return err
}
