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

// branch holds the rules that have a key on one slot.
type branch struct {
	slot int
	// table is open-addressed, and at most half full. Several cells may have one hash.
	// For the roles it is a list.
	table []cell
	// absent holds the denies and obligations again: they can apply when the
	// value is absent, which a permit cannot.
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

func (p place) slot() int    { return int(p >> 32) }
func (p place) hash() uint32 { return uint32(p) }

// search walks the index for the rules that apply.
type search struct {
	// best is the lowest rank that has applied, when only that one is wanted.
	best int32
	// all is set when every one is wanted. They are gathered in found.
	all   bool
	found []int32
}

const noRank = math.MaxInt32

// allApplying returns the ranks of the rules under some roots that apply, in order. They are e.found.
func (e *evaluation) allApplying(roots []*node) []int32 {
	e.best, e.all, e.found = noRank, true, e.found[:0]
	for _, root := range roots {
		e.visit(root)
	}
	if len(e.found) > 1 {
		// A rule for several roles is met once for each that the subject holds.
		slices.Sort(e.found)
		e.found = slices.Compact(e.found)
	}
	return e.found
}

func (e *evaluation) visit(n *node) {
	for i := range n.branches {
		b := &n.branches[i]
		switch value := &e.frame.Values[b.slot]; {
		case b.slot == model.SlotRoles:
			for i := range b.table {
				if e.roles.has(int32(b.table[i].hash)) {
					e.enter(&b.table[i])
				}
			}
		case value.Present():
			hash := cellHash(value.Hash())
			for i := b.home(hash); b.table[i].hash != 0; i = b.next(i) {
				if b.table[i].hash == hash {
					e.enter(&b.table[i])
				}
			}
		case b.absent != nil:
			e.visit(b.absent)
		}
	}
	e.try(n.ranks)
}

func cellHash(hash uint64) uint32 { return uint32(hash) | 1 }

func (b *branch) home(hash uint32) int { return int(hash>>1) & (len(b.table) - 1) }
func (b *branch) next(i int) int       { return (i + 1) & (len(b.table) - 1) }

func (e *evaluation) enter(c *cell) {
	if c.target < 0 {
		e.visit(&e.policy.nodes[^c.target])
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
			e.visit(&e.policy.nodes[^rank])
			continue
		}
		if r := &e.policy.rules[rank]; !e.counts(r) || !e.applies(r) {
			continue
		}
		if e.all {
			e.found = append(e.found, rank)
		} else {
			e.best = rank
		}
	}
}
