package lsp

import (
	"context"
	"fmt"
	"strings"

	"github.com/sourcegraph/jsonrpc2"

	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

// runTestCommand takes the URI of a test file, and the name of a test or of one case.
const runTestCommand = "ward.runTest"

// runnable is a test block or a case block, with the headers of the tests that it stands for.
type runnable struct {
	name   string
	header diag.Span
	covers map[diag.Span]bool
}

func runnablesOf(test *syntax.Block) []runnable {
	all := []runnable{{test.Label, test.Span, map[diag.Span]bool{test.Span: true}}}
	for _, row := range test.Blocks {
		if row.Type == "case" {
			all[0].covers[row.Span] = true
			all = append(all, runnable{test.Label + ": " + row.Label, row.Span, map[diag.Span]bool{row.Span: true}})
		}
	}
	return all
}

func (s *server) runnables(uri string) (v *view, found []runnable) {
	v, file := s.viewOf(uri)
	if file == nil {
		return nil, nil
	}
	for _, chunk := range file.Chunks {
		for _, block := range chunk.Readable().Blocks {
			if block.Type == "test" {
				found = append(found, runnablesOf(block)...)
			}
		}
	}
	return v, found
}

func (s *server) lenses(_ context.Context, params documentParams) ([]codeLens, error) {
	lenses := []codeLens{}
	v, all := s.runnables(params.TextDocument.URI)
	for _, r := range all {
		title := "Run test"
		if cases := len(r.covers) - 1; cases > 0 {
			title = "Run " + text.Count(cases, "case")
		}
		lenses = append(lenses, codeLens{v.location(v.locate(r.header)).Range, command{title, runTestCommand, []string{params.TextDocument.URI, r.name}}})
	}
	return lenses, nil
}

// execute runs tests on the text as it stands. It shows a line for the outcome, and leaves each
// failure's explanation on its test as a diagnostic, until the next edit.
func (s *server) execute(ctx context.Context, params command) ([]policytest.Result, error) {
	if params.Command != runTestCommand || len(params.Arguments) != 2 {
		return nil, &jsonrpc2.Error{Code: jsonrpc2.CodeInvalidParams, Message: "the only command is " + runTestCommand + ", which takes a file's URI and a test's name"}
	}
	s.refresh()
	v, all := s.runnables(params.Arguments[0])
	for _, r := range all {
		if r.name == params.Arguments[1] {
			return s.run(ctx, v, r)
		}
	}
	return nil, fmt.Errorf("this file has no test %s", text.Quote(params.Arguments[1]))
}

func (s *server) run(ctx context.Context, v *view, r runnable) (results []policytest.Result, _ error) {
	checked, err := v.Check(ctx)
	if err != nil {
		return nil, err
	}
	if mistakes := checked.Diagnostics.Errors(); len(mistakes) > 0 {
		s.notify("window/showMessage", showMessageParams{severityError, "the test cannot run: " + describeErrors(mistakes)})
		return nil, nil
	}
	if v.testedAt != v.Version() {
		v.failures, v.testedAt = map[[2]string]diag.Diagnostic{}, v.Version()
	}
	var failures []string
	runner := newRunner(checked.Reviewed)
	for _, test := range checked.Tests {
		if !r.covers[test.Span] {
			continue
		}
		result, key := runner.run(test), [2]string{test.Span.File.Name, test.Name}
		results = append(results, result)
		delete(v.failures, key)
		if !result.Passed {
			message := "FAIL " + test.Name + ": " + strings.Join(result.Failures, "; ")
			failures = append(failures, text.Safe(message))
			v.failures[key] = diag.Diagnostic{Span: test.Span, Message: message, Hint: result.Explanation.String()}
		}
	}
	v.shown = notShown
	outcome := showMessageParams{severityInformation, fmt.Sprintf("%s: %d passed, %d failed", text.Safe(r.name), len(results)-len(failures), len(failures))}
	if len(failures) > 0 {
		outcome = showMessageParams{severityError, outcome.Message + ". " + failures[0]}
	}
	s.notify("window/showMessage", outcome)
	return results, nil
}

func describeErrors(mistakes diag.List) string {
	return fmt.Sprintf("the policy has %s. The first is %s", text.Count(len(mistakes), "error"), describe(mistakes[0]))
}

// describe puts a diagnostic on one line.
func describe(d diag.Diagnostic) string {
	if d.Span.File.Text == "" {
		return text.Safe(strings.TrimPrefix(d.Span.File.Name+": "+d.Message, ": "))
	}
	return fmt.Sprintf("%s: %s", d.Span, text.Safe(d.Message))
}

// runner runs the tests of a folder without errors. It indexes a site's policy when that is first needed.
type runner struct {
	*policytest.Reviewed
	indexed map[string]*pdp.Policy
}

func newRunner(folder *policytest.Reviewed) runner { return runner{folder, map[string]*pdp.Policy{}} }

func (r runner) run(test *policytest.Test) policytest.Result {
	if r.indexed[test.Site] == nil {
		r.indexed[test.Site] = pdp.New(r.Policies[test.Site])
	}
	return test.Run(r.indexed[test.Site])
}
