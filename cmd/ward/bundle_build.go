package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/internal/support/files"
	"github.com/wardpolicy/ward/internal/support/text"
)

type buildOptions struct{ key, serial, out string }

func newBundleBuildCommand() *cobra.Command {
	var o buildOptions
	cmd := &cobra.Command{
		Use:   "build DIR --key KEY --serial N --out FILE",
		Short: "Check and test a folder's global layer, and sign it",
		Long: `Check a folder's global layer, run the tests that lie outside sites/, and sign the layer if all is
well. No site's files and no tests go into the bundle.`,
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	cmd.Flags().StringVar(&o.key, "key", "", "the private `KEY` from \"ward bundle keygen\"")
	cmd.Flags().StringVar(&o.serial, "serial", "", "a number `N` that is higher than that of any earlier bundle")
	cmd.Flags().StringVar(&o.out, "out", "", "the `FILE` to write")
	addPedanticFlag(cmd)
	return needsPolicyFolder(cmd)
}

func (o *buildOptions) run(cmd *cobra.Command, dir string) error {
	if o.key == "" || o.serial == "" || o.out == "" {
		return usageError(cmd, errors.New("build needs --key, --serial and --out"))
	}
	serial, err := bundle.ParseSerial(o.serial)
	if err != nil {
		return usageError(cmd, fmt.Errorf("--serial: %w", err))
	}
	key, err := bundle.ReadSigner(o.key)
	if err != nil {
		return err
	}
	folder, err := dsl.Load(dsl.Dir(dir))
	if err != nil {
		return err
	}
	draft := policytest.NewDraft(folder)
	if mistakes := draft.Diagnostics.Errors(); len(mistakes) > 0 {
		printDiagnostics(cmd.ErrOrStderr(), mistakes)
	} else {
		printDiagnostics(cmd.ErrOrStderr(), draft.Diagnostics)
		if len(draft.Tests) == 0 {
			cmd.PrintErrln("warning: the global layer has no tests; they go in files named *.test.hcl, outside sites/")
		}
	}
	findings := len(draft.Diagnostics.Notices())
	signed, err := draft.Sign(serial, key, func(test *policytest.Test, result policytest.Result) {
		printTestWarnings(cmd, test, result)
		findings += len(result.Warnings)
		if !result.Passed {
			fmt.Fprint(cmd.OutOrStdout(), result)
		}
	})
	if err != nil {
		return failedf("%v", err)
	}
	if err := refuseIfPedantic(cmd, findings); err != nil {
		return err
	}
	if err := o.write(cmd, signed); err != nil {
		return fmt.Errorf("cannot write %s: %w", o.out, err)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "signed %s: serial %d, %s, %s passed\n",
		text.Safe(o.out), serial, text.Count(len(draft.Files), "file"), text.Count(len(draft.Tests), "test"))
	return err
}

// write replaces a file in one step, since a site or a web server may be reading it.
func (o *buildOptions) write(cmd *cobra.Command, signed []byte) error {
	info, err := os.Stat(o.out)
	if errors.Is(err, fs.ErrNotExist) {
		return files.Write(o.out, signed, 0o644)
	}
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return errors.New("it is not a regular file")
	}
	_, notPrivate := bundle.ReadSigner(o.out)
	_, notPublic := bundle.ReadKeys([]string{o.out})
	if notPrivate == nil || notPublic == nil {
		return errors.New("it is a key, and a key is never overwritten")
	}
	// What cannot be read as a bundle has no serial to fall behind.
	before, _ := (&bundle.Source{Path: o.out}).Fetch(cmd.Context())
	if old, err := bundle.Inspect(before); err == nil {
		if next, err := bundle.Inspect(signed); err == nil && old.Mark().Admits(next) != nil {
			cmd.PrintErrf("warning: %s had serial %d, and a site that took it will refuse this one; give a higher --serial\n", text.Safe(o.out), old.Serial)
		}
	}
	return files.Replace(o.out, signed)
}
