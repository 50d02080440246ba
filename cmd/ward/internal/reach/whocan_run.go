package reach

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// WhoCan answers requests, and prints the answers.
type WhoCan struct {
	Site *Site
	// At is the time of each request that gives none.
	At time.Time
	// Assumed are attributes of every user whose entry lacks them.
	Assumed access.Attributes
	// Reverse asks what each request's subject may do.
	Reverse, JSON bool
	// Source names the requests' file in messages.
	Source string

	Results, Warnings io.Writer

	warned map[string]bool
}

// question is a case being answered.
type question struct {
	jsonin.Case
	// number counts from 1 if there are several, and is otherwise 0.
	number int
	out    printer
}

// Answer goes on past an invalid request, and then fails. It stops at a malformed one.
func (r *WhoCan) Answer(cases iter.Seq2[jsonin.Case, error]) (answered int, _ error) {
	r.warned = map[string]bool{}
	out := bufio.NewWriter(r.Results)
	next, stop := iter.Pull2(cases)
	defer stop()
	var invalid []error
	c, err, more := next()
	for more && err == nil {
		q := question{Case: c, out: printer{out}}
		answered++
		c, err, more = next()
		if more || answered > 1 {
			q.number = answered
		}
		if fault := r.answer(q); fault != nil && len(invalid) < 20 {
			invalid = append(invalid, fmt.Errorf("%sthe request cannot be answered: %w", r.place(q), fault))
		}
		if err := out.Flush(); err != nil {
			return answered, fmt.Errorf("cannot write the results: %w", err)
		}
	}
	return answered, errors.Join(append(invalid, err)...)
}

func (r *WhoCan) place(q question) string {
	if q.Line == 0 {
		return ""
	}
	return fmt.Sprintf("%s:%d: ", r.Source, q.Line)
}

// warn says each thing once.
func (r *WhoCan) warn(q question, message string) {
	if !r.warned[message] && len(r.warned) < 100 {
		r.warned[message] = true
		printer{r.Warnings}.line(0, "%swarning: %s", r.place(q), message)
	}
}

func (r *WhoCan) answer(q question) error {
	if q.Role != nil {
		return errors.New("it is about a function role; ask about each operation that the role needs")
	}
	if q.Invalid != "" {
		return errors.New(q.Invalid)
	}
	if q.Time.IsZero() {
		q.Time = r.At
	}
	if !r.Reverse {
		if len(q.Request.Subject.Attributes) > 0 {
			r.warn(q, "the subject is ignored, with its attributes; --attr subject.NAME=VALUE assumes one for every user")
		}
		q.Request.Subject = access.Subject{Attributes: r.Assumed}
	}
	for _, ignored := range r.Site.policy.Compiled().Ignored(q.Request) {
		r.warn(q, ignored.String())
	}
	if r.Reverse {
		return r.operations(q)
	}
	return r.subjects(q)
}

func (r *WhoCan) heading(q question, asked string) {
	name := ""
	if q.Name != "" {
		name = " (" + q.Name + ")"
	}
	q.out.line(0, "%s %s/%s at site %s, %s%s", asked, q.Request.Resource.Type, q.Request.Resource.ID, r.Site.policy.Site(), q.Time.UTC().Format(time.RFC3339), name)
}

func (r *WhoCan) subjects(q question) error {
	users, err := r.Site.Users(q.Request, r.Assumed, q.Time)
	if err != nil {
		return err
	}
	for _, group := range users.Unjudged {
		hint := ""
		if strings.HasSuffix(group.Why, "is required but absent") {
			hint = "; the directory lacks it, and --attr subject.NAME=VALUE assumes a value"
		}
		r.warn(q, fmt.Sprintf("%s cannot be judged (%s): %s%s", text.Count(len(group.Users), "user"), text.List(group.Users), group.Why, hint))
	}
	outsiders, err := r.Site.Outsiders(q.Request, q.Time)
	if err != nil {
		return err
	}
	var caveat string
	if names := slices.DeleteFunc(outsiders.Unstated, func(name string) bool { return r.Assumed[name] != nil }); len(names) > 0 {
		caveat = "own request could change this with what the directory leaves out: subject." + strings.Join(names, ", subject.")
	}
	if r.JSON {
		if caveat != "" {
			r.warn(q, "a user's "+caveat)
		}
		for _, user := range users.Permitted {
			_ = text.WriteJSONLine(q.out, struct { // The writer keeps its error.
				Permitted
				Request int `json:"request,omitempty"`
			}{user, q.number})
		}
		return nil
	}
	r.heading(q, "Who can "+q.Request.Operation)
	q.out.users(users)
	if caveat != "" {
		q.out.line(4, "A user's %s", caveat)
	}
	q.out.outsiders(outsiders)
	return nil
}

func (r *WhoCan) operations(q question) error {
	all, err := r.Site.Operations(q.Request, q.Time)
	if err != nil {
		return err
	}
	subject, policy := q.Request.Subject, r.Site.policy.Compiled()
	if policy.Users[text.NFC(subject.ID)] == nil && len(policy.Users) > 0 && cmp.Or(subject.Organisation, policy.Site) == policy.Site && len(subject.Roles) == 0 {
		r.warn(q, text.Quote(subject.ID)+" is not in the directory, and is given no roles")
	}
	if !r.JSON {
		r.heading(q, "What "+subject.ID+" can do to")
	}
	width := widest(all, func(o Operation) string { return o.Operation })
	for _, o := range all {
		switch {
		case !r.JSON:
			q.out.decision(2, o.Operation, width, o.Decision)
		case o.Decision.Allowed:
			_ = text.WriteJSONLine(q.out, struct { // The writer keeps its error.
				Operation
				Request int `json:"request,omitempty"`
			}{o, q.number})
		case o.Decision.Error != "":
			r.warn(q, fmt.Sprintf("operation %s cannot be judged: %s", text.Quote(o.Operation), o.Decision.Error))
		}
	}
	return nil
}
