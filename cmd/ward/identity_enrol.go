package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/enrol"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newEnrolCommand() *cobra.Command {
	var tokenFile, out string
	var servers []string
	cmd := &cobra.Command{
		Use:     "enrol",
		Aliases: []string{"enroll"},
		Short:   "Spend an invitation on an identity, on the agent's machine",
		Long: `Make a key, and have the site certify it in return for a token of "ward identity invite". The key
never leaves this machine. The certificate is short-lived: "ward agent" renews it by itself, and
any other program needs "ward identity renew --watch" beside it.`,
		Example: "  ward identity enrol --token-file token --server pdp.example:8444 --out records",
		Args:    cobra.NoArgs,
		PreRunE: needsFlags("token-file", "server", "out"),
		RunE: func(cmd *cobra.Command, _ []string) error {
			token, err := readEnrolmentToken(cmd, tokenFile)
			if err != nil {
				return err
			}
			svid, err := enrol.Join(cmd.Context(), token, out, servers...)
			if err != nil {
				return err
			}
			return reportSaved(cmd, svid, out)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&tokenFile, "token-file", "", "the `FILE` that holds the token, or - for standard input (required)")
	flags.StringSliceVar(&servers, "server", nil, "the `HOST:PORT` of the server's --public-listen; repeat it for replicas (required)")
	flags.StringVar(&out, "out", "", "the `DIR` to write to (required)")
	return cmd
}

func readEnrolmentToken(cmd *cobra.Command, path string) (string, error) {
	const limit = 64 << 10
	input, err := openInput(cmd, path)
	if err != nil {
		// The path is left out, in case it is the token itself.
		return "", fmt.Errorf("cannot open the file of --token-file: %w", err.(*os.PathError).Err)
	}
	defer input.Close()
	decoded, _, err := text.NewReader(input)
	var token []byte
	if err == nil {
		token, err = io.ReadAll(io.LimitReader(decoded, limit))
	}
	if err != nil {
		return "", fmt.Errorf("cannot read the token: %w", err)
	}
	return string(token), nil
}

func newRenewCommand() *cobra.Command {
	var dir string
	var servers []string
	var watch bool
	cmd := &cobra.Command{
		Use:   "renew",
		Short: "Renew an enrolled identity, on the agent's machine",
		Long: `Replace the key, the certificate and the bundle of an identity that has enrolled and has not expired.
With --watch it does so until it is stopped, each time that about half of the certificate's life has gone.`,
		Example: "  ward identity renew --identity records --server pdp.example:8443 --watch",
		Args:    cobra.NoArgs,
		PreRunE: needsFlags("identity", "server"),
		RunE: func(cmd *cobra.Command, _ []string) error {
			renewer, err := enrol.NewRenewer(dir, servers...)
			if err != nil {
				return err
			}
			ctx, stop := untilSignalled(cmd.Context())
			defer stop()
			if watch {
				renewer.Run(ctx, startLog(cmd, plainLog))
				return nil
			}
			svid, err := renewer.Renew(ctx)
			if err != nil {
				return err
			}
			return reportSaved(cmd, svid, dir)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&dir, "identity", "", "the `DIR` that \"ward identity enrol\" wrote (required)")
	flags.StringSliceVar(&servers, "server", nil, "the `HOST:PORT` of the server's --listen; repeat it for replicas (required)")
	flags.BoolVar(&watch, "watch", false, "keep renewing")
	return cmd
}
