package formula

import "sync"

// Most of the time that a small formula takes would go in allocating. So builders can be reused.
var spareBuilders = sync.Pool{New: func() any { return NewBuilder() }}

// mostReused is the most terms or formulas for which a builder keeps room.
const mostReused = 4096

// BorrowBuilder returns an empty builder, for brief use.
func BorrowBuilder() *Builder { return spareBuilders.Get().(*Builder) }

// GiveBack ends the life of a borrowed builder, and of every formula, term and request that it made.
func (b *Builder) GiveBack() {
	if max(len(b.terms), len(b.formulas), len(b.firstAnswers)) > mostReused {
		return
	}
	clear(b.terms)
	clear(b.formulas)
	clear(b.firstAnswers)
	clear(b.marks)
	*b = Builder{
		formulas: b.formulas, terms: b.terms, firstAnswers: b.firstAnswers, marks: b.marks[:2], key: b.key,
		termRoom: b.termRoom[:0], pairRoom: b.pairRoom[:0], caches: newCaches(),
	}
	spareBuilders.Put(b)
}

// takeAnswers returns an empty map for a request's own use.
func (b *Builder) takeAnswers() map[question]*Formula {
	if b.answersTaken {
		return map[question]*Formula{}
	}
	b.answersTaken = true
	return b.firstAnswers
}

// room allocates many values at a time.
type room[T any] []T

// next returns a value that may have been used before, and must be set whole.
func (r *room[T]) next() *T {
	if len(*r) == cap(*r) {
		*r = make([]T, 0, min(2*cap(*r)+16, mostReused))
	}
	*r = (*r)[:len(*r)+1]
	return &(*r)[len(*r)-1]
}
