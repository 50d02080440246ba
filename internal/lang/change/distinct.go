package change

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"math/bits"

	"github.com/wardpolicy/ward/internal/support/text"
)

// exactUpTo bounds a count's memory. Beyond it, the error is a few percent.
const exactUpTo = 1 << 14

// Distinct counts different names. Once there are too many to keep, it keeps those whose
// hashes end in enough zeros, and scales up.
type Distinct struct {
	kept  map[uint64]struct{}
	zeros int
}

func (d *Distinct) add(name string) {
	// With no seed, the same log gives the same report.
	digest := sha256.Sum256([]byte(text.NFC(name)))
	if hash := binary.LittleEndian.Uint64(digest[:]); bits.TrailingZeros64(hash) >= d.zeros {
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
