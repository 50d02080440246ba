package main

import (
	"encoding/json"
	"io"
	"net/http"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/cmd/ward/internal/admin"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// adminCall is a command's call of a running server.
type adminCall struct {
	*cobra.Command
	server wardv1connect.AdminServiceClient
	// http and url make a client of any other of the server's services.
	http   *http.Client
	url    string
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
	flags.StringVar(&target.WorkloadAPI, "workload-api", "", "or else the `URL` of a SPIFFE Workload API that gives one")
	flags.StringVar(&target.WorkloadID, "workload-id", "", "the `NAME` to take from it, such as admin/ada, if it gives several")
	flags.BoolVar(&target.Plaintext, "plaintext", false, "with --server, use no TLS")
	flags.BoolVar(&asJSON, "json", false, "write each result as a line of JSON")
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := refuseEmptyFlags(cmd); err != nil {
			return usageError(cmd, err)
		}
		if target == (admin.Target{WorkloadAPI: target.WorkloadAPI, WorkloadID: target.WorkloadID}) {
			target.Data = config.Variable("WARD_DATA")
		}
		server, err := admin.Connect(cmd.Context(), target)
		if err != nil {
			return err
		}
		defer server.Close()
		return run(adminCall{cmd, server.Admin(), server.HTTP, server.URL, asJSON}, args)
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
