package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func newHospitalJoinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "join SITE",
		Short: "Admit another hospital, and see whether the two can work together",
		Long: `Admit another hospital, as "ward trust add" does. Telephone its admin, on a number that you already
have, and ask for the address and the fingerprint that it printed as it started. If it has admitted
this one too, wait until each lists the other's agents. Run this on the hospital's own machine.`,
		Example: "  ward hospital join leeds --data data --url ward.leeds.example:8444 --fingerprint 1a2b-… --fact member=true --fact in_eea=true",
	}
	var desk config.Desk
	cmd.PreRunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := needsFlags("url", "fingerprint")(cmd, args); err != nil {
			return err
		}
		desk, err = readHospitalDesk(cmp.Or(cmd.Flag("data").Value.String(), os.Getenv("WARD_DATA")))
		return err
	}
	addsSite(cmd, func(call adminCall, other *wardv1.TrustedSite) error {
		if err := printLine(cmd, "admitted %s", other.GetId()); err != nil {
			return err
		}
		return withNode(cmd, agents.Clinician, desk, func(node *agents.Node) error { return reportJoining(cmd, node, other) })
	})
	for _, name := range []string{"server", "identity", "plaintext", "json", "endpoint-id", "trust-domain", "profile"} {
		cmd.Flag(name).Hidden = true // "ward trust add" is for those cases.
	}
	return cmd
}

func readHospitalDesk(data string) (config.Desk, error) {
	if data == "" {
		return config.Desk{}, errors.New("join needs --data or WARD_DATA: the data folder of the hospital that admits the other")
	}
	desk, err := config.ReadDesk(hospital.DeskIn(data))
	if err == nil && desk.PDP == "" {
		err = fmt.Errorf(`"ward hospital" has not run on the data folder %q; start it first, or for separate processes use "ward trust add"`, data)
	}
	return desk, err
}

func reportJoining(cmd *cobra.Command, node *agents.Node, other *wardv1.TrustedSite) error {
	site := other.GetId()
	switch err := hospital.AwaitJoining(cmd.Context(), node, other); {
	case err == nil:
		return printLine(cmd, "%s and %s now list each other's agents", node.Site, site)
	case errors.Is(err, hospital.ErrNoAnswer):
		return printLine(cmd, "%s does not answer yet: it must admit %s too, and if it runs as separate processes, give its Yellow Pages --peer %[2]s=%s", site, node.Site, node.YellowPages)
	default:
		return failedf("%v\n%s", err, `run "ward trust list" at both, since one may not hold the other to be a member`)
	}
}
