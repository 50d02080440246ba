package signin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"connectrpc.com/connect"
	"golang.org/x/time/rate"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// Anyone who can reach an agent can be refused, and must not fill the disk by it.
const (
	refusalsAtOnce    = 100
	refusalsPerSecond = 1
)

// refusalLog audits refusals of one kind. Past its rate it counts them, for the next record.
type refusalLog struct {
	site    *site.Site
	kind    audit.Kind
	limiter *rate.Limiter
	skipped atomic.Int64
}

func newRefusalLog(of *site.Site, kind audit.Kind) *refusalLog {
	return &refusalLog{site: of, kind: kind, limiter: rate.NewLimiter(refusalsPerSecond, refusalsAtOnce)}
}

// refuse returns what the agent that asked is told.
func (l *refusalLog) refuse(ctx context.Context, peer string, why error) error {
	if outage, ok := errors.AsType[*connect.Error](why); ok {
		return outage
	}
	detail := text.Safe(text.Shorten(why.Error(), 1000))
	return cmp.Or(l.record(ctx, peer, detail), forbidden("%s", detail))
}

func (l *refusalLog) record(ctx context.Context, name, detail string) error {
	if !l.limiter.AllowN(l.site.Now(), 1) {
		l.skipped.Add(1)
		return nil
	}
	if skipped := l.skipped.Swap(0); skipped > 0 {
		detail += fmt.Sprintf(" (and %d earlier refusals came too fast to record)", skipped)
	}
	return l.site.Record(context.WithoutCancel(ctx), site.Act{Kind: l.kind, Caller: callerOf(ctx), Name: name, Detail: detail})
}
