package pdp

import (
	"math"

	"github.com/wardpolicy/ward/internal/model"
)

// node is a tree that sorts rules by their keys, so that a request reaches only those
// that it might match. It knows values only by their hashes, and so may offer a rule
// too many: each rule's keys are tested all the same.
type node struct {
	// ranks are the rules that no further key sorts, in order.
	ranks    []int32
	branches []branch
}

// branch holds the rules that have a key on one slot.
type branch struct {
	slot int
	// table is open-addressed, and at most half full. For the roles it is a list, and
	// a cell's hash is the role's bit.
	table []cell
	// absent holds the denies and obligations again: they can apply when the
	// value is absent, which a permit cannot.
	absent *node
}

// cell leads to the rules for one value. Most have just one, which it holds itself.
type cell struct {
	// hash is odd, or 0 in an empty cell.
	hash  uint32
	rank  [1]int32
	below *node
}

// search walks the index for the rules that apply.
type search struct {
	// best is the lowest rank that has applied, when only that one is wanted.
	best int32
	// all is set when every one is wanted. They are gathered in found.
	all   bool
	found []int32
	// offered counts the rules that the index has led to.
	offered int
}

const noRank = math.MaxInt32

func (e *evaluation) visit(n *node) {
	for i := range n.branches {
		b := &n.branches[i]
		if b.slot == model.SlotRoles {
			for i := range b.table {
				if e.roles.has(int32(b.table[i].hash)) {
					e.enter(&b.table[i])
				}
			}
		} else if value := &e.frame.Values[b.slot]; value.Present() {
			if c := b.find(cellHash(value.Hash())); c.hash != 0 {
				e.enter(c)
			}
		} else if b.absent != nil {
			e.visit(b.absent)
		}
	}
	e.try(n.ranks)
}

func cellHash(hash uint64) uint32 { return uint32(hash) | 1 }

// find returns the hash's cell, or the empty one where it would go.
func (b *branch) find(hash uint32) *cell {
	for i, mask := hash>>1, uint32(len(b.table)-1); ; i++ {
		if c := &b.table[i&mask]; c.hash == hash || c.hash == 0 {
			return c
		}
	}
}

func (e *evaluation) enter(c *cell) {
	if c.below != nil {
		e.visit(c.below)
	} else {
		e.try(c.rank[:])
	}
}

func (e *evaluation) try(ranks []int32) {
	e.offered += len(ranks)
	for _, rank := range ranks {
		if rank >= e.best {
			return
		} else if r := &e.policy.rules[rank]; !e.counts(r) || !e.applies(r) {
			continue
		}
		if e.all {
			e.found = append(e.found, rank)
		} else {
			e.best = rank
		}
	}
}
