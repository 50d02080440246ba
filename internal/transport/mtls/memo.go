package mtls

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"
)

// A table has so many entries, each of at most so many bytes of input.
const (
	maxMemoEntries = 4096
	maxMemoBytes   = 4 << 10
)

// MemoKey stands for some bytes, without holding them: they may be a secret.
type MemoKey struct {
	sum   [sha256.Size]byte
	bytes int
}

// MemoKeyOf tells apart the ways of cutting the same bytes into parts.
func MemoKeyOf(parts ...[]byte) (key MemoKey) {
	digest := sha256.New()
	for _, part := range parts {
		digest.Write(binary.BigEndian.AppendUint64(key.sum[:0], uint64(len(part))))
		digest.Write(part)
		key.bytes += len(part)
	}
	digest.Sum(key.sum[:0])
	return key
}

// Memo remembers costly facts about bytes that never change, such as that a signature
// matches. It must hold nothing that can change, such as expiry or trust. It is safe for concurrent use, and its zero value is empty. Its values are
// shared, and must not be changed.
type Memo[V any] struct {
	mu     sync.RWMutex
	values map[MemoKey]V
}

// Get returns what was put, unless it has been forgotten.
func (t *Memo[V]) Get(key MemoKey) (value V, ok bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	value, ok = t.values[key]
	return value, ok
}

// Put forgets another value if the table is full. It ignores one whose input is large.
func (t *Memo[V]) Put(key MemoKey, value V) {
	if key.bytes > maxMemoBytes {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.values == nil {
		t.values = map[MemoKey]V{}
	}
	for other := range t.values {
		if len(t.values) < maxMemoEntries {
			break
		}
		delete(t.values, other)
	}
	t.values[key] = value
}
