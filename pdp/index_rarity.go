package pdp

import (
	"math"
	"math/bits"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/sieve"
)

// choice is the key by which a rule is best filed, and the place of the next best among those
// that have a single value.
type choice struct {
	key    *keyTest
	second place
}

// crowd counts what the rules of one node have in common.
type crowd struct {
	builder *indexBuilder
	rules   int
	// sharing counts the keys in each place. Places that collide here only seem commoner than they are.
	sharing []int32
	// users counts the keys that need each lookup, and ends holds the ranges of each, by slot.
	users map[int]int
	ends  map[int]*rangeEnds
}

func (b *indexBuilder) rarestKeys(entries []entry) []choice {
	c := crowd{builder: b, rules: len(entries), users: map[int]int{}, ends: map[int]*rangeEnds{}}
	size := 0
	for _, e := range entries {
		b.usable(e, func(test *keyTest) { size += test.spread() })
	}
	places := make([]place, 0, size)
	for _, e := range entries {
		b.usable(e, func(test *keyTest) {
			places = b.rarityPlaces(places, test)
			if test.form == sieved {
				c.addSieve(test, places[len(places)-test.spread():])
			}
		})
	}
	c.sharing = make([]int32, 4<<bits.Len(uint(len(places))))
	for _, p := range places {
		*c.counter(p)++
	}
	for _, ends := range c.ends {
		slices.Sort(ends.lows)
		slices.Sort(ends.highs)
	}

	rarest := make([]choice, len(entries))
	for i, e := range entries {
		chosen, first, cheapest := &rarest[i], nowhere, math.MaxInt
		chosen.second = nowhere
		b.usable(e, func(test *keyTest) {
			only, cost := nowhere, c.cost(test, places[:test.spread()])
			if test.size() == 1 && test.form != sieved {
				only = places[0]
			}
			places = places[test.spread():]
			if cost < cheapest {
				chosen.key, cheapest, first, only = test, cost, only, first
			}
			if only != nowhere && (chosen.second == nowhere || *c.counter(only) < *c.counter(chosen.second)) {
				chosen.second = only
			}
		})
	}
	return rarest
}

func (c *crowd) counter(p place) *int32 {
	return &c.sharing[uint64(p)*0x9e3779b97f4a7c15>>32&uint64(len(c.sharing)-1)]
}

func (c *crowd) addSieve(test *keyTest, places []place) {
	for _, slot := range test.several.slots {
		c.users[slot]++
	}
	for _, p := range places {
		if !c.isRange(test, p) {
			continue
		}
		if c.ends[p.slot()] == nil {
			c.ends[p.slot()] = &rangeEnds{}
		}
		ends, r := c.ends[p.slot()], c.builder.sieves.rangeAt(p.hash())
		ends.lows, ends.highs = append(ends.lows, r.low), append(ends.highs, r.high)
	}
}

func (c *crowd) isRange(test *keyTest, p place) bool {
	return test.form == sieved && !test.isCommon() && c.builder.policy.lookupAt(p.slot()).Kind == sieve.Range
}

// cost guesses how many rules a request would meet if all were filed by keys like this one. It
// takes a value to be as common among requests as among rules.
func (c *crowd) cost(test *keyTest, places []place) (cost int) {
	for _, p := range places {
		if c.isRange(test, p) {
			cost = max(cost, c.ends[p.slot()].overlapping(c.builder.sieves.rangeAt(p.hash())))
		} else {
			cost = max(cost, int(*c.counter(p)))
		}
	}
	if test.slot == model.SlotRoles {
		return cost * c.builder.rolesHeld
	}
	if test.form != sieved {
		return cost
	}
	// The rules that use a lookup share its work.
	for _, slot := range test.several.slots {
		if c.users[slot] < fewestUsers {
			return math.MaxInt
		}
		cost += c.rules / c.users[slot]
	}
	return cost
}

// rolesHeld is the number of roles that one role brings with it, on average.
func (p *Policy) rolesHeld() int {
	held := 0
	for _, r := range p.rolesByIndex {
		for _, word := range r.implied {
			held += bits.OnesCount64(word)
		}
	}
	return max(held/max(len(p.rolesByIndex), 1), 1)
}
