package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/admin"
	"github.com/wardpolicy/ward/internal/text"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// adminCall is a command's call of a running server.
type adminCall struct {
	*cobra.Command
	server wardv1connect.AdminServiceClient
	asJSON bool
}

// callsServer gives a command the flags that name a server, and runs it on a client.
func callsServer(cmd *cobra.Command, run func(call adminCall, args []string) error) *cobra.Command {
	var target admin.Target
	var asJSON bool
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&target.Data, "data", "", "the `DATA` folder of a server that runs on this machine (or WARD_DATA)")
	flags.StringVar(&target.Address, "server", "", "or else the server's `HOST:PORT`")
	flags.StringVar(&target.Identity, "identity", "", "with --server, the `DIR` of an admin's identity")
	flags.BoolVar(&target.Plaintext, "plaintext", false, "with --server, use no TLS")
	flags.BoolVar(&asJSON, "json", false, "write each result as a line of JSON")
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := refuseEmptyFlags(cmd); err != nil {
			return usageError(cmd, err)
		} else if target == (admin.Target{}) {
			target.Data = os.Getenv("WARD_DATA")
		}
		server, err := admin.Connect(cmd.Context(), target)
		if err != nil {
			return err
		}
		return run(adminCall{cmd, server, asJSON}, args)
	}
	return cmd
}

// print writes a result as the API has it with --json, and otherwise as prose.
func (c adminCall) print(message proto.Message, prose string) error {
	if !c.asJSON {
		_, err := io.WriteString(c.OutOrStdout(), prose)
		return err
	}
	encoded, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(message)
	if err != nil {
		return err
	}
	return text.WriteJSONLine(c.OutOrStdout(), json.RawMessage(encoded))
}

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Say how a running server is doing",
		Long:  "Say how a running server is doing. It fails with status 1 if the newest policy was refused, or the store is down.",
	}
	return callsServer(cmd, func(call adminCall, _ []string) error {
		status, err := call.server.GetStatus(call.Context(), &wardv1.GetStatusRequest{})
		if err != nil {
			return err
		}
		switch err := call.print(status, describeStatus(status)); {
		case status.GetStoreError() != "":
			return failedf("the server cannot use its store, so it answers nothing")
		case status.GetPolicyError() != "":
			return failedf("the newest policy was refused, and the last good one is serving")
		default:
			return err
		}
	})
}

func describeStatus(s *wardv1.GetStatusResponse) (prose string) {
	line := func(label, format string, args ...any) {
		prose += fmt.Sprintf("%-10s %s\n", label, text.Safe(fmt.Sprintf(format, args...)))
	}
	line("site", "%s", s.GetSite())
	line("policy", "revision %s, %s, loaded %s", s.GetRevision(), text.Count(int(s.GetRules()), "rule"), s.GetLoadedAt().AsTime().Format(time.RFC3339))
	if s.GetPolicyError() != "" {
		line("REFUSED", "at %s: %s", s.GetRefusedAt().AsTime().Format(time.RFC3339), s.GetPolicyError())
	}
	line("audit log", "%s, %s, %d signed", s.GetStore(), text.Count(int(s.GetAuditRecords()), "record"), s.GetAuditSigned())
	if s.GetStoreError() != "" {
		line("DOWN", "%s", s.GetStoreError())
	}
	line("decisions", "%d since the start", s.GetDecisions())
	return prose
}
