package dryrun

import "io"

const (
	chunkBytes  = 64 << 10
	chunksAhead = 16
)

// aheadReader reads on a goroutine of its own, and so can tell when it would have to wait.
type aheadReader struct {
	beforeWaiting func() error
	filled        chan chunk
	// free holds the buffers that may be filled again.
	free    chan []byte
	stopped chan struct{}

	current chunk
	used    int
}

type chunk struct {
	data []byte
	// err follows the data.
	err error
}

// readAhead returns a reader that must be stopped. An error from beforeWaiting ends it.
func readAhead(from io.Reader, beforeWaiting func() error) *aheadReader {
	r := &aheadReader{beforeWaiting: beforeWaiting, filled: make(chan chunk, chunksAhead), free: make(chan []byte, chunksAhead), stopped: make(chan struct{})}
	for range chunksAhead {
		r.free <- make([]byte, chunkBytes)
	}
	go func() {
		for err := error(nil); err == nil; {
			select {
			case <-r.stopped:
				return
			case buffer := <-r.free:
				var n int
				n, err = from.Read(buffer[:chunkBytes])
				r.filled <- chunk{buffer[:n], err}
			}
		}
	}()
	return r
}

// stop does not wait for a read that is under way: from a pipe, it may never end.
func (r *aheadReader) stop() { close(r.stopped) }

func (r *aheadReader) Read(into []byte) (int, error) {
	for r.used == len(r.current.data) {
		if r.current.err != nil {
			return 0, r.current.err
		}
		if r.current.data != nil {
			r.free <- r.current.data
		}
		r.current, r.used = r.next(), 0
	}
	n := copy(into, r.current.data[r.used:])
	r.used += n
	return n, nil
}

func (r *aheadReader) next() chunk {
	if len(r.filled) == 0 {
		if err := r.beforeWaiting(); err != nil {
			return chunk{err: err}
		}
	}
	return <-r.filled
}
