package policytest

import (
	"fmt"
	"strings"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Result is what came of a test.
type Result struct {
	Name     string          `json:"name"`
	File     string          `json:"file"`
	Line     int             `json:"line"`
	Site     string          `json:"site"`
	Passed   bool            `json:"passed"`
	Failures []string        `json:"failures,omitempty"`
	Decision access.Decision `json:"decision"`
	// Explanation is set if the test failed.
	Explanation *pdp.Explanation `json:"explanation,omitempty"`
	Warnings    []string         `json:"warnings,omitempty"`
}

// Run decides the test's request under the policy of the test's site.
func (t *Test) Run(policy *pdp.Policy) Result {
	result := Result{
		Name: t.Name, File: t.Span.File.Name, Line: t.Span.Line(), Site: t.Site,
		Decision: policy.DecideAt(t.request, t.time, t.grants),
	}
	for _, ignored := range policy.Compiled().Ignored(t.request) {
		result.Warnings = append(result.Warnings, ignored.String())
	}
	result.Failures = t.expect.unmet(result.Decision, policy.About(t.request.Resource))
	result.Passed = len(result.Failures) == 0
	if !result.Passed {
		result.Explanation = policy.Explain(t.request, t.time, t.grants)
	}
	return result
}

// String prints a line for a pass, and the explanation for a failure.
func (r Result) String() string {
	if r.Passed {
		return "ok    " + text.Safe(r.Name) + "\n"
	}
	lines := []string{text.Safe(fmt.Sprintf("FAIL  %s (%s:%d)", r.Name, r.File, r.Line))}
	for _, failure := range r.Failures {
		lines = append(lines, text.Safe(failure))
	}
	lines = append(lines, strings.Split(strings.TrimSuffix(r.Explanation.String(), "\n"), "\n")...)
	return strings.Join(lines, "\n      ") + "\n"
}
