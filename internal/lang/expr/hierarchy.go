package expr

import (
	"errors"
	"reflect"
	"slices"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/support/text"
)

// The limits on a hierarchy.
const (
	MaxHierarchyMembers = 1_000_000
	MaxHierarchyDepth   = 100
)

// HierarchyType is a hierarchy's type in CEL, where only within() can take it.
var HierarchyType = types.NewOpaqueType("hierarchy")

// Hierarchy says which of its members lie below which. It never changes.
//
// Each member's first parent makes a tree, which is numbered so that all that lies below a
// member has the numbers just after its own. A member's other parents, and those of its
// ancestors, are its side doors into that tree. So a test takes no walk, whatever the size.
type Hierarchy struct {
	// Members are in order.
	Members []string
	// Parents has those of each member that has any.
	Parents map[string][]string
	places  placeTable
	// doors holds the lists that places refer to, each after its length. The first is empty.
	doors []int32
	// longestClimb is 0 unless some member has too many side doors to list.
	longestClimb int
}

type place struct {
	// first is the member's number, and last the highest below it in the tree.
	first, last int32
	// doors is an index in Hierarchy.doors, or tooManyDoors.
	doors int32
}

const (
	mostDoors    = 32
	tooManyDoors = -1
)

func (p place) covers(number int32) bool { return p.first <= number && number <= p.last }

// HierarchyError is a fault in a hierarchy's shape.
type HierarchyError struct {
	// Cycle, if there is one, has each member followed by its parent. Otherwise TooDeep is a
	// member that lies past the limit.
	Cycle   []string
	TooDeep string
}

// NewHierarchy takes over each member's parents. A parent need not be listed as a member.
func NewHierarchy(parents map[string][]string) (*Hierarchy, *HierarchyError) {
	h := &Hierarchy{Parents: parents, doors: []int32{0}}
	for member, above := range parents {
		h.Members = append(h.Members, member)
		for _, parent := range above {
			if _, listed := parents[parent]; !listed {
				h.Members = append(h.Members, parent)
			}
		}
	}
	slices.Sort(h.Members)
	h.Members = slices.Compact(h.Members)
	index := make(map[string]int32, len(h.Members))
	for i, member := range h.Members {
		index[member] = int32(i)
	}
	above := make([][]int32, len(h.Members))
	for i, member := range h.Members {
		for _, parent := range parents[member] {
			above[i] = append(above[i], index[parent])
		}
	}
	order, fault := h.topDown(above)
	if fault != nil {
		return nil, fault
	}
	h.number(order, above)
	return h, nil
}

// topDown orders the members so that each comes after all of its parents.
func (h *Hierarchy) topDown(above [][]int32) (order []int32, _ *HierarchyError) {
	below, waiting, depth := make([][]int32, len(above)), make([]int, len(above)), make([]int, len(above))
	for member, parents := range above {
		waiting[member] = len(parents)
		if len(parents) == 0 {
			order = append(order, int32(member))
		}
		for _, parent := range parents {
			below[parent] = append(below[parent], int32(member))
		}
	}
	for i := 0; i < len(order); i++ {
		parent := order[i]
		if depth[parent] > MaxHierarchyDepth {
			return nil, &HierarchyError{TooDeep: h.Members[parent]}
		}
		for _, member := range below[parent] {
			depth[member] = max(depth[member], depth[parent]+1)
			waiting[member]--
			if waiting[member] == 0 {
				order = append(order, member)
			}
		}
	}
	if len(order) == len(above) {
		return order, nil
	}
	// Each member that still waits has a parent that does, so following those must come round.
	var path []string
	met := map[int]int{}
	for member := slices.IndexFunc(waiting, func(n int) bool { return n > 0 }); ; {
		if start, again := met[member]; again {
			return nil, &HierarchyError{Cycle: path[start:]}
		}
		met[member], path = len(path), append(path, h.Members[member])
		member = int(above[member][slices.IndexFunc(above[member], func(parent int32) bool { return waiting[parent] > 0 })])
	}
}

