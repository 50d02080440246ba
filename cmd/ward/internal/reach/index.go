package reach

import (
	"iter"
	"slices"
)

// scopeIndex finds the scopes that meet another, without trying them all.
type scopeIndex struct {
	scopes []Scope
	// groups are in the order of their shapes.
	groups []*group
}

// groupKey is what a group's scopes have in common.
type groupKey struct {
	// shape has a bit for each dimension in which they are filed.
	shape int
	// long holds their finite sets that are too long to be filed.
	long [dimensions]*longList
}

type group struct {
	groupKey
	all     []int
	byValue [dimensions]map[string][]int
}

// filed reports whether a set is indexed by its values. A long list is not, since many rules may share it.
func filed(s *Set) bool { return s.Finite && s.long == nil }

func newScopeIndex(scopes []Scope) *scopeIndex {
	x := &scopeIndex{scopes: scopes}
	groups := map[groupKey]*group{}
	for i := range scopes {
		sets, key := scopes[i].sets(), groupKey{}
		for d, set := range sets {
			if filed(set) {
				key.shape |= 1 << d
			} else if set.Finite {
				key.long[d] = set.long
			}
		}
		if groups[key] == nil {
			groups[key] = &group{groupKey: key}
			x.groups = append(x.groups, groups[key])
		}
		g := groups[key]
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
	slices.SortStableFunc(x.groups, func(a, b *group) int { return a.shape - b.shape })
	return x
}

// missesLongSet reports whether a long set that all of a group's scopes have rules them out.
func (x *scopeIndex) missesLongSet(g *group, s Scope) bool {
	own := x.scopes[g.all[0]].sets()
	for d, set := range s.sets() {
		if g.long[d] != nil && set.Finite && set.Meet(*own[d]).IsEmpty() {
			return true
		}
	}
	return false
}

// meeting yields the place of each scope whose sets and times meet s, with what the
// two share. The order is fixed, but is not that of the places.
func (x *scopeIndex) meeting(s Scope) iter.Seq2[int, Scope] {
	return func(yield func(int, Scope) bool) {
		for _, g := range x.groups {
			if x.missesLongSet(g, s) {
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
