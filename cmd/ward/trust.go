package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

func newTrustCommand() *cobra.Command {
	return commandGroup("trust", "Admit other sites, and say what is true of them",
		newTrustFingerprintCommand(), newTrustAddCommand(), newTrustListCommand(), newTrustFactsCommand(), newTrustRemoveCommand())
}

func (c adminCall) trust() wardv1connect.TrustServiceClient {
	return wardv1connect.NewTrustServiceClient(c.http, c.url, mtls.BoundedReplies())
}

func newTrustFingerprintCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "fingerprint", Short: "Print this site's fingerprint, to read out to another site's admin"}
	return callsServer(cmd, func(call adminCall, _ []string) error {
		reply, err := call.trust().ListSites(call.Context(), &wardv1.ListSitesRequest{})
		if err != nil {
			return trustError(err)
		}
		own := reply.GetSites()[0]
		return call.print(own, own.GetFingerprint()+"\n")
	})
}

func newTrustAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add SITE",
		Short: "Trust a site whose admin has read out its fingerprint",
		Long: `Trust a site. Telephone its admin, on a number that you already have, and ask for the output of
"ward trust fingerprint". The site is added only if what its endpoint serves has that fingerprint.`,
		Example: "  ward trust add leeds --data data --url leeds.example:8444 --fingerprint 1a2b-… --fact member=true --fact in_eea=true",
		PreRunE: needsFlags("fingerprint"),
	}
	return addsSite(cmd, printSite)
}

// addsSite completes a command that trusts the site which its argument names, and then reports on it.
func addsSite(cmd *cobra.Command, report func(adminCall, *wardv1.TrustedSite) error) *cobra.Command {
	request := &wardv1.AddSiteRequest{}
	var facts []string
	cmd.Args = cobra.ExactArgs(1)
	flags := cmd.Flags()
	flags.StringVar(&request.Url, "url", "", "its bundle endpoint: the `HOST:PORT` of its --public-listen, or an https URL")
	flags.StringVar(&request.Fingerprint, "fingerprint", "", "what its admin has read out (required)")
	flags.StringArrayVar(&facts, "fact", nil, "a subject attribute of all its people and agents, as `NAME=VALUE`; may be repeated")
	flags.StringVar(&request.EndpointId, "endpoint-id", "", "the endpoint's SPIFFE `ID`, if that is not the site's PDP")
	flags.StringVar(&request.TrustDomain, "trust-domain", "", "its trust `DOMAIN`: for an https_web endpoint, or in place of --url if the Workload API has its bundle")
	flags.StringVar(&request.Profile, "profile", "", "the endpoint's `PROFILE`: https_spiffe (the default), or https_web for an ordinary web server")
	return callsServer(cmd, func(call adminCall, args []string) (err error) {
		if request.Facts, err = parseFacts(facts); err != nil {
			return usageError(cmd, err)
		}
		request.Id = args[0]
		reply, err := call.trust().AddSite(call.Context(), request)
		if err != nil {
			return trustError(err)
		}
		return report(call, reply.GetSite())
	})
}

func parseFacts(assignments []string) (map[string]string, error) {
	facts := map[string]string{}
	for _, assignment := range assignments {
		name, value, ok := strings.Cut(assignment, "=")
		if _, repeated := facts[name]; !ok || repeated {
			return nil, fmt.Errorf("%s: give each fact once, as NAME=VALUE", text.Quote(assignment))
		}
		facts[name] = value
	}
	return facts, nil
}

func newTrustListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List this site and those that it trusts"}
	return callsServer(cmd, func(call adminCall, _ []string) error {
		reply, err := call.trust().ListSites(call.Context(), &wardv1.ListSitesRequest{})
		for i := 0; err == nil && i < len(reply.GetSites()); i++ {
			err = printSite(call, reply.GetSites()[i])
		}
		return trustError(err)
	})
}

func newTrustFactsCommand() *cobra.Command {
	request := &wardv1.SetFactsRequest{}
	cmd := &cobra.Command{
		Use:     "facts SITE [NAME=VALUE ...]",
		Short:   "Change the facts about a trusted site, or about this one",
		Example: "  ward trust facts leeds in_eea=false --data data",
		Args:    cobra.MinimumNArgs(1),
	}
	cmd.Flags().StringArrayVar(&request.Unset, "unset", nil, "the `NAME` of a fact to take away; may be repeated")
	return callsServer(cmd, func(call adminCall, args []string) (err error) {
		if request.Facts, err = parseFacts(args[1:]); err != nil {
			return usageError(cmd, err)
		}
		if len(request.Facts)+len(request.Unset) == 0 {
			return usageError(cmd, errors.New(`give a fact to set or to --unset; "ward trust list" shows them`))
		}
		request.Id = args[0]
		reply, err := call.trust().SetFacts(call.Context(), request)
		if err != nil {
			return trustError(err)
		}
		return printSite(call, reply.GetSite())
	})
}

func newTrustRemoveCommand() *cobra.Command {
	request := &wardv1.RemoveSiteRequest{}
	cmd := &cobra.Command{Use: "remove SITE", Short: "Stop trusting a site, from the next request on", Args: cobra.ExactArgs(1)}
	cmd.Flags().StringVar(&request.Reason, "reason", "", "why, for the audit log")
	return callsServer(cmd, func(call adminCall, args []string) error {
		request.Id = args[0]
		reply, err := call.trust().RemoveSite(call.Context(), request)
		if err != nil {
			return trustError(err)
		}
		return call.print(reply, "removed "+text.Safe(request.Id)+"\n")
	})
}

func trustError(err error) error {
	if connect.CodeOf(err) == connect.CodeUnimplemented {
		return errors.New("a server in plaintext has no identity, and so trusts no other site")
	}
	return err
}

func printSite(call adminCall, site *wardv1.TrustedSite) error {
	facts, err := json.Marshal(site.GetFacts().AsMap())
	if err != nil {
		return err
	}
	parts := []string{site.GetId(), "spiffe://" + site.GetTrustDomain(), site.GetFingerprint(), string(facts)}
	switch {
	case site.GetOwn():
		parts = append(parts, "this site")
	case site.GetUrl() == "":
		parts = append(parts, "from the Workload API")
	case site.GetProfile() == "https_web":
		parts = append(parts, site.GetUrl()+" (https_web)")
	default:
		parts = append(parts, site.GetUrl())
	}
	if at := site.GetRefreshedAt(); at != nil {
		parts = append(parts, "fetched "+at.AsTime().Format(time.RFC3339))
	}
	if site.GetRefreshError() != "" {
		parts = append(parts, "FAILING: "+site.GetRefreshError())
	}
	return call.print(site, text.Safe(strings.Join(parts, "  "))+"\n")
}
