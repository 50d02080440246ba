package pdp

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/sieve"
)

const (
	// leafSize is the most rules that a node leaves unsorted: testing so few is as quick as indexing them.
	leafSize = 6
	// maxCopies bounds the places in which a rule with several lists is filed.
	maxCopies = 64
	// maxKeys is as many of a rule's keys as entry.unused has bits for.
	maxKeys = 32
)

type indexBuilder struct {
	policy *Policy
	// budget bounds the values of long lists that are filed rule by rule.
	// A key that does not fit is still tested, in its leaf.
	budget int
	value  eval.Value
	sieves sieving
	// rolesHeld is about the number of roles that a subject has.
	rolesHeld int
}

// test returns one of a rule's keys, or past those one of its sieves.
func (b *indexBuilder) test(rank int32, k int) *keyTest {
	keys := b.policy.rules[rank].tests
	if k < len(keys) {
		return &keys[k]
	}
	return &b.sieves.tests[rank][k-len(keys)]
}

// root builds the index of some rules, which are in order.
func (b *indexBuilder) root(ranks []int32) *root {
	top := &root{node: *b.build(b.entries(ranks))}
	if len(ranks) > leafSize {
		top.guards = b.guards(ranks)
	}
	return top
}

// entry is a rule on its way down the tree, or, with a negative rank, a subtree of rules.
type entry struct {
	rank   int32
	copies int32
	// unused has a bit for each of its tests by which it may still be filed.
	unused uint32
}

func (b *indexBuilder) entries(ranks []int32) []entry {
	entries := make([]entry, len(ranks))
	for i, rank := range ranks {
		entries[i] = entry{rank: rank, copies: 1}
		for k := range len(b.policy.rules[rank].tests) + len(b.sieves.tests[rank]) {
			size := b.test(rank, k).spread()
			if k >= maxKeys || size > maxCopies && size > b.budget {
				continue
			}
			if size > maxCopies {
				b.budget -= size
			}
			entries[i].unused |= 1 << k
		}
	}
	return entries
}

// places appends a place for each of a key's values.
func (b *indexBuilder) places(to []place, test *keyTest) []place {
	add := func(hash uint32) { to = append(to, placeOf(int(test.slot), hash)) }
	switch {
	case test.form == sieved:
		return b.sievePlaces(to, test.several.sieve)
	case test.form == oneRole:
		add(uint32(test.number))
	case test.form == anyRole:
		for _, bit := range test.several.roles {
			add(uint32(bit))
		}
	case test.form == oneText:
		b.value.SetText(test.text)
		add(cellHash(b.value.Hash()))
	case test.form == oneNumber:
		b.value.SetNumber(test.number)
		add(cellHash(b.value.Hash()))
	default:
		for _, item := range test.several.values.Args {
			b.value.SetBoxed(item.Value)
			add(cellHash(b.value.Hash()))
		}
	}
	return to
}

// absentPlaces appends where a rule is filed for the requests in which its key is unknown.
func absentPlaces(to []place, test *keyTest) []place {
	if test.form != sieved {
		return append(to, placeOf(int(test.slot), 0))
	}
	for _, slot := range test.several.slots {
		to = append(to, placeOf(slot, 0))
	}
	return to
}

func (b *indexBuilder) appliesIfAbsent(e entry, test *keyTest) bool {
	return test.mayBeAbsent && !b.policy.rules[e.rank].permit
}

// copies is the number of nodes in which a rule is once it is filed by a key.
func (b *indexBuilder) copies(e entry, test *keyTest) int {
	if test.isCommon() {
		return int(e.copies)
	}
	if b.appliesIfAbsent(e, test) {
		return int(e.copies) * (test.size() + 1)
	}
	return int(e.copies) * test.size()
}

// usable calls use with each test by which filing a rule keeps its copies few.
func (b *indexBuilder) usable(e entry, use func(*keyTest)) {
	for left := e.unused; left != 0; left &= left - 1 {
		test := b.test(e.rank, bits.TrailingZeros32(left))
		if copies := b.copies(e, test); e.copies == 1 || copies == int(e.copies) || copies <= maxCopies {
			use(test)
		}
	}
}

