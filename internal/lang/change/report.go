package change

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/spec/access"
)

const examplesKept = 3

// Report sums outcomes up. Its memory grows with the rules that they name, and not with
// their number. The zero value is empty.
type Report struct {
	Requests, Unchanged, Skipped int
	// Unjudged counts the requests that cannot be judged, MayOpen those of them that
	// might be newly allowed, and Needs all of them by each reason.
	Unjudged, MayOpen int
	Needs             map[string]int

	// Notes say what the comparison leaves out.
	Notes []string
	// NotWhole says why a replayed log is not whole, or is nil. It is among the notes too.
	NotWhole error
	// Latest is the time of the last request.
	Latest time.Time

	sections map[Kind]*Section
}

// Note adds one, unless it is there already or there are enough to read.
func (r *Report) Note(note string) {
	const most = 20
	if len(r.Notes) < most && !slices.Contains(r.Notes, note) {
		r.Notes = append(r.Notes, note)
	}
}

// Tally counts some changes.
type Tally struct {
	Requests          int
	People, Resources Distinct
}

func (t *Tally) add(request *access.Request) {
	t.Requests++
	t.People.add(request.Subject.ID)
	t.Resources.add(request.Resource.Type + "/" + request.Resource.ID)
}

// Section is the changes of one kind.
type Section struct {
	Kind Kind
	Tally
	groups map[string]*Group
}

// Group is those with one cause.
type Group struct {
	// Cause names the rule.
	Cause string
	Tally
	Examples []Change
}

// Add counts an outcome.
func (r *Report) Add(o Outcome) {
	r.Requests++
	if o.Time.After(r.Latest) {
		r.Latest = o.Time
	}
	for _, slip := range o.Slips {
		r.Note(slip)
	}
	switch {
	case o.Skipped:
		r.Skipped++
	case len(o.Needs) > 0:
		r.Unjudged++
		if r.Needs == nil {
			r.Needs = map[string]int{}
		}
		for _, name := range o.Needs {
			r.Needs[name]++
		}
		if o.MayOpen {
			r.MayOpen++
		}
	case o.Kind == None:
		r.Unchanged++
	default:
		r.addChange(&o.Change)
	}
}

func (r *Report) addChange(c *Change) {
	if r.sections == nil {
		r.sections = map[Kind]*Section{}
	}
	if r.sections[c.Kind] == nil {
		r.sections[c.Kind] = &Section{Kind: c.Kind, groups: map[string]*Group{}}
	}
	section, cause := r.sections[c.Kind], c.Cause()
	if section.groups[cause] == nil {
		section.groups[cause] = &Group{Cause: cause}
	}
	group := section.groups[cause]
	section.add(&c.Request)
	group.add(&c.Request)
	alike := func(kept Change) bool { return kept.Headline() == c.Headline() }
	if len(group.Examples) < examplesKept && !slices.ContainsFunc(group.Examples, alike) {
		group.Examples = append(group.Examples, *c)
	}
}

// Cause names the rules behind a change, and nothing of its request.
func (c *Change) Cause() string {
	switch {
	case c.Kind == Obligations:
		var parts []string
		for _, o := range Beyond(c.Before, c.After) {
			parts = append(parts, "drops "+c.duty(o))
		}
		for _, o := range Beyond(c.After, c.Before) {
			parts = append(parts, "adds "+c.duty(o))
		}
		return strings.Join(parts, "; ")
	case c.After.Grant != "":
		return "by a grant of " + c.After.Rule
	case c.After.Rule != "":
		return "by " + c.After.Rule
	case c.After.Reason == access.ReasonInvalidRequest:
		return "as invalid requests"
	}
	return "no longer by " + c.Before.Rule
}

func (c *Change) duty(o access.Obligation) string {
	if slices.Contains(c.varying, o) {
		return o.Action + " {…} of " + o.Rule
	}
	return explain.Duty(o) + " of " + o.Rule
}

// Headline says who asks for what.
func (c *Change) Headline() string {
	return c.Request.Subject.ID + ": " + c.Request.Operation + " " + c.Request.Resource.Type + "/" + c.Request.Resource.ID
}

// Count returns the number of changes of one kind.
func (r *Report) Count(kind Kind) int {
	if section := r.sections[kind]; section != nil {
		return section.Requests
	}
	return 0
}

// Sections returns those that are not empty, the gravest first.
func (r *Report) Sections() (sections []*Section) {
	for _, kind := range Kinds {
		if r.sections[kind] != nil {
			sections = append(sections, r.sections[kind])
		}
	}
	return sections
}

// Groups returns a section's, the largest first.
func (s *Section) Groups() []*Group {
	return slices.SortedFunc(maps.Values(s.groups), func(a, b *Group) int { return cmp.Or(b.Requests-a.Requests, strings.Compare(a.Cause, b.Cause)) })
}
