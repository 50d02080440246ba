package reach

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Set is some strings, or all but some. Its zero value holds every string.
type Set struct {
	// Finite is set if Listed are the members. Otherwise they are the exceptions.
	Finite bool
	// Listed are in order, and never change.
	Listed []string
	// long is set if Listed is long. Sets with the same one have the same Listed.
	long *longList
}

// longList keeps the meetings of a list with other long ones, since many rules may share both. It is for one goroutine.
type longList struct{ meetings map[meeting]Set }

type meeting struct {
	other               *longList
	finite, otherFinite bool
}

// shortSet is the most values that a set lists without being long.
const shortSet = 64

// sortedSet takes values that are in order, each once.
func sortedSet(values []string) Set {
	if len(values) <= shortSet {
		return Set{Finite: true, Listed: values}
	}
	return Set{true, values, &longList{map[meeting]Set{}}}
}

// setOf is the set of the values.
func setOf(values ...string) Set {
	return sortedSet(slices.Compact(slices.Sorted(slices.Values(values))))
}

// Others is every string that s lacks.
func (s Set) Others() Set { return Set{!s.Finite, s.Listed, s.long} }

// IsEmpty reports whether it has no member.
func (s Set) IsEmpty() bool { return s.Finite && len(s.Listed) == 0 }

// IsAll reports whether it has every string.
func (s Set) IsAll() bool { return s.Others().IsEmpty() }

// Has reports whether value is a member.
func (s Set) Has(value string) bool {
	_, listed := slices.BinarySearch(s.Listed, value)
	return listed == s.Finite
}

// Meet is the members of both.
func (s Set) Meet(other Set) Set {
	if s.long == nil || other.long == nil {
		return s.meet(other)
	}
	key := meeting{other.long, s.Finite, other.Finite}
	both, known := s.long.meetings[key]
	if !known {
		both = s.meet(other)
		s.long.meetings[key] = both
	}
	return both
}

func (s Set) meet(other Set) Set {
	switch {
	case s.IsAll():
		return other
	case other.IsAll():
		return s
	case !s.Finite && !other.Finite:
		return setOf(slices.Concat(s.Listed, other.Listed)...).Others()
	case !s.Finite || other.Finite && len(other.Listed) < len(s.Listed):
		s, other = other, s
	}
	if !other.Finite && len(other.Listed) < len(s.Listed) && !slices.ContainsFunc(other.Listed, s.Has) {
		return s
	}
	return s.Where(other.Has)
}

// Where narrows a finite set.
func (s Set) Where(keep func(string) bool) Set {
	var kept []string
	for _, value := range s.Listed {
		if keep(value) {
			kept = append(kept, value)
		}
	}
	if len(kept) == len(s.Listed) {
		return s
	}
	return sortedSet(kept)
}

// Within reports whether other has all of its members.
func (s Set) Within(other Set) bool {
	switch {
	case other.Finite && (!s.Finite || len(s.Listed) > len(other.Listed)):
		return false
	case !s.Finite && len(other.Listed) > len(s.Listed):
		return false
	}
	return s.Meet(other.Others()).IsEmpty()
}

// listSets makes sets of a policy's constant lists: one for a list that many rules share.
type listSets map[sharedList]Set

type sharedList struct {
	first  **expr.Node
	length int
}

// Of returns the set of a list of string constants.
func (l listSets) Of(list *expr.Node) Set {
	if len(list.Args) == 0 {
		return setOf()
	}
	key := sharedList{&list.Args[0], len(list.Args)}
	set, cached := l[key]
	if !cached {
		values := make([]string, len(list.Args))
		for i, item := range list.Args {
			values[i], _ = item.Text()
		}
		set = setOf(values...)
		l[key] = set
	}
	return set
}
