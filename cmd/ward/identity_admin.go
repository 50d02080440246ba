package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/token"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

func (c adminCall) identities() wardv1connect.IdentityServiceClient {
	return wardv1connect.NewIdentityServiceClient(c.http, c.url, mtls.BoundedReplies())
}

func newInviteCommand() *cobra.Command {
	cmd := takesIdentityName(&cobra.Command{
		Use:     "invite agent/NAME|admin/NAME",
		Short:   "Print a one-time token with which an agent enrols",
		Long:    "Print a one-time token for \"ward identity enrol\". Whoever has it can take the name, so pass it on privately.",
		Example: "  ward identity invite agent/records --data data > token",
	})
	ttl := cmd.Flags().Duration("ttl", token.DefaultInvitationTTL, "the `DURATION` for which the token lasts, up to 168h")
	return callsServer(cmd, func(call adminCall, args []string) error {
		reply, err := call.identities().Invite(call.Context(), &wardv1.InviteRequest{Name: args[0], Ttl: durationpb.New(*ttl)})
		if err != nil {
			return err
		}
		return call.print(reply, text.Safe(reply.GetToken())+"\n")
	})
}

func newRevokeIdentityCommand() *cobra.Command {
	cmd := takesIdentityName(&cobra.Command{
		Use:   "revoke agent/NAME|admin/NAME",
		Short: "Bar a name, from its next request on",
		Long:  "Bar a name on every replica, from its next request on. Its present certificates and tokens never work again.",
	})
	reason := cmd.Flags().String("reason", "", "the `TEXT` for the audit log")
	return callsServer(cmd, func(call adminCall, args []string) error {
		reply, err := call.identities().RevokeIdentity(call.Context(), &wardv1.RevokeIdentityRequest{Name: args[0], Reason: *reason})
		if err != nil {
			return err
		}
		warnOfUnknownName(call, args[0])
		return call.print(reply, "revoked "+args[0]+"\n")
	})
}

// warnOfUnknownName catches a misspelling, which would leave the real agent in service.
func warnOfUnknownName(call adminCall, name string) {
	reply, err := call.identities().ListIdentities(call.Context(), &wardv1.ListIdentitiesRequest{})
	var enrolled []string
	for _, listed := range reply.GetIdentities() {
		if listed.GetEnrolledAt() != nil {
			enrolled = append(enrolled, listed.GetName())
		}
	}
	if err == nil && !slices.Contains(enrolled, name) {
		call.PrintErrln("warning:", text.WithHint("no agent has enrolled as "+name+", so check its spelling against its certificate", text.Suggest(name, enrolled)))
	}
}

func newReinstateCommand() *cobra.Command {
	cmd := takesIdentityName(&cobra.Command{Use: "reinstate agent/NAME|admin/NAME", Short: "Let a revoked name have a new certificate"})
	return callsServer(cmd, func(call adminCall, args []string) error {
		reply, err := call.identities().ReinstateIdentity(call.Context(), &wardv1.ReinstateIdentityRequest{Name: args[0]})
		if err != nil {
			return err
		}
		return call.print(reply, "reinstated "+args[0]+", which needs a new certificate\n")
	})
}

func newIdentityListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the authorities, and the names that are invited, enrolled or revoked"}
	return callsServer(cmd, func(call adminCall, _ []string) error {
		reply, err := call.identities().ListIdentities(call.Context(), &wardv1.ListIdentitiesRequest{})
		if err != nil {
			return err
		}
		prose := describeAuthorities(reply.GetAuthorities())
		for _, listed := range reply.GetIdentities() {
			prose += datedLine(listed.GetName(), dated{"enrolled", listed.GetEnrolledAt()}, dated{"REVOKED", listed.GetRevokedAt()},
				dated{"reinstated", listed.GetReinstatedAt()}, dated{"invited until", listed.GetInvitedUntil()})
		}
		return call.print(reply, prose)
	})
}

func newRotateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate",
		Short: "Start replacing the embedded authority",
		Long: `Publish the next authority. It signs once the server's --ca-notice has passed, and the old one leaves
the bundle when all that it signed has expired. Enrolled agents and other sites follow by themselves.`,
	}
	now := cmd.Flags().Bool("now", false, "give no notice, which cuts off every agent and site that has not fetched the new authority")
	return callsServer(cmd, func(call adminCall, _ []string) error {
		reply, err := call.identities().RotateAuthority(call.Context(), &wardv1.RotateAuthorityRequest{Now: *now})
		if err != nil {
			return err
		}
		if *now {
			call.PrintErrln("warning: agents can no longer verify the server, so enrol them again; other sites must admit this one again")
		} else if all := reply.GetAuthorities(); len(all) > 1 {
			old, from := all[len(all)-2], all[len(all)-1].GetSignsFrom().AsTime()
			if old.GetIssuedUntil().AsTime().After(from) {
				call.PrintErrf("warning: files from \"ward identity issue\" cannot verify the server from %s on: issue them again\n", from.Format(time.RFC3339))
			}
		}
		return call.print(reply, describeAuthorities(reply.GetAuthorities()))
	})
}

func newRetireCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "retire",
		Short: "Drop the authorities that no longer sign, without waiting",
		Long:  "Drop from the bundle each authority that no longer signs. Every certificate that one of them signed stops working.",
	}
	return callsServer(cmd, func(call adminCall, _ []string) error {
		reply, err := call.identities().RetireAuthorities(call.Context(), &wardv1.RetireAuthoritiesRequest{})
		if err != nil {
			return err
		}
		return call.print(reply, describeAuthorities(reply.GetAuthorities()))
	})
}

func describeAuthorities(all []*wardv1.Authority) (prose string) {
	verb := "signed from"
	for _, authority := range all {
		if authority.GetSigning() {
			verb = "signs since"
		}
		prose += datedLine("authority "+authority.GetId(), dated{verb, authority.GetSignsFrom()},
			dated{"leaves the bundle", authority.GetLeavesAt()}, dated{"expires", authority.GetExpiresAt()})
		if authority.GetSigning() {
			verb = "will sign from"
		}
	}
	return prose
}

type dated struct {
	what string
	when *timestamppb.Timestamp
}

// datedLine leaves out the facts that have no time.
func datedLine(subject string, facts ...dated) string {
	var parts []string
	for _, fact := range facts {
		if fact.when != nil {
			parts = append(parts, fact.what+" "+fact.when.AsTime().Format(time.RFC3339))
		}
	}
	return fmt.Sprintf("%-26s  %s\n", text.Safe(subject), strings.Join(parts, ", "))
}
