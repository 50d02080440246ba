package replay

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// grantIndex finds the few grants that could decide a request, however many its resource has.
//
// Grants of one operation on one resource, from one giver to one receiver, all allow a request
// or all fail to, under any policy. The lowest id decides, so only the lowest that is in force
// needs to be tried.
type grantIndex map[loan][]*alikeGrants

// loan is what a request must match for a grant to cover it. An empty subject or
// organisation matches any.
type loan struct {
	resource                         access.ResourceRef
	operation, subject, organisation string
}

// alikeGrants differ only in their ids and in when they are in force.
type alikeGrants struct {
	// lives are in id order, and form a binary tree with the middle one at its root.
	lives []*life
	// spans[i] covers the spans of all the lives in the subtree whose root is lives[i].
	spans []span
}

// span is when a grant is in force: after one record and up to another, and from one time
// until before another.
type span struct {
	after, upTo uint64
	from, until time.Time
}

func (s span) holds(record *audit.Record) bool {
	return s.after < record.Seq && record.Seq <= s.upTo && !record.Time.Before(s.from) && record.Time.Before(s.until)
}

func (s span) join(other span) span {
	s.after, s.upTo = min(s.after, other.after), max(s.upTo, other.upTo)
	if other.from.Before(s.from) {
		s.from = other.from
	}
	if other.until.After(s.until) {
		s.until = other.until
	}
	return s
}

// newGrantIndex needs lives whose ends are all known.
func newGrantIndex(byResource map[access.ResourceRef][]*life) grantIndex {
	type likeness struct {
		loan
		giver, role string
	}
	groups := map[likeness][]*life{}
	for _, lives := range byResource {
		for _, g := range lives {
			for _, operation := range g.Operations {
				key := likeness{loan{g.Resource, operation, g.To.Subject, g.To.Organisation}, g.From, g.To.Role}
				groups[key] = append(groups[key], g)
			}
		}
	}
	index := grantIndex{}
	for key, lives := range groups {
		slices.SortFunc(lives, func(a, b *life) int { return cmp.Or(strings.Compare(a.ID, b.ID), cmp.Compare(a.from, b.from)) })
		alike := &alikeGrants{lives, make([]span, len(lives))}
		alike.measure(0, len(lives))
		index[key.loan] = append(index[key.loan], alike)
	}
	return index
}

// measure fills in the spans of lives[start:end], which must not be empty, and returns its root's.
func (a *alikeGrants) measure(start, end int) span {
	root := (start + end) / 2
	whole := a.lives[root].span()
	if start < root {
		whole = whole.join(a.measure(start, root))
	}
	if root+1 < end {
		whole = whole.join(a.measure(root+1, end))
	}
	a.spans[root] = whole
	return whole
}

// lowest returns the first of lives[start:end] that is in force and not left out, or nil.
func (a *alikeGrants) lowest(start, end int, record *audit.Record, leftOut map[string]bool) *life {
	root := (start + end) / 2
	if start == end || !a.spans[root].holds(record) {
		return nil
	}
	if found := a.lowest(start, root, record, leftOut); found != nil {
		return found
	}
	if g := a.lives[root]; g.span().holds(record) && !leftOut[g.ID] {
		return g
	}
	return a.lowest(root+1, end, record, leftOut)
}

// contenders returns the grants in force that could decide a record's request at a site.
func (index grantIndex) contenders(record *audit.Record, site string, leftOut map[string]bool) (found []*life) {
	request := record.Request
	key := loan{resource: resourceOf(request), operation: text.NFC(request.Operation)}
	// Someone in the directory belongs to the site, even if the request does not say so.
	organisations := []string{"", cmp.Or(text.NFC(request.Subject.Organisation), site)}
	for _, key.subject = range []string{"", text.NFC(request.Subject.ID)} {
		for _, key.organisation = range organisations {
			for _, alike := range index[key] {
				if g := alike.lowest(0, len(alike.lives), record, leftOut); g != nil {
					found = append(found, g)
				}
			}
		}
	}
	return found
}
