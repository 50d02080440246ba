package change

import (
	"hash/fnv"
	"maps"
	"math/bits"

	"github.com/wardpolicy/ward/internal/text"
)

// exactUpTo bounds a count's memory. Beyond it, the error is about 1%.
const exactUpTo = 1 << 14

// Distinct counts different names. Once there are too many to keep, it keeps those whose
// hashes end in enough zeros, and scales up.
type Distinct struct {
	kept  map[uint64]struct{}
	zeros int
}

func (d *Distinct) add(name string) {
	hasher := fnv.New64a()
	hasher.Write([]byte(text.NFC(name)))
	// FNV's low bits are poor, so the high ones are mixed in.
	high, low := bits.Mul64(hasher.Sum64(), 0x9e3779b97f4a7c15)
	if hash := high ^ low; bits.TrailingZeros64(hash) >= d.zeros {
		if d.kept == nil {
			d.kept = map[uint64]struct{}{}
		}
		d.kept[hash] = struct{}{}
	}
	for len(d.kept) > exactUpTo {
		d.zeros++
		maps.DeleteFunc(d.kept, func(hash uint64, _ struct{}) bool { return bits.TrailingZeros64(hash) < d.zeros })
	}
}

// Count returns the number, and whether it is exact.
func (d *Distinct) Count() (n int, exact bool) { return len(d.kept) << d.zeros, d.zeros == 0 }
