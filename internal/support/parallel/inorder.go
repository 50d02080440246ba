// Package parallel helps a busy process to use every core: it works on a stream of items
// in order, and paces the garbage collector.
package parallel

import "runtime"

// A batch is closed at whichever of these it reaches first. It is large enough to
// repay a goroutine.
const (
	batchItems = 128
	batchBytes = 64 << 10
)

// Map is for one goroutine, which must end with [Map.Flush].
type Map[In, Out any] struct {
	work func(In) (Out, error)
	use  func(Out) error

	filling []In
	bytes   int
	// started holds the batches whose results are not used yet, the oldest first.
	started chan *batch[Out]
	err     error
}

type batch[Out any] struct {
	results []Out
	// err is that of the item after the last result.
	err  error
	done chan struct{}
}

// NewMap returns a map that calls work on many goroutines at once, and use only from
// within Add and Flush. The first error of either, in the stream's order, ends it:
// every result before that is used, and none after it.
func NewMap[In, Out any](work func(In) (Out, error), use func(Out) error) *Map[In, Out] {
	return &Map[In, Out]{work: work, use: use, started: make(chan *batch[Out], 4*runtime.GOMAXPROCS(0))}
}

// Add takes the next item, which holds about so many bytes and must not be changed
// afterwards. It returns the error that has ended the map, if one has.
func (m *Map[In, Out]) Add(item In, bytes int) error {
	if m.err != nil {
		return m.err
	}
	if m.filling == nil {
		m.filling = make([]In, 0, batchItems)
	}
	m.filling, m.bytes = append(m.filling, item), m.bytes+bytes
	if len(m.filling) == batchItems || m.bytes >= batchBytes {
		m.start()
	}
	return m.err
}

// Flush returns once the result of every item so far is used, and no work is running.
// Call it before a wait for more input too.
func (m *Map[In, Out]) Flush() error {
	if len(m.filling) > 0 {
		m.start()
	}
	for len(m.started) > 0 {
		m.useOldest()
	}
	return m.err
}

func (m *Map[In, Out]) start() {
	if len(m.started) == cap(m.started) {
		m.useOldest()
	}
	items, b := m.filling, &batch[Out]{done: make(chan struct{})}
	m.filling, m.bytes = nil, 0
	if m.err != nil {
		return
	}
	m.started <- b
	go func() {
		defer close(b.done)
		b.results = make([]Out, 0, len(items))
		for _, item := range items {
			var result Out
			if result, b.err = m.work(item); b.err != nil {
				return
			}
			b.results = append(b.results, result)
		}
	}()
}

func (m *Map[In, Out]) useOldest() {
	b := <-m.started
	<-b.done
	for i := 0; m.err == nil && i < len(b.results); i++ {
		m.err = m.use(b.results[i])
	}
	if m.err == nil {
		m.err = b.err
	}
}
