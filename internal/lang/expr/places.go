package expr

import (
	"encoding/binary"
	"hash/maphash"
)

// placeTable finds a hierarchy's members by name. A large hierarchy does not fit the processor's
// cache, where Go's map waits for memory three times in a look-up. This waits once for a short name.
type placeTable struct {
	seed    maphash.Seed
	members []string
	// entries are at most half full. One whose own place is taken goes in the next free one.
	entries []placeEntry
}

// placeEntry takes half a cache line.
type placeEntry struct {
	place
	// member is one more than an index in members, and 0 in a free entry.
	member int32
	ends   nameEnds
}

// nameEnds holds a name's first 8 bytes, its last 7 and its length. So it is the whole of a short name.
type nameEnds struct{ first, last uint64 }

const longestShortName = 15

func endsOf(name string) (ends nameEnds) {
	if len(name) >= 8 {
		ends.first = binary.LittleEndian.Uint64([]byte(name[:8]))
		ends.last = binary.LittleEndian.Uint64([]byte(name[len(name)-8:])) >> 8
	} else {
		for i := range len(name) {
			ends.first = ends.first<<8 | uint64(name[i])
		}
	}
	ends.last |= uint64(min(len(name), longestShortName+1)) << 56
	return ends
}

func newPlaceTable(members []string, places []place) placeTable {
	t := placeTable{seed: maphash.MakeSeed(), members: members, entries: make([]placeEntry, 2*len(members)+1)}
	for i, name := range members {
		*t.entryFor(name) = placeEntry{places[i], int32(i + 1), endsOf(name)}
	}
	return t
}

func (t *placeTable) find(name string) (_ place, isMember bool) {
	entry := t.entryFor(name)
	return entry.place, entry.member != 0
}

// entryFor returns a name's entry, or else the free one that it would take.
func (t *placeTable) entryFor(name string) *placeEntry {
	ends, isShort := endsOf(name), len(name) <= longestShortName
	for i := maphash.String(t.seed, name) >> 32 * uint64(len(t.entries)) >> 32; ; i++ {
		if i == uint64(len(t.entries)) {
			i = 0
		}
		entry := &t.entries[i]
		if entry.member == 0 || entry.ends == ends && (isShort || t.members[entry.member-1] == name) {
			return entry
		}
	}
}
