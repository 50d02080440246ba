package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/atomicfile"
	"github.com/wardpolicy/ward/internal/bundle"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/pdp"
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
	return takesPolicyFolder(cmd)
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
	draft := bundle.NewDraft(folder)
	if err := checkDraft(cmd, draft); err != nil {
		return err
	}
	signed, err := bundle.Sign(draft.Files, serial, time.Now(), key)
	if err != nil {
		return failedf("%v", err)
	} else if err := o.write(cmd, signed); err != nil {
		return fmt.Errorf("cannot write %s: %w", o.out, err)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "signed %s: serial %d, %s, %s passed\n",
		text.Safe(o.out), serial, text.Count(len(draft.Files), "file"), text.Count(len(draft.Tests), "test"))
	return err
}

func checkDraft(cmd *cobra.Command, draft *bundle.Draft) error {
	if mistakes := draft.Diagnostics.Errors(); len(mistakes) > 0 {
		return fmt.Errorf("%w, so nothing was signed", reportErrors(cmd, mistakes))
	}
	printDiagnostics(cmd.ErrOrStderr(), draft.Diagnostics)
	if len(draft.Tests) == 0 {
		cmd.PrintErrln("warning: the global layer has no tests; they go in files named *.test.hcl, outside sites/")
	}
	policies, failures := map[string]*pdp.Policy{}, 0
	for site, compiled := range draft.Policies {
		policies[site] = pdp.New(compiled)
	}
	for _, test := range draft.Tests {
		if result := runTest(cmd, test, policies[test.Site]); !result.Passed {
			failures++
			fmt.Fprint(cmd.OutOrStdout(), result)
		}
	}
	if failures > 0 {
		return failedf("%s failed, so nothing was signed", text.Count(failures, "test"))
	}
	return nil
}

// write replaces a file in one step, since a site or a web server may be reading it.
func (o *buildOptions) write(cmd *cobra.Command, signed []byte) error {
	info, err := os.Stat(o.out)
	if errors.Is(err, fs.ErrNotExist) {
		return atomicfile.Write(o.out, signed, 0o644)
	} else if err != nil {
		return err
	} else if !info.Mode().IsRegular() {
		return errors.New("it is not a regular file")
	}
	_, notPrivate := bundle.ReadSigner(o.out)
	if _, notPublic := bundle.ReadKeys([]string{o.out}); notPrivate == nil || notPublic == nil {
		return errors.New("it is a key, and a key is never overwritten")
	}
	// What cannot be read as a bundle has no serial to fall behind.
	before, _ := (&bundle.Source{Path: o.out}).Fetch(cmd.Context())
	if old, err := bundle.Inspect(before); err == nil {
		if next, err := bundle.Inspect(signed); err == nil && old.Mark().Admits(next) != nil {
			cmd.PrintErrf("warning: %s had serial %d, and a site that took it will refuse this one; give a higher --serial\n", text.Safe(o.out), old.Serial)
		}
	}
	return atomicfile.Replace(o.out, signed)
}
