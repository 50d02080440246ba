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
		r.warn(c)
		decision, explanation := r.decide(c)
		count, first := &tally.Denied, &tally.FirstDenied
		if decision.Allowed {
			count, first = &tally.Allowed, &tally.FirstAllowed
		}
		if *count++; *count == 1 {
			*first = c.Line
		}
		if err := r.print(c, decision, explanation); err != nil {
			return tally, fmt.Errorf("cannot write the results: %w", err)
		}
	}
	return tally, nil
}

func (r *Run) decide(c jsonin.Case) (access.Decision, *pdp.Explanation) {
	if c.Time.IsZero() {
		c.Time = r.At
	}
	if c.Invalid != "" {
		return access.Decision{Reason: access.ReasonInvalidRequest, Error: c.Invalid}, nil
	}
	if r.Explain {
		explanation := r.Policy.Explain(c.Request, c.Time, r.Grants)
		return explanation.Decision, explanation
	}
	return r.Policy.DecideAt(c.Request, c.Time, r.Grants), nil
}

func (r *Run) print(c jsonin.Case, decision access.Decision, explanation *pdp.Explanation) error {
	if r.JSON {
		return text.WriteJSONLine(r.Results, struct {
			Name string `json:"name,omitempty"`
			access.Decision
			Explanation *pdp.Explanation `json:"explanation,omitempty"`
		}{c.Name, decision, explanation})
	}
	request := &c.Request
	heading := fmt.Sprintf("%s: %s %s/%s", request.Subject.ID, request.Operation, request.Resource.Type, request.Resource.ID)
	if c.Name != "" {
		heading += " (" + c.Name + ")"
	}
	body := explain.Summary(decision)
	if explanation != nil {
		body += explanation.Details()
	}
	body = "  " + strings.ReplaceAll(strings.TrimSuffix(body, "\n"), "\n", "\n  ")
	_, err := fmt.Fprintf(r.Results, "%s\n%s\n", text.Safe(text.Shorten(heading, 400)), body)
	return err
}

// warn says each thing once, and stops before it would fill the screen or memory.
func (r *Run) warn(c jsonin.Case) {
	const most = 100
	if len(r.warned) > most {
		return
	}
	if r.warned == nil {
		r.warned = map[string]bool{}
	}
	for _, warning := range r.Policy.Ignored(c.Request) {
		if r.warned[warning] {
			continue
		}
		if r.warned[warning] = true; len(r.warned) > most {
			fmt.Fprintln(r.Warnings, "warning: more names are undeclared; they are not listed")
			return
		}
		if c.Line > 0 {
			fmt.Fprintf(r.Warnings, "%s:%d: ", text.Safe(r.Source), c.Line)
		}
		fmt.Fprintln(r.Warnings, "warning:", text.Safe(warning))
	}
}
