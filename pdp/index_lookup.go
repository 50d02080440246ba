package pdp

import (
	"hash/maphash"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/sieve"
)

// lookup leads from the values of a sieve's source to the cells of a branch.
type lookup struct {
	sieve.Lookup
	// reading is the source's place in search.readings.
	reading int
	// lengths are those of the prefixes, suffixes or parts that are filed, in order.
	lengths []int
}

func (p *Policy) lookupAt(slot int) *lookup { return &p.lookups[slot-p.compiled.Slots] }

func (l *lookup) noteLengths(texts []string) {
	for _, text := range texts {
		l.lengths = append(l.lengths, len(text))
	}
}

// reading is what a source gave, which is worked out once for each request.
type reading struct {
	eval.Reading
	// binding is the evaluation's count of bindings when it was read.
	binding  uint64
	complete bool
}

// visitSieved visits a branch whose slot is a lookup.
func (e *evaluation) visitSieved(b *branch) {
	l := e.policy.lookupAt(b.slot)
	r := &e.readings[l.reading]
	if r.binding != e.binding {
		r.binding, r.complete = e.binding, l.Source.Read(e.frame, &r.Reading)
	}
	if b.absent != nil && (r.HasUnknown || !r.complete) {
		e.visit(b.absent)
	}
	if !r.complete || isQuickerToTryAll(b, l, &r.Reading) {
		e.enterAll(b)
		return
	}
	for _, ordinal := range r.Ordinals {
		e.visitRanges(b.ranges, ordinal)
	}
	for _, text := range r.Texts {
		switch l.Kind {
		case sieve.Equal:
			e.probeIfFilled(b, hashOf(text, sieve.Equal))
		case sieve.Prefix:
			e.probePrefixes(b, text, l.lengths)
		case sieve.Suffix:
			e.probeSuffixes(b, text, l.lengths)
		case sieve.Part:
			for start := range len(text) + 1 {
				e.probePrefixes(b, text[start:], l.lengths)
			}
		}
	}
}

// isQuickerToTryAll holds for a great many numbers, each of which might lie in every range. It also
// holds for a long text and few rules, each of which can search it faster than it can be hashed.
func isQuickerToTryAll(b *branch, l *lookup, r *eval.Reading) bool {
	const mostOrdinals, bytesPerRule = 1024, 256
	if l.Kind != sieve.Part {
		return len(r.Ordinals) > mostOrdinals
	}
	bytes := 0
	for _, text := range r.Texts {
		bytes += len(text) * min(len(text), l.lengths[len(l.lengths)-1])
	}
	return bytes > bytesPerRule*len(b.table)
}

func (e *evaluation) enterAll(b *branch) {
	for i := range b.table {
		if b.table[i].hash != 0 {
			e.enter(&b.table[i])
		}
	}
	for i := range b.ranges {
		e.enter(&b.ranges[i].cell)
	}
}

// fill gives the branch eight bits for each cell of its table.
func (b *branch) fill() {
	b.filled = make([]uint64, max(len(b.table)/8, 1))
	for _, c := range b.table {
		if c.hash != 0 {
			word, mask := b.bitOf(c.hash)
			*word |= mask
		}
	}
}

func (b *branch) bitOf(hash uint32) (word *uint64, mask uint64) {
	return &b.filled[int(hash>>7)&(len(b.filled)-1)], 1 << (hash >> 1 & 63)
}

func (e *evaluation) probeIfFilled(b *branch, hash uint32) {
	if word, mask := b.bitOf(hash); *word&mask != 0 {
		e.probe(b, hash)
	}
}

func (e *evaluation) probePrefixes(b *branch, text string, lengths []int) {
	hash, hashed := emptyHash, 0
	for _, length := range lengths {
		if length > len(text) {
			return
		}
		for ; hashed < length; hashed++ {
			hash = hash.with(text[hashed])
		}
		e.probeIfFilled(b, hash.forCell())
	}
}

func (e *evaluation) probeSuffixes(b *branch, text string, lengths []int) {
	hash, hashed := emptyHash, 0
	for _, length := range lengths {
		if length > len(text) {
			return
		}
		for ; hashed < length; hashed++ {
			hash = hash.with(text[len(text)-1-hashed])
		}
		e.probeIfFilled(b, hash.forCell())
	}
}

// runningHash takes a byte at a time, so that one pass over a text gives that of each prefix. It is FNV-1a.
type runningHash uint64

const emptyHash runningHash = 14695981039346656037

func (h runningHash) with(b byte) runningHash { return (h ^ runningHash(b)) * 1099511628211 }

// forCell mixes the last bytes, which FNV leaves in few bits, into all of them.
func (h runningHash) forCell() uint32 { return cellHash(uint64(h) * 0x9e3779b97f4a7c15 >> 32) }

var textSeed = maphash.MakeSeed()

// hashOf returns the hash under which a text is filed.
func hashOf(text string, kind sieve.Kind) uint32 {
	if kind == sieve.Equal {
		return cellHash(maphash.String(textSeed, text))
	}
	bytes := []byte(text)
	if kind == sieve.Suffix {
		slices.Reverse(bytes)
	}
	hash := emptyHash
	for _, b := range bytes {
		hash = hash.with(b)
	}
	return hash.forCell()
}
