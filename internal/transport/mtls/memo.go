package mtls

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"
)

// The limits on a Memo's entries, and on the input that one key stands for.
const (
	maxMemoEntries = 4096
	maxMemoBytes   = 4 << 10
)

// MemoKey stands for some bytes, without holding them: they may be a secret.
type MemoKey struct {
	sum   [sha256.Size]byte
	bytes int
}

// MemoKeyOf returns the key of some parts. The same bytes, cut differently, have another key.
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
// matches. It must hold nothing that can change, such as expiry or trust. It is safe for
// concurrent use, and its zero value is empty. Its values are shared, and must not be changed.
type Memo[V any] struct {
	mu     sync.RWMutex
	values map[MemoKey]V
}

// Get returns what was put, unless it has been forgotten.
func (m *Memo[V]) Get(key MemoKey) (value V, ok bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	value, ok = m.values[key]
	return value, ok
}

// Put forgets another value if the memo is full. It ignores one whose input is large.
func (m *Memo[V]) Put(key MemoKey, value V) {
	if key.bytes > maxMemoBytes {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.values == nil {
		m.values = map[MemoKey]V{}
	}
	for other := range m.values {
		if len(m.values) < maxMemoEntries {
			break
		}
		delete(m.values, other)
	}
	m.values[key] = value
}