// filing is a rule in one place. A hash of 0 is for an absent value, except among roles.
type filing struct {
	place
	entry
	second place
}

func (b *indexBuilder) build(entries []entry) *node {
	n := &node{}
	if len(entries) <= leafSize {
		for _, e := range entries {
			n.ranks = append(n.ranks, e.rank)
		}
		return n
	}
	var places []place
	var groups listGroups
	filed := make([]filing, 0, len(entries))
	for i, chosen := range b.rarestKeys(entries) {
		e, key := entries[i], chosen.key
		if key == nil {
			n.ranks = append(n.ranks, e.rank)
			continue
		}
		e.copies = int32(b.copies(e, key))
		for left := e.unused; left != 0; left &= left - 1 {
			k := bits.TrailingZeros32(left)
			// A source may have several values, so its other sieves can still tell rules apart.
			if test := b.test(e.rank, k); test == key || test.slot == key.slot && key.form != sieved {
				e.unused &^= 1 << k
			}
		}
		if key.isCommon() {
			groups.add(key, e)
			continue
		}
		places = b.places(places[:0], key)
		if b.appliesIfAbsent(e, key) {
			places = absentPlaces(places, key)
		}
		for _, p := range places {
			filed = append(filed, filing{p, e, chosen.second})
		}
	}
	for _, group := range groups.inOrder {
		filed = b.fileGroup(n, filed, group)
	}
	slices.SortFunc(filed, func(x, y filing) int { return cmp.Or(cmp.Compare(x.place, y.place), int(x.rank-y.rank)) })
	for filed = slices.Compact(filed); len(filed) > 0; {
		run := runOf(filed, func(f filing) bool { return f.slot() == filed[0].slot() })
		filed = filed[len(run):]
		if len(run) > 2 {
			n.branches = append(n.branches, b.branch(run))
			continue
		}
		for _, f := range run {
			n.ranks = append(n.ranks, f.rank)
		}
	}
	slices.Sort(n.ranks)
	n.ranks = slices.Compact(n.ranks)
	return n
}

// runOf returns the first filings, for as long as they are alike.
func runOf(filed []filing, alike func(filing) bool) []filing {
	n := 1
	for n < len(filed) && alike(filed[n]) {
		n++
	}
	return filed[:n]
}

func (b *indexBuilder) branch(filed []filing) branch {
	out := branch{slot: filed[0].slot(), sieved: filed[0].slot() >= b.policy.compiled.Slots}
	var cells []cell
	var entries, ifAbsent []entry
	for len(filed) > 0 {
		run := runOf(filed, func(f filing) bool { return f.place == filed[0].place })
		filed, entries = filed[len(run):], entries[:0]
		for _, f := range run {
			entries = append(entries, f.entry)
		}
		switch hash := run[0].hash(); {
		case hash == 0 && out.slot != model.SlotRoles:
			out.absent, ifAbsent = b.build(entries), slices.Clone(entries)
		case len(run) <= leafSize:
			for _, f := range run {
				cells = append(cells, cell{hash, f.rank, f.second})
			}
		default:
			// Denies that all have one key are the same with its value as without. Building both
			// would double the work for each such key.
			below := out.absent
			if !slices.Equal(entries, ifAbsent) {
				below = b.build(entries)
			}
			cells = append(cells, cell{hash: hash, target: ^int32(len(b.policy.nodes))})
			b.policy.nodes = append(b.policy.nodes, *below)
		}
	}
	if out.slot == model.SlotRoles {
		out.table = cells
		return out
	}
	if out.sieved && b.policy.lookupAt(out.slot).Kind == sieve.Range {
		out.ranges = b.rangeTree(cells)
		return out
	}
	out.table = make([]cell, 2<<bits.Len(uint(len(cells))))
	for _, c := range cells {
		i := out.home(c.hash)
		for out.table[i].hash != 0 {
			i = out.next(i)
		}
		out.table[i] = c
	}
	if out.sieved {
		out.fill()
	}
	return out
}
