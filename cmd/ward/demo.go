package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/demo"
	"github.com/wardpolicy/ward/examples/healthagents"
)

func newDemoCommand() *cobra.Command {
	config := demo.Config{Policy: healthagents.Policy()}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show the HealthAgents network at work",
		Long: `Start hospitals' PDPs and agents on loopback, and tell the story of the HealthAgents paper with made-up
patients and real requests over mutual TLS. It needs no set-up, and fails if a decision is not the one
that its story expects.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := untilSignalled(cmd.Context())
			defer stop()
			if config.Stay {
				startLog(cmd, plainLog)
			}
			err := demo.Run(ctx, cmd.OutOrStdout(), config)
			if errors.Is(err, demo.ErrUnexpected) {
				return failedf("%v", err)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&config.Data, "data", "", "keep each site's data in `DIR`/SITE (default a temporary folder)")
	cmd.Flags().BoolVar(&config.Stay, "stay", false, "leave the network up afterwards, until interrupted, with each site following DIR/SITE/policy")
	return cmd
}
