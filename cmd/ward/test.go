package main

import (
	"fmt"
	"io"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/internal/policytest"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/pdp"
)

func newTestCommand() *cobra.Command {
	var asJSON bool
	var pattern string
	var global globalOptions
	cmd := &cobra.Command{
		Use:   "test DIR",
		Short: "Run the tests in a policy folder's *.test.hcl files",
		RunE: func(cmd *cobra.Command, args []string) error {
			selected, err := regexp.Compile(text.NFC(pattern))
			if err != nil {
				return usageError(cmd, fmt.Errorf("--run: %w", err))
			}
			folder, err := compileFolder(args[0], &global)
			if err != nil {
				return err
			}
			if errors := folder.diagnostics.Errors(); len(errors) > 0 {
				return reportErrors(cmd, errors)
			}
			printDiagnostics(cmd.ErrOrStderr(), folder.unread)
			if len(folder.tests) == 0 {
				return failedf("no tests found in %s: they are test blocks, in files named *.test.hcl", args[0])
			}
			return runTests(cmd, folder, selected, asJSON)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "write each result as a line of JSON")
	cmd.Flags().StringVar(&pattern, "run", "", "run only the tests whose names match this `REGEXP`")
	global.addFlags(cmd)
	return takesPolicyFolder(cmd)
}

func runTests(cmd *cobra.Command, folder *compiledFolder, selected *regexp.Regexp, asJSON bool) error {
	policies := map[string]*pdp.Policy{}
	ran, failures := 0, 0
	for _, test := range folder.tests {
		if !selected.MatchString(test.Name) {
			continue
		}
		if policies[test.Site] == nil {
			policies[test.Site] = pdp.New(folder.policies[test.Site])
		}
		result := runTest(cmd, test, policies[test.Site])
		if ran++; !result.Passed {
			failures++
		}
		if err := printResult(cmd.OutOrStdout(), result, asJSON); err != nil {
			return err
		}
	}
	if ran == 0 {
		return failedf("no tests match --run %s", text.Quote(selected.String()))
	}
	if !asJSON {
		fmt.Fprintf(cmd.OutOrStdout(), "%d passed, %d failed\n", ran-failures, failures)
	}
	if failures > 0 {
		return failedf("%s failed", text.Count(failures, "test"))
	}
	return nil
}

func runTest(cmd *cobra.Command, test *policytest.Test, policy *pdp.Policy) policytest.Result {
	result := test.Run(policy)
	for _, warning := range result.Warnings {
		cmd.PrintErrf("%s: warning: %s\n", test.Span, warning)
	}
	return result
}

func printResult(w io.Writer, result policytest.Result, asJSON bool) error {
	if asJSON {
		return text.WriteJSONLine(w, result)
	}
	_, err := io.WriteString(w, result.String())
	return err
}
