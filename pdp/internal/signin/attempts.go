package signin

import (
	"hash/maphash"
	"sync"
	"time"
)

// A name has freeAttempts, and gets one back every attemptInterval.
const (
	freeAttempts    = 5
	attemptInterval = time.Minute
)

// attempts limits the guesses at each name, known or not. Names share a fixed table by a
// secret hash, so that a flood of them can neither grow it nor push another's count out.
type attempts struct {
	seed maphash.Seed
	mu   sync.Mutex
	// clearAt is when each slot will have all its attempts back, in Unix nanoseconds.
	clearAt [1 << 16]int64
}

func (a *attempts) slot(id string) *int64 {
	return &a.clearAt[maphash.String(a.seed, id)%uint64(len(a.clearAt))]
}

// take uses an attempt up, or says how long it is until there is one.
func (a *attempts) take(id string, now time.Time) (wait time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	slot := a.slot(id)
	owed := time.Duration(max(*slot-now.UnixNano(), 0)) + attemptInterval
	if wait = owed - freeAttempts*attemptInterval; wait > 0 {
		return wait
	}
	*slot = now.Add(owed).UnixNano()
	return 0
}

// giveBack is for an attempt that was no wrong guess.
func (a *attempts) giveBack(id string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	*a.slot(id) -= int64(attemptInterval)
}
