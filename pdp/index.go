package pdp

import (
	"maps"
	"slices"

	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/model"
)

// node is a tree that sorts rules by their keys, so that a request reaches only
// those that it might match.
type node struct {
	// ranks are the rules that no further key sorts, in order.
	ranks    []int32
	branches []branch
}

// branch holds the rules that have a key on one slot.
type branch struct {
	slot    int
	byValue map[ref.Val]*node
	// absent holds the denies and obligations again: they can apply when the
	// value is absent, which a permit cannot.
	absent *node
}

// visit calls try with each run of rules that the request might match.
func (e *evaluation) visit(n *node, try func(ranks []int32)) {
	if n == nil {
		return
	}
	for i := range n.branches {
		b := &n.branches[i]
		if b.slot == model.SlotRoles {
			for _, role := range e.roles {
				e.visit(b.byValue[e.policy.roleNames[role.Index]], try)
			}
		} else if value := e.frame.Values[b.slot]; value != nil {
			e.visit(b.byValue[value], try)
		} else {
			e.visit(b.absent, try)
		}
	}
	try(n.ranks)
}

const (
	// leafSize is the number of rules that are as quickly tested as sorted.
	leafSize = 2
	// maxCopies bounds the places in which a rule with several lists is filed.
	maxCopies = 64
)

type indexBuilder struct {
	rules []rule
	// budget bounds the values of long lists, which many rules can share through
	// a local. A key that does not fit is still tested, in its leaf.
	budget int
}

// entry is a rule on its way down the tree.
type entry struct {
	rank   int32
	keys   []model.Key
	copies int
}

func newIndexBuilder(rules []rule) *indexBuilder { return &indexBuilder{rules: rules, budget: 1 << 20} }

func (b *indexBuilder) indexes(ranks []int32) indexes {
	var deciding, obligations []entry
	for _, rank := range ranks {
		r := b.rules[rank]
		e := entry{rank: rank, copies: 1}
		for _, key := range r.Keys {
			if size := len(key.Values.Args); size > maxCopies {
				if size > b.budget {
					continue
				}
				b.budget -= size
			}
			e.keys = append(e.keys, key)
		}
		if r.Kind == model.Obligation {
			obligations = append(obligations, e)
		} else {
			deciding = append(deciding, e)
		}
	}
	return indexes{b.build(deciding), b.build(obligations)}
}

type slotValue struct {
	slot  int
	value ref.Val
}

func (b *indexBuilder) build(entries []entry) *node {
	if len(entries) == 0 {
		return nil
	}
	n := &node{}
	var sharing map[slotValue]int
	if len(entries) > leafSize {
		sharing = b.countSharing(entries)
	}
	present, absent := map[int]map[ref.Val][]entry{}, map[int][]entry{}
	for _, e := range entries {
		key, ok := b.rarestKey(e, sharing)
		if !ok {
			n.ranks = append(n.ranks, e.rank)
			continue
		}
		slot := key.Variable.Slot
		e.copies *= b.places(e, key)
		e.keys = slices.DeleteFunc(slices.Clone(e.keys), func(k model.Key) bool { return k.Variable.Slot == slot })
		if present[slot] == nil {
			present[slot] = map[ref.Val][]entry{}
		}
		for _, item := range key.Values.Args {
			if filed := present[slot][item.Value]; len(filed) == 0 || filed[len(filed)-1].rank != e.rank {
				present[slot][item.Value] = append(filed, e)
			}
		}
		if b.appliesIfAbsent(e, key) {
			absent[slot] = append(absent[slot], e)
		}
	}
	for _, slot := range slices.Sorted(maps.Keys(present)) {
		byValue := make(map[ref.Val]*node, len(present[slot]))
		for value, filed := range present[slot] {
			byValue[value] = b.build(filed)
		}
		n.branches = append(n.branches, branch{slot, byValue, b.build(absent[slot])})
	}
	return n
}

func (b *indexBuilder) appliesIfAbsent(e entry, key model.Key) bool {
	return key.Variable.MayBeAbsent && !b.rules[e.rank].permit
}

// places is the number of nodes in which a key files its rule.
func (b *indexBuilder) places(e entry, key model.Key) int {
	if b.appliesIfAbsent(e, key) {
		return len(key.Values.Args) + 1
	}
	return len(key.Values.Args)
}

// usable reports whether filing a rule by a key keeps its copies few.
func (b *indexBuilder) usable(e entry, key model.Key) bool {
	places := b.places(e, key)
	return e.copies == 1 || places == 1 || e.copies*places <= maxCopies
}

func (b *indexBuilder) countSharing(entries []entry) map[slotValue]int {
	sharing := map[slotValue]int{}
	for _, e := range entries {
		for _, key := range e.keys {
			for i := 0; b.usable(e, key) && i < len(key.Values.Args); i++ {
				sharing[slotValue{key.Variable.Slot, key.Values.Args[i].Value}]++
			}
		}
	}
	return sharing
}

// rarestKey picks the key whose values the fewest other rules share. There is
// none in a leaf, for which sharing is nil.
func (b *indexBuilder) rarestKey(e entry, sharing map[slotValue]int) (rarest model.Key, found bool) {
	fewest := 0
	for _, key := range e.keys {
		if sharing == nil || !b.usable(e, key) {
			continue
		}
		others := 0
		for _, item := range key.Values.Args {
			others = max(others, sharing[slotValue{key.Variable.Slot, item.Value}])
		}
		if !found || others < fewest {
			rarest, fewest, found = key, others, true
		}
	}
	return rarest, found
}