func (h *Hierarchy) number(order []int32, above [][]int32) {
	sizes := make([]int32, len(order))
	for _, member := range slices.Backward(order) {
		sizes[member]++
		if len(above[member]) > 0 {
			sizes[above[member][0]] += sizes[member]
		}
	}
	// free holds the next number to give out below each member.
	places, free := make([]place, len(order)), make([]int32, len(order))
	var freeForRoots int32
	for _, member := range order {
		next := &freeForRoots
		if len(above[member]) > 0 {
			next = &free[above[member][0]]
		}
		places[member] = place{first: *next, last: *next + sizes[member] - 1, doors: h.doorsBelow(above[member], places)}
		free[member] = *next + 1
		*next += sizes[member]
	}
	h.places = newPlaceTable(h.Members, places)
	if slices.ContainsFunc(places, func(p place) bool { return p.doors == tooManyDoors }) {
		for _, parents := range above {
			h.longestClimb += len(parents)
		}
	}
}

func (h *Hierarchy) doorsOf(p place) []int32 { return h.doors[p.doors+1:][:h.doors[p.doors]] }

// doorsBelow returns the side doors of a member that has these parents.
func (h *Hierarchy) doorsBelow(parents []int32, places []place) int32 {
	switch len(parents) {
	case 0:
		return 0
	case 1:
		return places[parents[0]].doors
	}
	var doors []int32
	for i, parent := range parents {
		if places[parent].doors == tooManyDoors {
			return tooManyDoors
		}
		doors = append(doors, h.doorsOf(places[parent])...)
		if i > 0 {
			doors = append(doors, places[parent].first)
		}
	}
	slices.Sort(doors)
	if doors = slices.Compact(doors); len(doors) > mostDoors {
		return tooManyDoors
	}
	start := int32(len(h.doors))
	h.doors = append(append(h.doors, int32(len(doors))), doors...)
	return start
}

// Within reports whether x is one of ys or lies below one. If not, and x is no member, that
// is not known.
func (h *Hierarchy) Within(x string, ys []string, m *Meter) (within, known bool) {
	from, isMember := h.places.find(x)
	if !isMember {
		within = slices.Contains(ys, x)
		return within, within
	}
	if from.doors == tooManyDoors {
		return h.climb(x, ys, m), true
	}
	for _, y := range ys {
		if top, ok := h.places.find(y); ok && (top.covers(from.first) || slices.ContainsFunc(h.doorsOf(from), top.covers)) {
			return true, true
		}
	}
	return false, true
}

// climb is for a member with too many side doors to list. It visits all that lies above it.
func (h *Hierarchy) climb(x string, ys []string, m *Meter) bool {
	reached := map[string]bool{x: true}
	for due := []string{x}; len(due) > 0; due = due[1:] {
		for _, parent := range h.Parents[due[0]] {
			if !m.visit(nil) {
				return false
			}
			if !reached[parent] {
				reached[parent], due = true, append(due, parent)
			}
		}
	}
	return slices.ContainsFunc(ys, func(y string) bool { return reached[y] })
}

// LongestClimb bounds the values that [Hierarchy.Within] visits.
func (h *Hierarchy) LongestClimb() int { return h.longestClimb }

// Has reports whether a name is a member.
func (h *Hierarchy) Has(name string) bool {
	_, isMember := h.places.find(name)
	return isMember
}

// AppendAbove appends all that lies above a member, unless that takes it through more than so many parents.
func (h *Hierarchy) AppendAbove(to []string, member string, most int) (_ []string, complete bool) {
	start := len(to)
	for next := start; ; next++ {
		parents := h.Parents[member]
		most -= len(parents)
		if most < 0 {
			return to, false
		}
		for _, parent := range parents {
			if !slices.Contains(to[start:], parent) {
				to = append(to, parent)
			}
		}
		if next == len(to) {
			return to, true
		}
		member = to[next]
	}
}

// TypeOf returns the type under which a policy may name the members.
func (h *Hierarchy) TypeOf(noun string) *Type {
	return &Type{Kind: KindHierarchy, Enum: &Enum{noun, h.Members}}
}

// ConvertToNative implements ref.Val.
func (h *Hierarchy) ConvertToNative(reflect.Type) (any, error) {
	return nil, errors.New("a hierarchy cannot be converted")
}

// ConvertToType implements ref.Val.
func (h *Hierarchy) ConvertToType(ref.Type) ref.Val { return types.NoSuchOverloadErr() }

// Equal implements ref.Val.
func (h *Hierarchy) Equal(other ref.Val) ref.Val { return types.Bool(other == ref.Val(h)) }

// Type implements ref.Val.
func (h *Hierarchy) Type() ref.Type { return HierarchyType }

// Value implements ref.Val.
func (h *Hierarchy) Value() any { return "a hierarchy of " + text.Count(len(h.Members), "member") }
