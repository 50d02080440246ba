package pdp

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// A request's bulk is about the length of its longest list or string: see [eval.Value.Bulk].
// bulks are the limits by which denies and obligations are grouped, for their guards.
var bulks = []int{1 << 16, 1 << 12, 1 << 8, 1 << 5}

// bulkFinder returns a function that gives the largest of the bulks at which a condition cannot
// reach the limit on steps, or 0.
func (b *indexBuilder) bulkFinder() func(*expr.Node) int {
	climb := 0
	for _, h := range b.policy.compiled.Hierarchies {
		climb = max(climb, h.LongestClimb())
	}
	var bounds []*eval.Bound
	for _, bulk := range bulks {
		bounds = append(bounds, eval.NewBound(bulk, climb))
	}
	return func(condition *expr.Node) int {
		for i, bound := range bounds {
			if bound.MostSteps(condition) < eval.MaxLoopSteps {
				return bulks[i]
			}
		}
		return 0
	}
}

// guard has rules that the index must not pass over in a bulky request. Their conditions might
// then reach the limit on steps, and so be unknown whatever their sieves say.
type guard struct {
	bulk int
	// slots are those that the rules read, and that can be bulky.
	slots []int
	ranks []int32
}

// guards takes the ranks of one index, in order.
func (b *indexBuilder) guards(ranks []int32) (guards []guard) {
	for _, bulk := range bulks {
		g := guard{bulk: bulk}
		reads := readSet{slots: map[int]bool{}, locals: map[expr.Compiled]bool{}}
		for _, rank := range ranks {
			if b.sieves.bulks[rank] == bulk {
				g.ranks = append(g.ranks, rank)
				reads.add(b.policy.rules[rank].Rest.Source())
			}
		}
		for slot := range reads.slots {
			g.slots = append(g.slots, slot)
		}
		if len(g.slots) > 0 {
			guards = append(guards, g)
		}
	}
	return guards
}

// readSet holds the strings and collections that some conditions read. It enters each long local once.
type readSet struct {
	slots  map[int]bool
	locals map[expr.Compiled]bool
}

func (s readSet) add(n *expr.Node) {
	if n.Value != nil || s.locals[n.Shared] {
		return
	}
	if n.IsShared() {
		s.locals[n.Shared] = true
	}
	if n.Op == expr.OpRead && (n.Type.Kind == expr.KindString || n.Type.Item != nil || n.Type.Object != nil) {
		s.slots[n.Variable.Slot] = true
	}
	for _, arg := range n.Args {
		s.add(arg)
	}
}

func (e *evaluation) isTooBulkyFor(g *guard) bool {
	return slices.ContainsFunc(g.slots, func(slot int) bool { return e.frame.Values[slot].Bulk() > g.bulk })
}
