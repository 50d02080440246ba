package store

import (
	"context"
	"runtime"
	"time"
)

// pacer keeps background work to its share of the processors.
type pacer struct {
	ctx  context.Context
	woke time.Time
}

func (p *pacer) sleep(d time.Duration) {
	select {
	case <-p.ctx.Done():
	case <-time.After(d):
	}
	p.woke = time.Now()
}

// owed is the rest that the work since the last sleep calls for. A step that took long was waiting,
// for the disk or for a processor, and need not be paid for in full.
func (p *pacer) owed() time.Duration {
	return min(time.Since(p.woke), 50*time.Millisecond) * time.Duration(max(0, indexShare/runtime.GOMAXPROCS(0)-1))
}

func (p *pacer) rest() { p.sleep(p.owed()) }
