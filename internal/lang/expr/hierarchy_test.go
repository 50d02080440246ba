package expr

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

// randomParents gives each member up to so many among those before it.
func randomParents(random *rand.Rand, members, most int) map[string][]string {
	parents := map[string][]string{"0": nil}
	for i := 1; i < members; i++ {
		parents[strconv.Itoa(i)] = nil
		for range random.IntN(most + 1) {
			parents[strconv.Itoa(i)] = append(parents[strconv.Itoa(i)], strconv.Itoa(random.IntN(i)))
		}
	}
	return parents
}

func TestWithinEqualsAWalkUpwards(t *testing.T) {
	ways := map[string]bool{}
	for seed := range uint64(12) {
		parents := randomParents(rand.New(rand.NewPCG(seed, 1)), 150, 1+int(seed%4)*3)
		h, fault := NewHierarchy(parents)
		if fault != nil {
			t.Fatal(fault)
		}
		above := map[string]map[string]bool{}
		for i := range len(parents) {
			x := strconv.Itoa(i)
			above[x] = map[string]bool{x: true}
			for _, parent := range parents[x] {
				maps.Copy(above[x], above[parent])
			}
			at, _ := h.places.find(x)
			ways[fmt.Sprint(min(at.doors, 1))] = true
			for y := range parents {
				if got, known := h.Within(x, []string{"none", y}, nil); got != above[x][y] || !known {
					t.Fatalf("seed %d: %s within %s is %v, %v", seed, x, y, got, known)
				}
			}
		}
	}
	if len(ways) != 3 {
		t.Errorf("of no side doors, some and too many, the cases reach only %v", ways)
	}
}

func TestAMemberIsFoundOnlyByItsWholeName(t *testing.T) {
	var members, others []string
	for length := range 40 {
		start := strings.Repeat("a", length)
		members, others = append(members, start, start+"b"), append(others, start+"c", start+"\x00", start+"b\x00")
		for i := range length {
			others = append(others, start[:i]+"c"+start[i+1:])
		}
	}
	places := make([]place, len(members))
	for i := range places {
		places[i].first = int32(i)
	}
	table := newPlaceTable(members, places)
	for i, name := range members {
		if got, isMember := table.find(name); !isMember || got != places[i] {
			t.Errorf("%q is at %v, %v; want %v", name, got, isMember, places[i])
		}
	}
	empty := newPlaceTable(nil, nil)
	for _, name := range others {
		_, isMember := table.find(name)
		if _, isInEmpty := empty.find(name); isMember || isInEmpty {
			t.Errorf("%q is taken for a member", name)
		}
	}
}
