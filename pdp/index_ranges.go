package pdp

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// interval includes both of its ends.
type interval struct{ low, high float64 }

// rangeCell leads from a range to a rule or a node. A branch's are in the order of their low ends, and
// are read as a balanced tree: the middle one of any run is the root of that run.
type rangeCell struct {
	interval
	cell
	// highest is the highest end in the tree below, and firstRank the lowest rank there, or less.
	highest   float64
	firstRank int32
}

func (b *indexBuilder) rangeTree(cells []cell) []rangeCell {
	tree := make([]rangeCell, len(cells))
	for i, c := range cells {
		tree[i] = rangeCell{interval: b.sieves.rangeAt(c.hash), cell: c}
	}
	slices.SortStableFunc(tree, func(x, y rangeCell) int { return cmp.Compare(x.low, y.low) })
	summarise(tree)
	return tree
}

func summarise(tree []rangeCell) (highest float64, firstRank int32) {
	if len(tree) == 0 {
		return math.Inf(-1), noRank
	}
	middle := len(tree) / 2
	leftHighest, leftRank := summarise(tree[:middle])
	rightHighest, rightRank := summarise(tree[middle+1:])
	root := &tree[middle]
	root.highest, root.firstRank = max(root.high, leftHighest, rightHighest), min(root.target, leftRank, rightRank)
	return root.highest, root.firstRank
}

// visitRanges enters the cells whose ranges hold a value.
func (e *evaluation) visitRanges(tree []rangeCell, value float64) {
	for len(tree) > 0 {
		middle := len(tree) / 2
		root := &tree[middle]
		if root.highest < value || root.firstRank >= e.best {
			return
		}
		if value < root.low {
			tree = tree[:middle]
			continue
		}
		e.visitRanges(tree[:middle], value)
		if value <= root.high {
			e.enter(&root.cell)
		}
		tree = tree[middle+1:]
	}
}

// rangeEnds holds the ends of some ranges, each kind in order.
type rangeEnds struct{ lows, highs []float64 }

// overlapping counts the ranges that share a value with one.
func (ends *rangeEnds) overlapping(r interval) int {
	begun := sort.Search(len(ends.lows), func(i int) bool { return ends.lows[i] > r.high })
	over := sort.SearchFloat64s(ends.highs, r.low)
	return max(begun-over, 1)
}
