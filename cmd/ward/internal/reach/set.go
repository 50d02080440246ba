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
}

// setOf is the set of the values.
func setOf(values ...string) Set {
	return Set{true, slices.Compact(slices.Sorted(slices.Values(values)))}
}

// Others is every string that s lacks.
func (s Set) Others() Set { return Set{!s.Finite, s.Listed} }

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
	return s.Where(other.Has)
}

// Where narrows a finite set.
func (s Set) Where(keep func(string) bool) Set {
	kept := Set{Finite: true}
	for _, value := range s.Listed {
		if keep(value) {
			kept.Listed = append(kept.Listed, value)
		}
	}
	return kept
}

// Within reports whether other has all of its members.
func (s Set) Within(other Set) bool { return s.Meet(other.Others()).IsEmpty() }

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
