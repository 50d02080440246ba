package audit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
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
	// Resource is TYPE/ID, a type, or an id of any type.
	Resource string
	// About is whom the resource concerns.
	About string
	// Rule is the id of the deciding rule, or its start up to a slash.
	Rule       string
	Attributes []Attribute
	// After and Before are record numbers, and neither is included.
	After, Before uint64
	// Since is included and Until is not.
	Since, Until time.Time
	Allowed      *bool
	Levels       []int
	// Obligation is an action.
	Obligation string
	// Skim also judges a line's time, kind, level and result before parsing it. That is
	// quicker, but a damaged line that seems not to match is then not reported.
	Skim bool
}

// ErrUnreadable is matched by the error for a line that is no record. Reading can
// go on after it.
var ErrUnreadable = errors.New("cannot read this record")

// Entry is a record, with its line as it is stored.
type Entry struct {
	*Record
	Line []byte
}

// Select yields the matching records, oldest first. It ends as [Candidates] does, whichever
// records match.
func (f Filter) Select(ctx context.Context, log Reader) iter.Seq2[Entry, error] {
	return f.Among(Candidates(ctx, log, f.Query()))
}

func (f Filter) normalised() Filter {
	for _, s := range []*string{&f.Subject, &f.Resource, &f.About, &f.Rule, &f.Obligation} {
		*s = text.NFC(*s)
	}
	return f
}

// Among is Select for some of the lines of a log that has been read already.
func (f Filter) Among(lines iter.Seq2[Line, error]) iter.Seq2[Entry, error] {
	f = f.normalised()
	mayMatch := f.prefilter()
	return func(yield func(Entry, error) bool) {
		for line, err := range lines {
			if err != nil {
				yield(Entry{}, err)
				return
			}
			var record *Record
			link, err := split(line.Bytes)
			if err == nil {
				if link.Seq <= f.After && f.After > 0 || link.Seq >= f.Before && f.Before > 0 || !mayMatch(line.Bytes) {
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

// prefilter returns a test that every matching line passes, and that spares most others
// the cost of parsing.
func (f Filter) prefilter() func(line []byte) bool {
	var needles [][]byte
	for _, s := range []string{f.ID, f.Caller, f.Subject, f.About, f.Rule, f.Obligation, f.Resource[strings.LastIndex(f.Resource, "/")+1:]} {
		if s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
			needles = append(needles, []byte(s))
		}
	}
	return func(line []byte) bool {
		lacks := func(needle []byte) bool { return !bytes.Contains(line, needle) }
		return !slices.ContainsFunc(needles, lacks) && (!f.Skim || f.skim(line))
	}
}

// skim reports whether a line may match. One whose time cannot be read always may.
func (f Filter) skim(line []byte) bool {
	has := func(part string) bool { return bytes.Contains(line, []byte(part)) }
	// Quotes within a string are escaped, and a record's own time comes before any other.
	_, rest, _ := bytes.Cut(line, []byte(`,"time":`))
	written, _, _ := bytes.Cut(rest, []byte(","))
	var at time.Time
	if at.UnmarshalJSON(written) != nil {
		return true
	}
	return f.Spans(at) &&
		(len(f.Kinds) != 1 || has(`"kind":"`+string(f.Kinds[0]))) &&
		(len(f.Levels) != 1 || has(`"level":`+strconv.Itoa(f.Levels[0]))) &&
		(f.Allowed == nil || has(`"allowed":`+strconv.FormatBool(*f.Allowed)) || has(`"withheld":`))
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
		(f.Resource == "" || f.Resource == resource.ID || f.Resource == resource.Type || f.Resource == resource.Type+"/"+resource.ID) &&
		(f.About == "" || f.About == text.NFC(r.About)) &&
		(f.Rule == "" || strings.HasPrefix(text.NFC(decision.Rule)+"/", f.Rule+"/")) &&
		!slices.ContainsFunc(f.Attributes, func(a Attribute) bool { return !a.equals(r.Attribute(a.Path)) }) &&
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
