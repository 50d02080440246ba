// Package dryrun decides requests from a file or from flags, and prints the results.
package dryrun

import (
	"fmt"
	"io"
	"iter"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/explain"
	"github.com/wardpolicy/ward/internal/jsonin"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Run is one dry run.
type Run struct {
	Policy *pdp.Policy
	Grants *pdp.Grants
	// At is the time of each request that gives none.
	At      time.Time
	Explain bool
	JSON    bool
	// Source names the requests' file in warnings.
	Source string

	Results, Warnings io.Writer
	warned            map[string]bool
}

// Tally counts a run's decisions. FirstAllowed and FirstDenied are line numbers.
type Tally struct {
	Allowed, Denied           int
	FirstAllowed, FirstDenied int
}

// Decide prints a result for each case as it comes, and stops at the first error.
func (r *Run) Decide(cases iter.Seq2[jsonin.Case, error]) (tally Tally, err error) {
	for c, err := range cases {
		if err != nil {
			return tally, err
		}
		if c.Time.IsZero() {
			c.Time = r.At
		}
		answer := r.answerRequest
		if c.Role != nil {
			answer = r.answerRole
		}
		allowed, err := answer(c)
		if err != nil {
			return tally, fmt.Errorf("cannot write the results: %w", err)
		}
		count, first := &tally.Denied, &tally.FirstDenied
		if allowed {
			count, first = &tally.Allowed, &tally.FirstAllowed
		}
		if *count++; *count == 1 {
			*first = c.Line
		}
	}
	return tally, nil
}

func (r *Run) answerRequest(c jsonin.Case) (allowed bool, err error) {
	r.warn(c.Line, c.Request)
	decision, explanation := r.decide(c, c.Request)
	if r.JSON {
		return decision.Allowed, text.WriteJSONLine(r.Results, struct {
			Name string `json:"name,omitempty"`
			access.Decision
			Explanation *pdp.Explanation `json:"explanation,omitempty"`
		}{c.Name, decision, explanation})
	}
	request := &c.Request
	what := fmt.Sprintf("%s: %s %s/%s", request.Subject.ID, request.Operation, request.Resource.Type, request.Resource.ID)
	_, err = io.WriteString(r.Results, section(what, c.Name, describe(decision, explanation)))
	return decision.Allowed, err
}

func (r *Run) decide(c jsonin.Case, request access.Request) (access.Decision, *pdp.Explanation) {
	if c.Invalid != "" {
		return access.Decision{Reason: access.ReasonInvalidRequest, Error: c.Invalid}, nil
	}
	if r.Explain {
		explanation := r.Policy.Explain(request, c.Time, r.Grants)
		return explanation.Decision, explanation
	}
	return r.Policy.DecideAt(request, c.Time, r.Grants), nil
}

func describe(decision access.Decision, explanation *pdp.Explanation) string {
	if explanation == nil {
		return explain.Summary(decision)
	}
	return explain.Summary(decision) + explanation.Details()
}

// section indents a body, which is safe to print, under a heading.
func section(heading, name, body string) string {
	if name != "" {
		heading += " (" + name + ")"
	}
	return text.Safe(text.Shorten(heading, 400)) + "\n  " + strings.ReplaceAll(strings.TrimSuffix(body, "\n"), "\n", "\n  ") + "\n"
}

// warn says each thing once, and stops before it would fill the screen or memory.
func (r *Run) warn(line int, request access.Request) {
	const most = 100
	if len(r.warned) > most {
		return
	}
	if r.warned == nil {
		r.warned = map[string]bool{}
	}
	for _, warning := range r.Policy.Compiled().Ignored(request) {
		if r.warned[warning.What] {
			continue
		}
		if r.warned[warning.What] = true; len(r.warned) > most {
			fmt.Fprintln(r.Warnings, "warning: more names are undeclared; they are not listed")
			return
		}
		if line > 0 {
			fmt.Fprintf(r.Warnings, "%s:%d: ", text.Safe(r.Source), line)
		}
		fmt.Fprintln(r.Warnings, "warning:", text.Safe(warning.String()))
	}
}
