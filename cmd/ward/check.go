package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

func newCheckCommand() *cobra.Command {
	var asJSON, strict, deep bool
	var global globalOptions
	cmd := &cobra.Command{
		Use:   "check [DIR]",
		Short: "Report every error, warning and notice in a policy folder",
		RunE: func(cmd *cobra.Command, args []string) error {
			folder, err := compileFolder(args[0], &global)
			if err != nil {
				return err
			}
			folder.diagnostics = slices.Concat(folder.diagnostics, policytest.Undeclared(folder.tests, folder.policies)).Sorted()
			leftOpen := ""
			if deep {
				leftOpen, err = folder.review(cmd, global.location != "")
				if err != nil {
					return err
				}
			}
			if asJSON {
				for _, d := range folder.diagnostics {
					if err := text.WriteJSONLine(cmd.OutOrStdout(), d); err != nil {
						return err
					}
				}
			} else {
				printDiagnostics(cmd.ErrOrStderr(), folder.diagnostics)
			}
			cmd.PrintErr(leftOpen)
			errors := len(folder.diagnostics.Errors())
			warnings, notices := len(folder.diagnostics.Warnings()), len(folder.diagnostics.Notices())
			if isPedantic(cmd) && len(folder.diagnostics) > 0 {
				return failedf("the policy has %s, %s and %s", text.Count(errors, "error"), text.Count(warnings, "warning"), text.Count(notices, "notice"))
			}
			if errors > 0 || strict && warnings > 0 {
				return failedf("the policy has %s and %s", text.Count(errors, "error"), text.Count(warnings, "warning"))
			}
			if !asJSON {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), folder.summary(warnings, notices))
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "write each finding as a line of JSON")
	cmd.Flags().BoolVar(&strict, "strict", false, "fail on warnings too")
	cmd.Flags().BoolVar(&deep, "deep", false, "also prove which rules never apply, never decide or are redundant, and which conditions always hold")
	cmd.Flags().Bool("pedantic", false, "fail on warnings and notices too")
	global.addFlags(cmd)
	return takesPolicyFolder(cmd)
}

// compiledFolder is every site's policy, and the tests.
type compiledFolder struct {
	parsed                   *dsl.Folder
	policies                 map[string]*compiler.Policy
	tests                    []*policytest.Test
	sites, rules, invariants int
	diagnostics              dsl.Diagnostics
	// unread are those about files that are unexpectedly read or passed over.
	unread dsl.Diagnostics
}

func compileFolder(dir string, global *globalOptions) (*compiledFolder, error) {
	folder, siteProblems, err := global.readWhole(dir)
	if err != nil {
		return nil, err
	}
	sites := len(folder.Sites)
	reviewed, err := policytest.Review(context.Background(), folder)
	if err != nil {
		return nil, err
	}
	if whole := wholeFolderOf(dir); reviewed.Policies == nil && whole != "" {
		return nil, failedf("%s is one site's layer, and does not compile alone; give the whole folder, %s", dir, whole)
	}
	diagnostics := slices.DeleteFunc(slices.Concat(reviewed.Diagnostics, siteProblems), global.isPublished)
	out := &compiledFolder{parsed: folder, policies: reviewed.Policies, sites: sites, unread: folder.Diagnostics, tests: reviewed.Tests, diagnostics: diagnostics.Sorted()}
	for _, file := range folder.Files() {
		out.rules += file.Rules
		out.invariants += len(slices.Collect(syntax.Invariants(file)))
	}
	return out, nil
}

// wholeFolderOf returns the policy folder in which dir is sites/ID, or "".
func wholeFolderOf(dir string) string {
	path, _ := filepath.Abs(dir)
	whole := filepath.Join(dir, "..", "..")
	if _, err := os.Stat(filepath.Join(whole, "global")); err != nil || filepath.Base(filepath.Dir(path)) != "sites" {
		return ""
	}
	return whole
}

func (f *compiledFolder) summary(warnings, notices int) string {
	summary := fmt.Sprintf("ok: %s, %s, %s", text.Count(f.sites, "site"), text.Count(f.rules, "rule"), text.Count(len(f.tests), "test"))
	if f.invariants > 0 {
		summary += ", " + text.Count(f.invariants, "invariant")
	}
	if warnings > 0 {
		summary += ", " + text.Count(warnings, "warning")
	}
	if notices > 0 {
		summary += ", " + text.Count(notices, "notice")
	}
	return summary
}
