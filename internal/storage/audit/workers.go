package audit

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"
)

func (l *Log) writeLoop() {
	// While the log fails, it tries by itself: a server that is not ready gets no
	// requests that could show that it has recovered.
	retry := time.NewTicker(tick)
	defer retry.Stop()
	for wrote := (time.Time{}); ; wrote = time.Now() {
		select {
		case <-l.wake:
			if time.Since(wrote) < longestGathering {
				l.gather()
			}
		case <-retry.C:
		case <-l.stop:
			l.writePending()
			return
		}
		l.writePending()
	}
}

// gather lets the callers that are ready to run add their records first. On a quick disk,
// a busy log would otherwise write a few at a time, at more cost than deciding them. It
// only yields, so a lone caller does not wait.
func (l *Log) gather() {
	waiting := func() int {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.pending == nil {
			return 0
		}
		return len(l.pending.entries)
	}
	for began, before := time.Now(), 0; time.Since(began) < longestGathering; runtime.Gosched() {
		now := waiting()
		if now == before {
			return
		}
		before = now
	}
}

func (l *Log) writePending() {
	l.mu.Lock()
	b, failure, since := l.pending, l.failure, l.failingSince
	l.pending, l.writingSince = nil, time.Now()
	l.mu.Unlock()

	var bodies []Body
	if failure != nil {
		resumed := Record{
			ID: NewID(), Time: time.Now().UTC(), Kind: KindLogResumed,
			Detail: fmt.Sprintf("nothing was answered from %s: %v", since.UTC().Format(time.RFC3339), failure),
		}
		if body, err := resumed.encode(); err == nil {
			bodies = append(bodies, body)
		}
	}
	if b != nil {
		bodies = append(bodies, slices.Concat(b.entries...)...)
	}
	err := l.write(bodies)
	if b != nil {
		b.err = err
		close(b.done)
	}
}

func (l *Log) write(bodies []Body) (err error) {
	var head Head
	if len(bodies) > 0 {
		ctx, cancel := context.WithTimeout(context.Background(), l.patience)
		defer cancel()
		head, err = l.backend.Append(ctx, bodies)
	}
	l.mu.Lock()
	wasFailing := l.failure != nil
	// A database may give up on a lock sooner than the log would. Either way, the next write
	// would keep its callers waiting too, so the log tries it alone.
	l.timedOut = err != nil && time.Since(l.writingSince) > l.patience/4
	l.writingSince, l.failure = time.Time{}, err
	if err != nil && !wasFailing {
		l.failingSince = time.Now()
	} else if err == nil && len(bodies) > 0 {
		l.head, l.writes = head, l.writes+1
	}
	l.mu.Unlock()
	if err != nil && !wasFailing {
		l.logger.Error("cannot write the audit log, so nothing is answered", "why", err)
	} else if err == nil && wasFailing {
		l.logger.Info("the audit log can be written again")
	}
	return err
}

func (l *Log) checkpointLoop() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for failing := false; ; {
		select {
		case <-l.stop:
			return
		case <-ticker.C:
		}
		err := l.Checkpoint()
		if err != nil && !failing {
			l.logger.Warn("cannot renew the audit checkpoint", "why", err)
		}
		failing = err != nil
	}
}

// Checkpoint signs what has been written, without waiting for the next tick.
func (l *Log) Checkpoint() error {
	l.signing.Lock()
	defer l.signing.Unlock()
	l.mu.Lock()
	head, signed := l.head, l.signed
	l.mu.Unlock()
	if head == signed {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), l.patience)
	defer cancel()
	if err := l.backend.Checkpoint(ctx, head); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.signed = head
	return nil
}
