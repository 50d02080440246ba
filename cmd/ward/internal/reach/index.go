package reach

import (
	"iter"
	"slices"
)

// scopeIndex finds the scopes that meet another, without trying them all.
type scopeIndex struct {
	scopes []Scope
	// groups are by the dimensions in which their scopes list values, a bit for each.
	groups [1 << dimensions]*group
}

type group struct {
	all     []int
	byValue [dimensions]map[string][]int
}

// filed reports whether a set is indexed by its values. A long list is not, since many rules may share it.
func filed(s *Set) bool { return s.Finite && len(s.Listed) <= 64 }

func newScopeIndex(scopes []Scope) *scopeIndex {
	x := &scopeIndex{scopes: scopes}
	for i := range scopes {
		sets, shape := scopes[i].sets(), 0
		for d, set := range sets {
			if filed(set) {
				shape |= 1 << d
			}
		}
		if x.groups[shape] == nil {
			x.groups[shape] = &group{}
		}
		g := x.groups[shape]
		g.all = append(g.all, i)
		for d, set := range sets {
			if !filed(set) {
				continue
			}
			if g.byValue[d] == nil {
				g.byValue[d] = map[string][]int{}
			}
			for _, value := range set.Listed {
				g.byValue[d][value] = append(g.byValue[d][value], i)
			}
		}
	}
	return x
}

// meeting yields the place of each scope whose sets and times meet s, with what the
// two share. The order is fixed, but is not that of the places.
func (x *scopeIndex) meeting(s Scope) iter.Seq2[int, Scope] {
	return func(yield func(int, Scope) bool) {
		for _, g := range x.groups {
			if g == nil {
				continue
			}
			for _, i := range g.candidates(s) {
				if shared := s.Meet(x.scopes[i]); !shared.isEmpty() && !yield(i, shared) {
					return
				}
			}
		}
	}
}

// candidates returns the places of the scopes that may meet s, by the dimension that rules out the most.
func (g *group) candidates(s Scope) (found []int) {
	sets, best, fewest := s.sets(), -1, len(g.all)
	for d, set := range sets {
		if g.byValue[d] == nil || !set.Finite || len(set.Listed) > len(g.all) {
			continue
		}
		count := 0
		for _, value := range set.Listed {
			count += len(g.byValue[d][value])
		}
		if count < fewest {
			best, fewest = d, count
		}
	}
	if best < 0 {
		return g.all
	}
	for _, value := range sets[best].Listed {
		found = append(found, g.byValue[best][value]...)
	}
	slices.Sort(found)
	return slices.Compact(found)
}
