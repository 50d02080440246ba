package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newBundleCommand() *cobra.Command {
	return commandGroup("bundle", "Sign the network's global policy", newBundleKeygenCommand(), newBundleBuildCommand(), newBundleShowCommand())
}

func newBundleKeygenCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:     "keygen --out KEY",
		Short:   "Make a key that signs bundles",
		Args:    cobra.NoArgs,
		PreRunE: needsFlags("out"),
		RunE: func(cmd *cobra.Command, _ []string) error {
			public, err := bundle.GenerateKey(out)
			if err != nil {
				return err
			}
			cmd.PrintErrf("keep %s secret, and give each site %[1]s.pub, which holds:\n", text.Safe(out))
			_, err = fmt.Fprintln(cmd.OutOrStdout(), public)
			return err
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "the new file of the private `KEY`; the public one goes in KEY.pub")
	return cmd
}

func newBundleShowCommand() *cobra.Command {
	var keyFiles []string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "show FILE|URL",
		Short: "Say what a bundle holds, and with --key check its signature",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 || args[0] == "" {
				return usageError(cmd, errors.New("show takes one bundle"))
			}
			source, err := bundle.NewSource(args[0])
			if err != nil {
				return err
			}
			keys, err := bundle.ReadKeys(keyFiles)
			if err != nil {
				return err
			}
			open := bundle.Inspect
			if len(keys) > 0 {
				open = func(data []byte) (*bundle.Bundle, error) { return bundle.Open(data, keys) }
			}
			b, err := fetchBundle(cmd, source, open)
			if err != nil {
				return err
			}
			shown := shownBundle{Serial: b.Serial, Built: b.Built, Digest: b.Digest, Key: b.Key, Verified: len(keys) > 0}
			for _, file := range b.Files {
				shown.Files = append(shown.Files, file.Path)
			}
			carried, err := b.Invariants()
			if err != nil {
				cmd.PrintErrln("warning:", text.Safe(err.Error()))
			}
			for _, file := range carried {
				shown.Invariants = append(shown.Invariants, file.Path)
			}
			return printResult(cmd.OutOrStdout(), shown, asJSON)
		},
	}
	cmd.Flags().StringArrayVar(&keyFiles, "key", nil, "a `FILE` of public keys, one of which must have signed it; may be repeated")
	cmd.Flags().BoolVar(&asJSON, "json", false, "write the result as a line of JSON")
	return cmd
}

type shownBundle struct {
	Serial   uint64    `json:"serial"`
	Built    time.Time `json:"built"`
	Digest   string    `json:"digest"`
	Key      string    `json:"key"`
	Verified bool      `json:"verified"`
	Files    []string  `json:"files"`
	// Invariants are the paths of the files that they come from.
	Invariants []string `json:"invariants,omitempty"`
}

func (b shownBundle) String() string {
	check := "NOT CHECKED: give --key"
	if b.Verified {
		check = "verified"
	}
	prose := fmt.Appendf(nil, "serial     %d\nbuilt      %s\ndigest     %s\nsigned by  %s (%s)\n", b.Serial, b.Built.Format(time.RFC3339), b.Digest, text.Safe(b.Key), check)
	for _, file := range b.Files {
		prose = fmt.Appendf(prose, "file       %s\n", text.Safe(file))
	}
	for _, file := range b.Invariants {
		prose = fmt.Appendf(prose, "invariants %s\n", text.Safe(file))
	}
	return string(prose)
}
