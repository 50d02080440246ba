package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func newGrantCommand() *cobra.Command {
	return commandGroup("grant", "Lend, list and revoke rights on a running server", newGrantCreateCommand(), newGrantListCommand(), newGrantRevokeCommand())
}

type grantOptions struct {
	grant                 access.Grant
	resource, from, until string
	lasts                 time.Duration
}

func newGrantCreateCommand() *cobra.Command {
	var o grantOptions
	cmd := &cobra.Command{
		Use:   "create",
		Short: "Lend a user's right to others, for a time, with a reason",
		Example: `  ward grant create --data data --from ada@birmingham --to-organisation valencia --to-role clinician \
      --resource case/c7 --operation read --for 168h --justification "second opinion"`,
		PreRunE: func(cmd *cobra.Command, args []string) error {
			if err := needsFlags("from", "resource", "justification")(cmd, args); err != nil {
				return err
			}
			if err := o.complete(); err != nil {
				return usageError(cmd, err)
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.grant.From, "from", "", "the giver's `ID`, in the site's directory (required)")
	flags.StringVar(&o.grant.To.Subject, "to", "", "the receiver's `ID`")
	flags.StringVar(&o.grant.To.Organisation, "to-organisation", "", "the receivers' `ORGANISATION`")
	flags.StringVar(&o.grant.To.Role, "to-role", "", "the receivers' `ROLE`")
	flags.StringVar(&o.resource, "resource", "", "the resource, as `TYPE/ID` (required)")
	flags.StringSliceVar(&o.grant.Operations, "operation", nil, "an `OPERATION` to lend; may be repeated (required)")
	flags.StringVar(&o.from, "valid-from", "", "the grant's first instant, as an RFC 3339 `TIME` (default at once)")
	flags.StringVar(&o.until, "valid-until", "", "its end, as an RFC 3339 `TIME`")
	flags.Var(config.Duration(&o.lasts, 0), "for", "or else the `DURATION` for which it lasts, such as 48h or 7d")
	flags.StringVar(&o.grant.Justification, "justification", "", "the reason (required)")
	flags.SetNormalizeFunc(func(set *pflag.FlagSet, name string) pflag.NormalizedName {
		if name == "reason" { // As "grant revoke" has it.
			return "justification"
		}
		return britishSpelling(set, name)
	})
	return callsServer(cmd, func(call adminCall, _ []string) error {
		reply, err := call.server.CreateGrant(call.Context(), &wardv1.CreateGrantRequest{Grant: wire.EncodeGrant(o.grant)})
		if err != nil {
			return err
		}
		for _, notice := range reply.GetNotices() {
			call.PrintErrln("notice: the grant is made, but", text.Safe(notice))
		}
		return printGrant(call, reply.GetGrant())
	})
}

func (o *grantOptions) complete() (err error) {
	var hasID bool
	o.grant.Resource.Type, o.grant.Resource.ID, hasID = strings.Cut(o.resource, "/")
	switch {
	case !hasID:
		return errors.New("--resource is TYPE/ID")
	case o.grant.To == access.Grantee{}:
		return errors.New("a grant needs one or more of --to, --to-organisation and --to-role")
	case len(o.grant.Operations) == 0:
		return errors.New("a grant needs --operation")
	case (o.until == "") == (o.lasts == 0):
		return errors.New("a grant needs an end: give either --for or --valid-until")
	}
	start := time.Now().Truncate(time.Second)
	if o.from != "" {
		if start, err = text.ParseTime(o.from); err != nil {
			return fmt.Errorf("--valid-from: %w", err)
		}
		o.grant.ValidFrom = start
	}
	o.grant.ValidUntil = start.Add(o.lasts)
	if o.until != "" {
		if o.grant.ValidUntil, err = text.ParseTime(o.until); err != nil {
			return fmt.Errorf("--valid-until: %w", err)
		}
	}
	return nil
}

func newGrantListCommand() *cobra.Command {
	request := &wardv1.ListGrantsRequest{Resource: &wardv1.ResourceRef{}}
	var resource string
	cmd := &cobra.Command{Use: "list", Short: "List the grants that have not ended, oldest first"}
	cmd.Flags().StringVar(&request.From, "from", "", "only this giver's `ID`")
	cmd.Flags().StringVar(&resource, "resource", "", "only this resource, as `TYPE/ID` or TYPE")
	cmd.Flags().BoolVar(&request.IncludeEnded, "all", false, "list those that are revoked or over too")
	return callsServer(cmd, func(call adminCall, _ []string) error {
		request.Resource.Type, request.Resource.Id, _ = strings.Cut(resource, "/")
		listed := 0
		for grant, err := range wire.Grants(call.Context(), call.server, request) {
			listed++
			if err == nil {
				err = printGrant(call, grant)
			}
			if err != nil {
				return err
			}
		}
		if listed == 0 {
			call.PrintErrln("no grants match")
		}
		return nil
	})
}

func newGrantRevokeCommand() *cobra.Command {
	request := &wardv1.RevokeGrantRequest{}
	cmd := &cobra.Command{Use: "revoke ID", Short: "End a grant, from the next request on", Args: cobra.ExactArgs(1)}
	cmd.Flags().StringVar(&request.Reason, "reason", "", "why, for the audit log")
	return callsServer(cmd, func(call adminCall, args []string) error {
		request.Id = args[0]
		reply, err := call.server.RevokeGrant(call.Context(), request)
		if err != nil {
			return err
		}
		return printGrant(call, reply.GetGrant())
	})
}

func printGrant(call adminCall, message *wardv1.Grant) error {
	g, err := wire.DecodeGrant(message)
	if err != nil {
		return err
	}
	validity, because := "until "+g.ValidUntil.Format(time.RFC3339), "because"
	if revoked := message.GetRevoked(); revoked != nil {
		validity, because = "revoked "+revoked.GetTime().AsTime().Format(time.RFC3339), "lent because"
		if revoked.GetReason() != "" {
			validity += " (" + text.Quote(revoked.GetReason()) + ")"
		}
	} else if !g.ValidFrom.IsZero() {
		validity = "from " + g.ValidFrom.Format(time.RFC3339) + " " + validity
	}
	return call.print(message, text.Safe(fmt.Sprintf("%s  %s lends %s %s/%s to %s  %s  %s %s",
		g.ID, g.From, strings.Join(g.Operations, ","), g.Resource.Type, g.Resource.ID, explain.Grantee(g.To), validity, because, text.Quote(g.Justification)))+"\n")
}
