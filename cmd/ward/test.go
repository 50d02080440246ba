package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

type testOptions struct {
	asJSON, coverage        bool
	pattern, min, junitFile string
	global                  globalOptions

	selected *regexp.Regexp
	least    float64
	junit    policytest.JUnit
	// warnings counts the undeclared names in the tests that have run.
	warnings int
}

func newTestCommand() *cobra.Command {
	var o testOptions
	cmd := &cobra.Command{
		Use:     "test [DIR]",
		Short:   "Run the tests in a policy folder's *.test.hcl files",
		Example: "  ward test policy --coverage\n  ward test policy --min 90 --junit report.xml",
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := o.validate(cmd); err != nil {
				return usageError(cmd, err)
			}
			return o.writeJUnit(o.run(cmd, args[0]))
		},
	}
	cmd.Flags().BoolVar(&o.asJSON, "json", false, "write each result as a line of JSON")
	cmd.Flags().StringVar(&o.pattern, "run", "", "run only the tests whose names match this `REGEXP`")
	cmd.Flags().BoolVar(&o.coverage, "coverage", false, "list the rules that never applied, or never decided, in a test")
	cmd.Flags().StringVar(&o.min, "min", "", "fail unless this `PERCENT` of the rules decide a test; implies --coverage")
	cmd.Flags().StringVar(&o.junitFile, "junit", "", "also write the results to this `FILE`, as JUnit XML")
	addPedanticFlag(cmd)
	o.global.addFlags(cmd)
	return takesPolicyFolder(cmd)
}

func (o *testOptions) validate(cmd *cobra.Command) (err error) {
	if o.selected, err = regexp.Compile(text.NFC(o.pattern)); err != nil {
		return fmt.Errorf("--run: %w", err)
	}
	if cmd.Flags().Changed("junit") && o.junitFile == "" {
		return errors.New("--junit is empty; fill it in or leave it out")
	}
	if cmd.Flags().Changed("min") {
		o.coverage = true
		if o.least, err = strconv.ParseFloat(strings.TrimSuffix(o.min, "%"), 64); err != nil || !(o.least >= 0 && o.least <= 100) {
			return fmt.Errorf("--min is a percentage from 0 to 100, not %s", text.Quote(o.min))
		}
	}
	return nil
}

func (o *testOptions) run(cmd *cobra.Command, dir string) error {
	folder, err := compileFolder(dir, &o.global)
	if err != nil {
		return err
	}
	if mistakes := folder.diagnostics.Errors(); len(mistakes) > 0 {
		err := reportErrors(cmd, mistakes)
		o.junit.AddError(err, mistakes.Error())
		return err
	}
	notices := folder.diagnostics.Notices()
	printDiagnostics(cmd.ErrOrStderr(), slices.Concat(folder.unread.Warnings(), notices))
	coverage := policytest.NewCoverage(folder.policies)
	coverage.LocalOnly = o.global.location != ""
	ran, failures, err := o.runTests(cmd, folder, coverage)
	switch {
	case err != nil:
		return err
	case len(folder.tests)+folder.invariants == 0:
		return failedf("no tests found in %s: they are test blocks, in files named *.test.hcl", dir)
	case ran == 0 && (len(folder.tests) > 0 || o.pattern != ""):
		return failedf("no tests match --run %s", text.Quote(o.selected.String()))
	}
	if folder.invariants > 0 {
		o.noteInvariants(cmd, folder.invariants)
	}
	if !o.asJSON {
		fmt.Fprintf(cmd.OutOrStdout(), "%d passed, %d failed\n", ran-failures, failures)
	}
	if failures > 0 {
		err = failedf("%s failed", text.Count(failures, "test"))
	} else {
		err = refuseIfPedantic(cmd, len(notices)+o.warnings)
	}
	if !o.coverage {
		return err
	}
	if ran < len(folder.tests) {
		cmd.PrintErrf("note: the coverage is of the %d of %d tests that --run picks\n", ran, len(folder.tests))
	}
	return errors.Join(err, o.reportCoverage(cmd, coverage.Report()))
}

// noteInvariants keeps a run that passes from being taken for a proof.
func (o *testOptions) noteInvariants(cmd *cobra.Command, invariants int) {
	out := cmd.OutOrStdout()
	if o.asJSON {
		out = cmd.ErrOrStderr()
	}
	fmt.Fprintf(out, "%s left to \"ward prove\"\n", text.Count(invariants, "invariant"))
}

func (o *testOptions) runTests(cmd *cobra.Command, folder *compiledFolder, coverage *policytest.Coverage) (ran, failures int, _ error) {
	policies := map[string]*pdp.Policy{}
	for _, test := range folder.tests {
		if !o.selected.MatchString(test.Name) {
			continue
		}
		if policies[test.Site] == nil {
			policies[test.Site] = pdp.New(folder.policies[test.Site])
		}
		result := test.Run(policies[test.Site])
		printTestWarnings(cmd, test, result)
		o.warnings += len(result.Warnings)
		ran++
		if !result.Passed {
			failures++
		}
		o.junit.Add(result)
		if o.coverage {
			coverage.Add(test, result)
		}
		if err := printResult(cmd.OutOrStdout(), result, o.asJSON); err != nil {
			return ran, failures, err
		}
	}
	return ran, failures, nil
}

func (o *testOptions) reportCoverage(cmd *cobra.Command, report policytest.Report) (err error) {
	write := report.WriteText
	if o.asJSON {
		write = report.WriteJSON
	}
	if err := write(cmd.OutOrStdout()); err != nil || o.min == "" {
		return err
	}
	var gaps strings.Builder
	if !report.Reaches(o.least) {
		err = failedf("the coverage is %g%%, below --min %g", report.Percent, o.least)
		_ = report.WriteText(&gaps) // A builder cannot fail.
	}
	o.junit.AddCheck("coverage", err, gaps.String())
	return err
}

// writeJUnit writes a report however the run ended, so that CI never reads an old one.
func (o *testOptions) writeJUnit(outcome error) error {
	if o.junitFile == "" {
		return outcome
	}
	if outcome != nil && o.junit.Failures+o.junit.Errors == 0 {
		o.junit.AddError(outcome, "")
	}
	content, err := o.junit.XML()
	if err == nil {
		err = os.WriteFile(o.junitFile, content, 0o644)
	}
	if err != nil && outcome != nil {
		return fmt.Errorf("%v\n--junit: %w", outcome, err)
	} else if err != nil {
		return fmt.Errorf("--junit: %w", err)
	}
	return outcome
}

func printTestWarnings(cmd *cobra.Command, test *policytest.Test, result policytest.Result) {
	for _, warning := range result.Warnings {
		cmd.PrintErrf("%s: warning: %s\n", test.Span, warning)
	}
}

func printResult(w io.Writer, result fmt.Stringer, asJSON bool) error {
	if asJSON {
		return text.WriteJSONLine(w, result)
	}
	_, err := io.WriteString(w, result.String())
	return err
}
