package pdp

import (
	"math"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/model"
)

// node is a tree that sorts rules by their keys, so that a request reaches only those
// that it might match. It knows values only by their hashes, and so may offer a rule
// too many: each rule's keys are tested all the same.
type node struct {
	// ranks are the rules that no further key sorts, in order. A negative one is the complement of a node's number.
	ranks    []int32
	branches []branch
}

// root is the top of a tree.
type root struct {
	node
	guards []guard
}

// branch holds the rules that have a key on one slot, or a sieve with one lookup.
type branch struct {
	slot   int
	sieved bool
	// table is open-addressed, and at most half full. Several cells may have one hash.
	// For the roles it is a list.
	table []cell
	// filled, for a lookup, has a bit for each hash in the table. It is small enough to stay in the
	// processor's cache, and most of a request's many hashes get no further.
	filled []uint64
	// ranges takes the table's place for a lookup of ranges.
	ranges []rangeCell
	// absent holds the denies and obligations again: they can apply when the
	// value is absent or unknown, which a permit cannot.
	absent *node
}

// cell leads from a value to one rule, or to a node if many rules have that value.
type cell struct {
	// hash is odd, or 0 in an empty cell.
	hash uint32
	// target is a rule's rank, or the complement of a node's number.
	target int32
	// second is another of the rule's keys, if it has one with a single value. It rules
	// out most requests before the rule is fetched from memory.
	second place
}

// place is a slot and the hash of a value, which sort together. For the roles, the
// hash is the role's bit.
type place uint64

const nowhere = place(math.MaxUint64)

func placeOf(slot int, hash uint32) place { return place(slot)<<32 | place(hash) }

func (p place) slot() int    { return int(p >> 32) }
func (p place) hash() uint32 { return uint32(p) }

// search walks the index for the rules that apply.
type search struct {
	// best is the lowest rank that has applied, when only that one is wanted.
	best int32
	// all is set when every one is wanted. They are gathered in found.
	all   bool
	found []int32
	// met has a bit for each rule that is not to be tried again, and after those for each node that has been
	// visited, since many of a request's values may lead to one. metWords are the words that are not 0.
	met      []uint64
	metWords []int32
	// readings are by source. binding counts the subjects that have been bound, and so dates them.
	readings []reading
	binding  uint64
}

// meetsFirst marks a rule or a node as met, and reports whether this search had not met it before.
func (s *search) meetsFirst(bit int32) bool {
	word, mask := &s.met[bit>>6], uint64(1)<<(bit&63)
	if *word == 0 {
		s.metWords = append(s.metWords, bit>>6)
	}
	isNew := *word&mask == 0
	*word |= mask
	return isNew
}

// searchIn finds the first rule that applies, as e.best, or with all set every one, as e.found.
func (e *evaluation) searchIn(roots []*root, all bool) {
	e.best, e.all, e.found = noRank, all, e.found[:0]
	for _, top := range roots {
		e.visit(&top.node)
		for i := range top.guards {
			if e.isTooBulkyFor(&top.guards[i]) {
				e.try(top.guards[i].ranks)
			}
		}
	}
	for _, word := range e.metWords {
		e.met[word] = 0
	}
	e.metWords = e.metWords[:0]
}

const noRank = math.MaxInt32

// allApplying returns the ranks of the rules under some roots that apply, in order. They are e.found.
func (e *evaluation) allApplying(roots []*root) []int32 {
	e.searchIn(roots, true)
	if len(e.found) > 1 {
		slices.Sort(e.found)
	}
	return e.found
}

func (e *evaluation) visit(n *node) {
	for i := range n.branches {
		b := &n.branches[i]
		if b.sieved {
			e.visitSieved(b)
			continue
		}
		switch value := &e.frame.Values[b.slot]; {
		case b.slot == model.SlotRoles:
			for i := range b.table {
				if e.roles.has(int32(b.table[i].hash)) {
					e.enter(&b.table[i])
				}
			}
		case value.Present():
			e.probe(b, cellHash(value.Hash()))
		case b.absent != nil:
			e.visit(b.absent)
		}
	}
	e.try(n.ranks)
}

// probe enters the cells that have a hash.
func (e *evaluation) probe(b *branch, hash uint32) {
	for i := b.home(hash); b.table[i].hash != 0; i = b.next(i) {
		if b.table[i].hash == hash {
			e.enter(&b.table[i])
		}
	}
}

func (e *evaluation) visitOnce(number int32) {
	if e.meetsFirst(int32(len(e.policy.rules)) + number) {
		e.visit(&e.policy.nodes[number])
	}
}

func cellHash(hash uint64) uint32 { return uint32(hash) | 1 }

func (b *branch) home(hash uint32) int { return int(hash>>1) & (len(b.table) - 1) }
func (b *branch) next(i int) int       { return (i + 1) & (len(b.table) - 1) }

func (e *evaluation) enter(c *cell) {
	if c.target < 0 {
		e.visitOnce(^c.target)
	} else if c.second == nowhere || e.mayBeAt(c.second) {
		e.try([]int32{c.target})
	}
}

func (e *evaluation) mayBeAt(p place) bool {
	if p.slot() == model.SlotRoles {
		return e.roles.has(int32(p.hash()))
	}
	value := &e.frame.Values[p.slot()]
	return !value.Present() || cellHash(value.Hash()) == p.hash()
}

func (e *evaluation) try(ranks []int32) {
	for _, rank := range ranks {
		if rank >= e.best {
			return
		}
		if rank < 0 {
			e.visitOnce(^rank)
			continue
		}
		r := &e.policy.rules[rank]
		// Testing only keys again is quicker than remembering them, unless the rule would be gathered again.
		isRepeat := (r.rest != nil || e.all) && !e.meetsFirst(rank)
		if isRepeat || !e.counts(r) || !e.applies(r) {
			continue
		}
		if e.all {
			e.found = append(e.found, rank)
		} else {
			e.best = rank
		}
	}
}
