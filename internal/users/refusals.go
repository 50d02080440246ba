package users

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"connectrpc.com/connect"
	"golang.org/x/time/rate"

	"github.com/wardpolicy/ward/internal/audit"
	"github.com/wardpolicy/ward/internal/site"
	"github.com/wardpolicy/ward/internal/text"
)

// Anyone who can reach an agent can be refused, and must not fill the disk by it.
const (
	refusalsAtOnce    = 100
	refusalsPerSecond = 1
)

// refusalLog audits refused peers. Past its rate it counts them, for the next record.
type refusalLog struct {
	site    *site.Site
	limiter *rate.Limiter
	skipped atomic.Int64
}

func newRefusalLog(of *site.Site) *refusalLog {
	return &refusalLog{site: of, limiter: rate.NewLimiter(refusalsPerSecond, refusalsAtOnce)}
}

// refuse returns what the agent that asked is told.
func (l *refusalLog) refuse(ctx context.Context, peer string, why error) error {
	if outage, ok := errors.AsType[*connect.Error](why); ok {
		return outage
	}
	detail := text.Safe(text.Shorten(why.Error(), 1000))
	refusal := forbidden("%s", detail)
	if !l.limiter.AllowN(l.site.Now(), 1) {
		l.skipped.Add(1)
		return refusal
	}
	if skipped := l.skipped.Swap(0); skipped > 0 {
		detail += fmt.Sprintf(" (and %d earlier refusals came too fast to record)", skipped)
	}
	if err := l.site.Record(context.WithoutCancel(ctx), site.Act{Kind: audit.KindPeerRefused, Caller: callerOf(ctx), Name: peer, Detail: detail}); err != nil {
		return err
	}
	return refusal
}
