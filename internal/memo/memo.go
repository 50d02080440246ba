// Package memo remembers costly facts about bytes that never change, such as that a
// signature matches. What can change, as expiry and trust do, has no place in it.
package memo

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"
)

// A table has so many entries, each of at most so many bytes of input.
const (
	maxEntries = 4096
	maxBytes   = 4 << 10
)

// Key stands for some bytes, without holding them: they may be a secret.
type Key struct {
	sum   [sha256.Size]byte
	bytes int
}

// KeyOf tells apart the ways of cutting the same bytes into parts.
func KeyOf(parts ...[]byte) (key Key) {
	digest := sha256.New()
	for _, part := range parts {
		digest.Write(binary.BigEndian.AppendUint64(key.sum[:0], uint64(len(part))))
		digest.Write(part)
		key.bytes += len(part)
	}
	digest.Sum(key.sum[:0])
	return key
}

// Table is safe for concurrent use, and its zero value is empty. Its values are
// shared, and must not be changed.
type Table[V any] struct {
	mu     sync.RWMutex
	values map[Key]V
}

// Get returns what was put, unless it has been forgotten.
func (t *Table[V]) Get(key Key) (value V, ok bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	value, ok = t.values[key]
	return value, ok
}

// Put forgets another value if the table is full. It ignores one whose input is large.
func (t *Table[V]) Put(key Key, value V) {
	if key.bytes > maxBytes {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.values == nil {
		t.values = map[Key]V{}
	}
	for other := range t.values {
		if len(t.values) < maxEntries {
			break
		}
		delete(t.values, other)
	}
	t.values[key] = value
}
