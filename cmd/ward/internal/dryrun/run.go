// Package dryrun decides requests from a file or from flags, or makes their filters, and prints the results.
package dryrun

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/parallel"
	"github.com/wardpolicy/ward/internal/support/quickjson"
	"github.com/wardpolicy/ward/internal/support/text"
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

	// instead, if set, answers each case in place of a decision.
	instead func(*answer, jsonin.Case)

	tally  Tally
	warned map[string]bool
	// warnedEnough is set once no more warnings will be shown.
	warnedEnough atomic.Bool
}

// Tally counts a run's decisions. FirstAllowed and FirstDenied are line numbers.
type Tally struct {
	Allowed, Denied           int
	FirstAllowed, FirstDenied int
}

// answer is all that comes of one case. It is made on any goroutine, and reported in order.
type answer struct {
	line    int
	allowed bool
	printed []byte
	ignored []model.Ignored
	// err is why it cannot be printed.
	err error
}

// Decide prints the result of one case.
func (r *Run) Decide(c jsonin.Case) (Tally, error) {
	err := r.report(r.Results, r.answer(c))
	return r.tally, err
}

// DecideAll prints a result for each request in a file, in order, and stops at the first
// error. Whenever it has to wait for more of the file, all results so far are printed.
func (r *Run) DecideAll(file io.Reader) (Tally, error) {
	out := bufio.NewWriterSize(r.Results, 64<<10)
	answers := parallel.NewMap(func(frame jsonin.Frame) (answer, error) {
		c, err := frame.Case()
		if err != nil {
			return answer{}, err
		}
		return r.answer(c), nil
	}, func(a answer) error { return r.report(out, a) })

	in := readAhead(file, func() error {
		err := answers.Flush()
		_ = out.Flush() // The writer keeps the error for its next use.
		return err
	})
	defer in.stop()
	var unread error
	for frame, err := range jsonin.Frames(r.Source, in) {
		unread = err
		if err != nil || answers.Add(frame, frame.Size()) != nil {
			break
		}
	}
	err := cmp.Or(answers.Flush(), unread, out.Flush())
	return r.tally, err
}

func (r *Run) answer(c jsonin.Case) answer {
	if c.Time.IsZero() {
		c.Time = r.At
	}
	a := answer{line: c.Line}
	switch {
	case r.instead != nil:
		r.instead(&a, c)
	case c.Role != nil:
		r.answerRole(&a, c)
	default:
		r.answerRequest(&a, c)
	}
	return a
}

func (r *Run) report(to io.Writer, a answer) error {
	r.warn(a.line, a.ignored)
	if a.err == nil {
		_, a.err = to.Write(a.printed)
	}
	if a.err != nil {
		return fmt.Errorf("cannot write the results: %w", a.err)
	}
	count, first := &r.tally.Denied, &r.tally.FirstDenied
	if a.allowed {
		count, first = &r.tally.Allowed, &r.tally.FirstAllowed
	}
	*count++
	if *count == 1 {
		*first = a.line
	}
	return nil
}

func (r *Run) answerRequest(a *answer, c jsonin.Case) {
	r.noteIgnored(a, c.Request)
	decision, explanation := r.decide(c, c.Request)
	a.allowed = decision.Allowed
	if r.JSON {
		a.printed, a.err = result{c.Name, decision, explanation}.encode()
		return
	}
	request := &c.Request
	what := request.Subject.ID + ": " + request.Operation + " " + request.Resource.Type + "/" + request.Resource.ID
	a.printed = []byte(section(what, c.Name, describe(decision, explanation)))
}

// result is an access.Decision with what a dry run adds to it.
type result struct {
	Name string `json:"name,omitempty"`
	access.Decision
	Explanation *pdp.Explanation `json:"explanation,omitempty"`
}

func (r result) encode() ([]byte, error) {
	w := quickjson.Writer{Bytes: make([]byte, 0, 128)}
	w.Raw("{")
	if r.Name != "" {
		w.Field(`"name":`, r.Name)
		w.Raw(",")
	}
	w.DecisionFields(&r.Decision)
	w.Raw("}\n")
	if w.GaveUp || r.Explanation != nil {
		return jsonLine(r)
	}
	return w.Bytes, nil
}

func jsonLine(value any) ([]byte, error) {
	var line bytes.Buffer
	err := text.WriteJSONLine(&line, value)
	return line.Bytes(), err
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

func (r *Run) noteIgnored(a *answer, request access.Request) {
	if !r.warnedEnough.Load() {
		a.ignored = append(a.ignored, r.Policy.Compiled().Ignored(request)...)
	}
}

// warn says each thing once, and stops before it would fill the screen or memory.
func (r *Run) warn(line int, ignored []model.Ignored) {
	const most = 100
	if r.warnedEnough.Load() {
		return
	}
	if r.warned == nil {
		r.warned = map[string]bool{}
	}
	for _, warning := range ignored {
		if r.warned[warning.What] {
			continue
		}
		r.warned[warning.What] = true
		if len(r.warned) > most {
			fmt.Fprintln(r.Warnings, "warning: more names are undeclared; they are not listed")
			r.warnedEnough.Store(true)
			return
		}
		if line > 0 {
			fmt.Fprintf(r.Warnings, "%s:%d: ", text.Safe(r.Source), line)
		}
		fmt.Fprintln(r.Warnings, "warning:", text.Safe(warning.String()))
	}
}
