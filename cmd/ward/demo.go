package main

import (
	"bytes"
	"errors"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/internal/demo"
	"github.com/wardpolicy/ward/internal/jsonin"
)

func newDemoCommand() *cobra.Command {
	config := demo.Config{Policy: healthagents.Policy()}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show a network of three hospitals at work",
		Long: `Start three hospitals' PDPs on loopback, send them real requests over mutual TLS, and explain
each decision. It needs no set-up, and fails if a decision is not the one that its story expects.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if config.Grants, err = jsonin.Grants("grants.json", bytes.NewReader(healthagents.Grants())); err != nil {
				return err
			}
			ctx, stop := untilSignalled(cmd.Context())
			defer stop()
			if err = demo.Run(ctx, cmd.OutOrStdout(), config); errors.Is(err, demo.ErrUnexpected) {
				return failedf("%v", err)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&config.Data, "data", "", "keep each site's data in `DIR`/SITE (default a temporary folder)")
	return cmd
}
