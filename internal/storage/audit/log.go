package audit

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/google/uuid"
)

// Backend keeps a log. The Log calls Append one at a time, and Checkpoint one at a
// time, but the two may overlap.
type Backend interface {
	// Append adds the records to the chain, and returns once they are on disk.
	// After a failure it must be able to try again.
	Append(ctx context.Context, bodies []Body) (Head, error)
	// Checkpoint signs a head that Append returned, and stores it.
	Checkpoint(ctx context.Context, head Head) error
}

const (
	// DefaultPatience is how long a request waits for the disk.
	DefaultPatience = 3 * time.Second
	// tick leaves time for a checkpoint to be written within every second.
	tick             = 900 * time.Millisecond
	maxPendingBytes  = 128 << 20
	longestGathering = time.Millisecond
)

var (
	errStalled = errors.New("the audit log's storage has stalled")
	errBacklog = errors.New("too much is waiting to be written to the audit log")
	errClosed  = errors.New("the audit log is closed")
)

// Log writes records durably. Those that arrive during one write share the next.
type Log struct {
	backend  Backend
	logger   *slog.Logger
	patience time.Duration
	wake     chan struct{}
	stop     chan struct{}
	workers  sync.WaitGroup
	signing  sync.Mutex

	mu           sync.Mutex
	pending      *batch
	writingSince time.Time // zero between writes
	failure      error     // of the last write
	failingSince time.Time
	// timedOut is set from when a write is given up on until one ends in good time.
	timedOut     bool
	head, signed Head
	writes       uint64
	closed       bool
}

// batch is the records of one write.
type batch struct {
	// entries holds each caller's records, or nil if it gave up before the write.
	entries [][]Body
	bytes   int
	done    chan struct{}
	err     error
}

// Start begins to write a log. It must be closed.
func Start(backend Backend, logger *slog.Logger, patience time.Duration) *Log {
	l := &Log{backend: backend, logger: logger, patience: patience, wake: make(chan struct{}, 1), stop: make(chan struct{})}
	l.workers.Go(l.writeLoop)
	l.workers.Go(l.checkpointLoop)
	return l
}

// NewID returns an id for a record or a grant. Later ones sort higher.
func NewID() string { return uuid.Must(uuid.NewV7()).String() }

// Append returns nil only once the records are on disk. After an error they may
// still reach it, so the log can hold an act that was not answered, but never lack
// one that was.
func (l *Log) Append(ctx context.Context, records ...*Record) error {
	bodies, size := make([]Body, len(records)), 0
	for i, record := range records {
		var err error
		if bodies[i], err = record.encode(); err != nil {
			return fmt.Errorf("cannot encode an audit record: %w", err)
		}
		size += len(bodies[i])
	}
	b, position, err := l.enqueue(bodies, size)
	if err != nil {
		return err
	}
	patience := time.NewTimer(l.patience)
	defer patience.Stop()
	select {
	case <-b.done:
		return b.err
	case <-patience.C:
		err = errStalled
		l.noteTimeOut()
	case <-ctx.Done():
		err = ctx.Err()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pending == b {
		b.entries[position], b.bytes = nil, b.bytes-size
	}
	return err
}

func (l *Log) enqueue(bodies []Body, size int) (b *batch, position int, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.closed:
		return nil, 0, errClosed
	case l.stalled():
		return nil, 0, errStalled
	case l.pending == nil:
		l.pending = &batch{done: make(chan struct{})}
	case l.pending.bytes+size > maxPendingBytes:
		return nil, 0, errBacklog
	}
	b = l.pending
	b.entries, b.bytes = append(b.entries, bodies), b.bytes+size
	select {
	case l.wake <- struct{}{}:
	default:
	}
	return b, len(b.entries) - 1, nil
}

// noteTimeOut refuses records from now until the write that is under way has ended.
func (l *Log) noteTimeOut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.timedOut = l.timedOut || !l.writingSince.IsZero()
}

func (l *Log) stalled() bool {
	return l.timedOut || !l.writingSince.IsZero() && time.Since(l.writingSince) > l.patience
}

// Health is how a log is doing.
type Health struct {
	// Err is why records cannot be written now, or nil.
	Err error
	// Records is the length of the log when this server last wrote to it.
	Records uint64
	// Checkpointed is the length that its newest checkpoint covers.
	Checkpointed uint64
	// Writes counts this server's durable writes, each of one or more records.
	Writes uint64
}

// Health does not wait for the disk.
func (l *Log) Health() Health {
	l.mu.Lock()
	defer l.mu.Unlock()
	health := Health{l.failure, l.head.Seq, l.signed.Seq, l.writes}
	if l.stalled() {
		health.Err = errStalled
	}
	return health
}

// Close writes what is waiting and a last checkpoint. It gives up on storage that
// has stalled.
func (l *Log) Close() error {
	l.mu.Lock()
	already := l.closed
	l.closed = true
	l.mu.Unlock()
	if already {
		return nil
	}
	close(l.stop)
	finished := make(chan error, 1)
	go func() {
		l.workers.Wait()
		finished <- l.Checkpoint()
	}()
	select {
	case err := <-finished:
		return err
	case <-time.After(2 * l.patience):
		return errStalled
	}
}
