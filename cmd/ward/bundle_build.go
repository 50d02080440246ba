package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/mod/sumdb/note"

	"github.com/wardpolicy/ward/cmd/ward/internal/invariant"
	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/internal/support/files"
	"github.com/wardpolicy/ward/internal/support/text"
)

type buildOptions struct{ key, serial, out string }

func newBundleBuildCommand() *cobra.Command {
	var o buildOptions
	cmd := &cobra.Command{
		Use:   "build DIR --key KEY --serial N --out FILE",
		Short: "Check, test and prove a folder's global layer, and sign it",
		Long: `Check a folder's global layer, run the tests and prove the invariants that lie outside sites/, and
sign the layer if all is well. The bundle carries those invariants, but no tests and no site's files.`,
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
	err = draft.Check(func(test *policytest.Test, result policytest.Result) {
		printTestWarnings(cmd, test, result)
		findings += len(result.Warnings)
		if !result.Passed {
			fmt.Fprint(cmd.OutOrStdout(), result)
		}
	})
	if err == nil {
		err = proveDraft(cmd, draft)
	}
	if err != nil {
		return failedf("%v, so nothing was signed", err)
	}
	if err := refuseIfPedantic(cmd, findings); err != nil {
		return err
	}
	signed, err := sign(draft, serial, key)
	if err != nil {
		return failedf("%v", err)
	}
	if err := o.write(cmd, signed); err != nil {
		return fmt.Errorf("cannot write %s: %w", o.out, err)
	}
	summary := fmt.Sprintf("signed %s: serial %d, %s, %s passed",
		text.Safe(o.out), serial, text.Count(len(draft.Files), "file"), text.Count(len(draft.Tests), "test"))
	if draft.Alone != nil {
		summary += ", " + text.Count(len(model.Invariants(draft.Alone)), "invariant") + " proved"
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), summary)
	return err
}

// proveDraft fails unless the global layer keeps its invariants by itself. What fails only under
// a site's layer is a warning, so that no site can hold up the network.
func proveDraft(cmd *cobra.Command, draft *policytest.Draft) error {
	if draft.Alone == nil {
		return nil
	}
	alone := invariant.Prove(cmd.Context(), []*compiler.Policy{invariant.WithAnyDirectory(draft.Alone)}, nil).Unproved()
	for _, result := range alone {
		result.Site = "" // Its site is a stand-in.
		fmt.Fprint(cmd.OutOrStdout(), result)
	}
	if len(alone) > 0 {
		cmd.PrintErrln(`note: an invariant that rests on a site's own files must name that site, as in sites = ["ID"]`)
		return fmt.Errorf("%s cannot be proved of the global layer alone", text.Count(len(alone), "invariant"))
	}
	for _, result := range invariant.Prove(cmd.Context(), draft.AtSites, nil).Unproved() {
		cmd.PrintErrf("%s:%d: warning: at site %s, invariant %s is %s; \"ward prove\" says more\n",
			text.Safe(result.File), result.Line, text.Quote(result.Site), text.Quote(result.Name), result.Result)
	}
	return nil
}

func sign(draft *policytest.Draft, serial uint64, key note.Signer) ([]byte, error) {
	all, err := bundle.WithInvariants(draft.Files, draft.Invariants)
	if err != nil {
		return nil, err
	}
	return bundle.Sign(all, serial, time.Now(), key)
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
