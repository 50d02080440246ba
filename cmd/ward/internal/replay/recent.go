package replay

import (
	"slices"
	"sync"
)

// keptRevisions bounds the compiled revisions in memory. A few are enough, since records
// come in order and replicas lag only a little.
const keptRevisions = 4

// recent holds what has been made for the last few revisions. It is safe for concurrent use.
type recent[T any] struct {
	mu      sync.Mutex
	entries []recentEntry[T]
}

type recentEntry[T any] struct {
	revision string
	load     func() (T, error)
}

// get calls build unless it has a value for the revision, or is getting one.
func (r *recent[T]) get(revision string, build func() (T, error)) (T, error) {
	r.mu.Lock()
	i := slices.IndexFunc(r.entries, func(e recentEntry[T]) bool { return e.revision == revision })
	if i < 0 {
		r.entries = append(r.entries, recentEntry[T]{revision, sync.OnceValues(build)})
		r.entries = slices.Delete(r.entries, 0, max(0, len(r.entries)-keptRevisions))
		i = len(r.entries) - 1
	}
	load := r.entries[i].load
	r.mu.Unlock()
	return load()
}
