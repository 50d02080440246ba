// Package logqueue keeps a log that is slow, stuck or broken from holding up what writes to it.
package logqueue

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// mostWaiting bounds the lines that wait. Past it, new ones are lost.
	mostWaiting = 4096
	// patience is the longest that Flush waits.
	patience = 2 * time.Second
)

// Queue writes lines in order, in the background. It counts those that it has no room for or
// cannot write, and logs their number once the log takes lines again. It need not be closed.
type Queue struct {
	out  slog.Handler
	lost atomic.Uint64
	// announced is how many of the lost lines the log has been told of. Only drain uses it.
	announced uint64

	mu      sync.Mutex
	waiting []func() error
	// drained is closed when nothing waits any more. It is nil while nothing is being written.
	drained chan struct{}
	// writingSince is when the write under way began.
	writingSince time.Time
}

// New returns a queue in front of a handler.
func New(out slog.Handler) *Queue { return &Queue{out: out} }

// Protect returns a logger that never waits, and its queue. One that has a queue already keeps it.
func Protect(log *slog.Logger) (*slog.Logger, *Queue) {
	if queued, ok := log.Handler().(handler); ok {
		return log, queued.queue
	}
	queue := New(log.Handler())
	return queue.Logger(), queue
}

// Logger returns a logger that writes through the queue.
func (q *Queue) Logger() *slog.Logger { return slog.New(handler{q.out, q}) }

// Lost returns the number of lines that were never written.
func (q *Queue) Lost() uint64 { return q.lost.Load() }

// Flush waits for the lines to be written, but only briefly, and not at all if the log is stuck.
func (q *Queue) Flush() {
	q.mu.Lock()
	drained, since := q.drained, q.writingSince
	q.mu.Unlock()
	if drained == nil {
		return
	}
	select {
	case <-drained:
	case <-time.After(patience - time.Since(since)):
	}
}

func (q *Queue) add(write func() error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == mostWaiting {
		q.lost.Add(1)
		return
	}
	q.waiting = append(q.waiting, write)
	if q.drained == nil {
		q.drained, q.writingSince = make(chan struct{}), time.Now()
		go q.drain()
	}
}

func (q *Queue) drain() {
	for write := q.next(); write != nil; write = q.next() {
		if succeeds(write) {
			q.announceLosses()
		} else {
			q.lost.Add(1)
		}
	}
}

// next returns nil if nothing waits, and drain must then end.
func (q *Queue) next() func() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		close(q.drained)
		q.waiting, q.drained = nil, nil
		return nil
	}
	write := q.waiting[0]
	q.waiting[0] = nil
	q.waiting, q.writingSince = q.waiting[1:], time.Now()
	return write
}

// announceLosses speaks whatever the log's level, at the warning's.
func (q *Queue) announceLosses() {
	lost := q.Lost()
	if lost == q.announced {
		return
	}
	record := slog.NewRecord(time.Now(), slog.LevelWarn, "lost lines of this log, because nothing took them", 0)
	record.Add("lines", lost-q.announced)
	if succeeds(func() error { return q.out.Handle(context.Background(), record) }) {
		q.announced = lost
	}
}

// succeeds takes a panic for a failure.
func succeeds(write func() error) (ok bool) {
	defer func() { _ = recover() }()
	return write() == nil
}

type handler struct {
	slog.Handler
	queue *Queue
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	ctx, record = context.WithoutCancel(ctx), record.Clone()
	h.queue.add(func() error { return h.Handler.Handle(ctx, record) })
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.queue}
}

// Writer puts plain text in a queue, in order with its log's lines. A write never fails.
type Writer struct {
	*Queue
	To io.Writer
}

func (w Writer) Write(text []byte) (int, error) {
	kept := bytes.Clone(text)
	w.add(func() error {
		_, err := w.To.Write(kept)
		return err
	})
	return len(text), nil
}
