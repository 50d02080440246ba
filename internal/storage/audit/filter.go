package audit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Filter picks records. A field that is not set matches any, and all others must match.
type Filter struct {
	Kinds      []Kind
	ID, Caller string
	// Subject is who asked, or a grant's giver or named receiver.
	Subject string
	// Resource is TYPE/ID, or an id of any type.
	Resource string
	// Since is included and Until is not.
	Since, Until time.Time
	Allowed      *bool
	Levels       []int
	// Obligation is an action.
	Obligation string
}

// ErrUnreadable is matched by the error for a line that is no record. Reading can
// go on after it.
var ErrUnreadable = errors.New("cannot read this record")

// Entry is a record, with its line as it is stored.
type Entry struct {
	*Record
	Line []byte
}

// Select yields the matching records, oldest first. It does not check the chain.
func (f Filter) Select(ctx context.Context, log Reader) iter.Seq2[Entry, error] {
	for _, s := range []*string{&f.Subject, &f.Resource, &f.Obligation} {
		*s = text.NFC(*s)
	}
	needles := f.needles()
	return func(yield func(Entry, error) bool) {
		for line, err := range log.Lines(ctx) {
			if err != nil {
				yield(Entry{}, err)
				return
			}
			var record *Record
			if _, err = split(line.Bytes); err == nil {
				if slices.ContainsFunc(needles, func(needle []byte) bool { return !bytes.Contains(line.Bytes, needle) }) {
					continue
				}
				record, err = Parse(line.Bytes)
			}
			if err != nil {
				err = fmt.Errorf("%s: %w: %v", line.Place(), ErrUnreadable, err)
			} else if !f.matches(record) {
				continue
			}
			if !yield(Entry{record, line.Bytes}, err) {
				return
			}
		}
	}
}

// needles are in every matching line, and spare most others the cost of parsing.
func (f Filter) needles() (needles [][]byte) {
	for _, s := range []string{f.ID, f.Caller, f.Subject, f.Obligation, f.Resource[strings.LastIndex(f.Resource, "/")+1:]} {
		if s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
			needles = append(needles, []byte(s))
		}
	}
	return needles
}

// Spans says whether a time is within Since and Until.
func (f Filter) Spans(at time.Time) bool {
	return !at.Before(f.Since) && (f.Until.IsZero() || at.Before(f.Until))
}

func (f Filter) matches(r *Record) bool {
	subjects, resource := r.about()
	var decision access.Decision
	if r.Decision != nil {
		decision = *r.Decision
	}
	level, hasLevel := decision.Level.Int()
	return (len(f.Kinds) == 0 || slices.Contains(f.Kinds, r.Kind)) &&
		(f.ID == "" || f.ID == r.ID) && (f.Caller == "" || f.Caller == r.Caller) &&
		(f.Subject == "" || slices.Contains(subjects, f.Subject)) &&
		(f.Resource == "" || f.Resource == resource.ID || f.Resource == resource.Type+"/"+resource.ID) &&
		f.Spans(r.Time) &&
		(f.Allowed == nil || r.Decision != nil && *f.Allowed == r.Allowed()) &&
		(len(f.Levels) == 0 || hasLevel && slices.Contains(f.Levels, level)) &&
		(f.Obligation == "" || slices.ContainsFunc(decision.Obligations, func(o access.Obligation) bool { return text.NFC(o.Action) == f.Obligation }))
}

// about returns the people and the resource that a record concerns. The first
// person is the one who asked or gave.
func (r *Record) about() (subjects []string, resource access.ResourceRef) {
	switch {
	case r.Request != nil:
		return []string{r.Request.Subject.ID}, access.ResourceRef{Type: r.Request.Resource.Type, ID: r.Request.Resource.ID}
	case r.Grant != nil:
		return []string{r.Grant.From, r.Grant.To.Subject}, r.Grant.Resource
	}
	return []string{r.Name}, resource
}
