package reach

import (
	"cmp"
	"slices"

	"github.com/wardpolicy/ward/spec/access"
)

const (
	// mostExceptions bounds the denies that are set against one opening.
	mostExceptions = 5
	// mostTried bounds those that are read beyond them, in search of any that shut it.
	mostTried = 200
)

// barriers are the denies that apply to some subjects.
type barriers struct {
	denies []Applying
	index  *scopeIndex
	people *population
}

func newBarriers(denies []Applying, people *population) barriers {
	// Those that can shut an opening come first, since the search stops early.
	slices.SortStableFunc(denies, func(a, b Applying) int {
		return cmp.Or(cmp.Compare(len(a.Conditions), len(b.Conditions)), cmp.Compare(len(a.Roles), len(b.Roles)))
	})
	scopes := make([]Scope, len(denies))
	for i, deny := range denies {
		scopes[i] = deny.Scope
	}
	return barriers{denies, newScopeIndex(scopes), people}
}

// setAgainst notes in an opening the denies that come before it.
func (b barriers) setAgainst(o *Opening) {
	// left is the opening, less the ids that denies have shut out so far.
	left, tried := o.Scope, 0
	for i, shared := range b.index.meeting(o.Scope) {
		deny := b.denies[i]
		overridden := o.Grant == nil && o.Rule.Local && deny.Rule.Reason() == access.ReasonGlobalDeny
		if _, someone := b.people.Unlisted(shared); overridden || !someone && !b.people.HasNamesake(shared) {
			continue
		}
		certain := len(deny.Conditions) == 0
		coversAll := b.people.Covers(deny.Scope, o.Scope)
		if coversAll && certain {
			o.Shut, o.ShutBy, o.Exceptions, o.More = true, deny.Rule, nil, false
			return
		}
		if certain && left.Subjects.Finite && b.people.Covers(deny.Scope, o.Meet(Scope{Subjects: deny.Subjects})) {
			left.Subjects = left.Subjects.Meet(deny.Subjects.Others())
		}
		if coversAll {
			deny.Scope = Scope{}
		} else if deny.Subjects.Finite {
			deny.Subjects = b.people.part(deny.Subjects).unlisted
		}
		if len(o.Exceptions) < mostExceptions {
			o.Exceptions = append(o.Exceptions, deny)
		} else {
			o.More = true
		}
		o.Shut = left.Subjects.IsEmpty()
		tried++
		if o.More && (o.Shut || !left.Subjects.Finite || tried > mostTried) {
			return
		}
	}
}
