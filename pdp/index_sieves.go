package pdp

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/sieve"
)

// Beside its keys, a rule can be filed by the sieves of the rest of its condition. Each of
// their lookups takes the place of a slot, and is numbered after the real ones.

// fewestUsers is the number of rules that make a lookup worth its work.
const fewestUsers = 3

// sieving is what the builder knows of the rules' sieves.
type sieving struct {
	// tests holds each rule's, by rank.
	tests map[int32][]keyTest
	// bulks holds, for a deny or an obligation that has any, the bulk up to which they may be believed.
	bulks   map[int32]int
	slots   map[*sieve.Lookup]int
	sources map[*sieve.Source]int
	// ranges are numbered, and a place holds the number in its hash.
	ranges       []interval
	rangeNumbers map[interval]uint32
}

// findSieves leaves out those that read a variable which is not wanted, if that is set.
func (b *indexBuilder) findSieves(finder *sieve.Finder, wanted func(*expr.Variable) bool) {
	b.sieves = sieving{
		tests: map[int32][]keyTest{}, bulks: map[int32]int{}, slots: map[*sieve.Lookup]int{}, sources: map[*sieve.Source]int{},
		rangeNumbers: map[interval]uint32{},
	}
	found, users := b.sievesByRank(finder)
	usable := map[*sieve.Lookup]bool{}
	for lookup, count := range users {
		usable[lookup] = count >= fewestUsers && readsOnly(lookup.Source, wanted) && finder.Prepare(lookup.Source)
	}
	safeBulk := b.bulkFinder()
	shared := map[*sieve.Sieve]*choices{}
	for _, of := range found {
		r := &b.policy.rules[of.rank]
		var tests []keyTest
		for _, s := range of.sieves {
			if shared[s] == nil {
				shared[s] = b.choicesOf(s, usable, len(shared))
			}
			if c := shared[s]; c.size > 0 && (r.permit || !s.OnlyIfTrue) {
				c.sharers++
				tests = append(tests, keyTest{slot: int32(b.sieves.slots[s.Tests[0].Lookup]), form: sieved, mayBeAbsent: true, several: c})
			}
		}
		if len(tests) > 0 && !r.permit {
			b.sieves.bulks[of.rank] = safeBulk(r.Rest.Source())
		}
		if len(tests) > 0 && (r.permit || b.sieves.bulks[of.rank] > 0) {
			b.sieves.tests[of.rank] = tests
		}
	}
	for i := range b.policy.lookups {
		lookup := &b.policy.lookups[i]
		slices.Sort(lookup.lengths)
		lookup.lengths = slices.Clone(slices.Compact(lookup.lengths))
	}
}

// readsOnly reports whether a source reads no variable but those that are wanted. With nil, all are.
func readsOnly(source *sieve.Source, wanted func(*expr.Variable) bool) bool {
	return wanted == nil || !slices.ContainsFunc(source.Node.Variables(), func(v *expr.Variable) bool { return !wanted(v) })
}

func (p *Policy) newFinder() *sieve.Finder {
	hierarchies := map[int]*expr.Hierarchy{}
	for _, h := range p.compiled.Hierarchies {
		hierarchies[h.Variable.Slot] = h.Hierarchy
	}
	return sieve.NewFinder(hierarchies)
}

type ruleSieves struct {
	rank   int32
	sieves []*sieve.Sieve
}

// sievesByRank also counts the rules that could use each lookup.
func (b *indexBuilder) sievesByRank(finder *sieve.Finder) (found []ruleSieves, users map[*sieve.Lookup]int) {
	byProgram, uses := map[*eval.Program][]*sieve.Sieve{}, map[*sieve.Sieve]int{}
	for rank := range b.policy.rules {
		rest := b.policy.rules[rank].Rest
		if rest == nil || rest.IsCustom() {
			continue
		}
		sieves, done := byProgram[rest]
		if !done {
			sieves = finder.Sieves(rest.Source())
			byProgram[rest] = sieves
		}
		for _, s := range sieves {
			uses[s]++
		}
		found = append(found, ruleSieves{int32(rank), sieves})
	}
	users = map[*sieve.Lookup]int{}
	for s, count := range uses {
		for _, lookup := range lookupsOf(s) {
			users[lookup] += count
		}
	}
	return found, users
}

// lookupsOf returns each once.
func lookupsOf(s *sieve.Sieve) (lookups []*sieve.Lookup) {
	for _, test := range s.Tests {
		if !slices.Contains(lookups, test.Lookup) {
			lookups = append(lookups, test.Lookup)
		}
	}
	return lookups
}

// choicesOf gives a size of 0 to a sieve that cannot be used.
func (b *indexBuilder) choicesOf(s *sieve.Sieve, usable map[*sieve.Lookup]bool, number int) *choices {
	c := &choices{sieve: s, number: uint32(number)}
	if slices.ContainsFunc(s.Tests, func(test sieve.Test) bool { return !usable[test.Lookup] }) {
		return c
	}
	for _, of := range lookupsOf(s) {
		c.slots = append(c.slots, b.slotOf(of))
	}
	for _, test := range s.Tests {
		c.size += max(len(test.Texts), 1)
		if test.Kind != sieve.Equal {
			b.policy.lookupAt(b.sieves.slots[test.Lookup]).noteLengths(test.Texts)
		}
	}
	return c
}

func (b *indexBuilder) slotOf(of *sieve.Lookup) int {
	if slot, known := b.sieves.slots[of]; known {
		return slot
	}
	if _, known := b.sieves.sources[of.Source]; !known {
		b.sieves.sources[of.Source] = len(b.sieves.sources)
	}
	p := b.policy
	b.sieves.slots[of], p.sources = p.compiled.Slots+len(p.lookups), len(b.sieves.sources)
	p.lookups = append(p.lookups, lookup{Lookup: *of, reading: b.sieves.sources[of.Source]})
	return b.sieves.slots[of]
}

// sievePlaces appends a place for each of a sieve's texts and ranges.
func (b *indexBuilder) sievePlaces(to []place, s *sieve.Sieve) []place {
	for _, test := range s.Tests {
		slot := b.sieves.slots[test.Lookup]
		if test.Kind == sieve.Range {
			to = append(to, placeOf(slot, b.sieves.numberOf(interval{test.Low, test.High})))
		}
		for _, text := range test.Texts {
			to = append(to, placeOf(slot, hashOf(text, test.Kind)))
		}
	}
	return to
}

// numberOf returns an odd number, as a hash is.
func (s *sieving) numberOf(r interval) uint32 {
	if s.rangeNumbers[r] == 0 {
		s.rangeNumbers[r] = uint32(len(s.ranges))<<1 | 1
		s.ranges = append(s.ranges, r)
	}
	return s.rangeNumbers[r]
}

func (s *sieving) rangeAt(hash uint32) interval { return s.ranges[hash>>1] }
