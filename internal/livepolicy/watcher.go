// Package livepolicy keeps a server's policy in step with its folder.
//
// It polls. Notifications would need a watch on every folder and on every step
// of every link, renewed after each swap; they can overflow, and a network mount
// sends none. A stat of each file sees what a load would see, however it got there.
package livepolicy

import (
	"context"
	"log/slog"
	"time"

	"github.com/wardpolicy/ward/compiler"
)

// The pause between polls grows with the cost of one, to keep a large folder
// cheap, but never so far that an edit would take a second.
const (
	shortestPause = 100 * time.Millisecond
	longestPause  = 250 * time.Millisecond
	pausePerCost  = 50
)

// Target is what serves the policy. An error from either method means that
// nothing has happened, and the call is made again.
type Target interface {
	Install(context.Context, *compiler.Policy) error
	RefusePolicy(context.Context, error) error
}

// Watcher follows one site's view of a policy folder.
type Watcher struct {
	tracker *tracker
	reload  chan struct{}
	// told sums up what the target has last taken. It is empty if that is unknown.
	told string
	// failed is the outcome that the target has not taken, as of failedAt.
	failed   string
	failedAt time.Time
}

// Open loads a site's policy as soon as its folder is still. The site may be ""
// if there is only one. Mistakes in the policy give dsl.Diagnostics as the error.
func Open(ctx context.Context, dir, site string, log *slog.Logger) (*Watcher, *compiler.Policy, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	w := &Watcher{tracker: newTracker(newFolder(dir, site), log, time.Now), reload: make(chan struct{}, 1)}
	first := w.tracker.poll()
	for ; first == nil; first = w.tracker.poll() {
		if !w.pause(ctx, shortestPause) {
			return nil, nil, ctx.Err()
		}
	}
	if first.err != nil {
		return nil, nil, first.err
	}
	// The server stays this site's, whichever others come and go.
	w.tracker.folder.site = first.policy.Site
	w.taken(first)
	return w, first.policy, nil
}

// Run tells target of each change until ctx ends. It takes target to be serving
// the policy that Open returned. Call it once.
func (w *Watcher) Run(ctx context.Context, target Target) {
	for pause := shortestPause; w.pause(ctx, pause); {
		began := time.Now()
		w.step(ctx, target)
		pause = w.tracker.pauseAfter(began)
	}
}

// pauseAfter returns the pause after a poll that began then.
func (t *tracker) pauseAfter(began time.Time) time.Duration {
	if !t.restlessSince.IsZero() {
		return shortestPause
	}
	return min(max(pausePerCost*time.Since(began), shortestPause), longestPause)
}

// Reload has the folder loaded even if it seems unchanged or half-finished. It
// must be still all the same. Reload does not wait, and is safe for concurrent use.
func (w *Watcher) Reload() { nudge(w.reload) }

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// pause reports whether to go on.
func (w *Watcher) pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	case <-w.tracker.loading():
	case <-w.reload:
		w.force()
	}
	return ctx.Err() == nil
}

func (w *Watcher) force() {
	w.tracker.force()
	w.told = ""
}

func (w *Watcher) step(ctx context.Context, target Target) {
	found, now := w.tracker.poll(), w.tracker.now
	switch {
	case found == nil:
	case found.summary == w.told:
		w.tracker.accept(found)
	case found.summary == w.failed && now().Sub(w.failedAt) < retryAfter:
	default:
		err := tell(ctx, target, found)
		if err == nil {
			w.taken(found)
			return
		}
		if found.summary != w.failed && ctx.Err() == nil {
			w.tracker.log.Error("cannot record a change of policy, so trying until it works", "why", err)
		}
		w.told, w.failed, w.failedAt = "", found.summary, now()
	}
}

func tell(ctx context.Context, target Target, found *outcome) error {
	if found.err != nil {
		return target.RefusePolicy(ctx, found.err)
	}
	return target.Install(ctx, found.policy)
}

func (w *Watcher) taken(found *outcome) {
	w.told, w.failed = found.summary, ""
	w.tracker.accept(found)
	w.tracker.warn(found)
}

func (t *tracker) warn(found *outcome) {
	for _, warning := range found.warnings {
		t.log.Warn("check the policy folder", "path", warning.Span.File.Name, "why", warning.Message)
	}
}
