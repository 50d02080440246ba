// Package livepolicy keeps a server's policy in step with its folder.
//
// It polls. Notifications would need a watch on every folder and on every step
// of every link, renewed after each swap; they can overflow, and a network mount
// sends none. A stat of each file sees what a load would see, however it got there.
package livepolicy

import (
	"context"
	"log/slog"
	"runtime"
	"sync"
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

// Target is what serves the policy. An error from any method means that
// nothing has happened, and the call is made again.
type Target interface {
	Install(context.Context, *compiler.Policy) error
	RefusePolicy(context.Context, error) error
	// InstallDirectories is Install for the last good rules with newer staff files. Any refusal still stands.
	InstallDirectories(context.Context, *compiler.Policy) error
}

// Watcher follows one site's view of a policy folder. One goroutine makes every
// change, so revisions come one at a time.
type Watcher struct {
	tracker *tracker
	reload  chan struct{}
	// global is nil unless the global layer is a signed bundle.
	global *globalLayer

	serving pairing
	// newest is what the folder last stood for, when it was as in newestOf.
	newest   *outcome
	newestOf *snapshot
	// due is the plan that the target has yet to take, and failedAt when it last did not.
	due      *plan
	failedAt time.Time
	// told sums up what the target has last taken of the folder. It is empty if that is unknown.
	told string
	// refused is set while the folder's newest files are not in force.
	refused bool
	staff   staffFiles
}

// Open loads a site's policy as soon as its folder is still. The site may be ""
// if there is only one. Mistakes in the policy give dsl.Diagnostics as the error.
func Open(ctx context.Context, dir, site string, log *slog.Logger) (*Watcher, *compiler.Policy, error) {
	w, err := open(ctx, newFolder(dir, site), log)
	if err != nil {
		return nil, nil, err
	}
	w.taken(plan{pairing: w.newest.tried})
	w.told = w.serving.policy.Revision
	return w, w.serving.policy, nil
}

// open waits for what the folder first stands for.
func open(ctx context.Context, folder folder, log *slog.Logger) (*Watcher, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	w := &Watcher{tracker: newTracker(folder, log, time.Now), reload: make(chan struct{}, 1)}
	for !w.poll() {
		if !w.pause(ctx, shortestPause, nil) {
			return nil, ctx.Err()
		}
	}
	if w.newest.err != nil {
		return nil, w.newest.err
	}
	// The server stays this site's, whichever others come and go.
	w.tracker.folder.site = w.newest.own.SiteIDs()[0]
	return w, nil
}

// Run tells target of each change until ctx ends. It takes target to be serving the
// policy that Open or Follow returned. Call it once; after Follow, with Start's site.
func (w *Watcher) Run(ctx context.Context, target Target) {
	offers := make(chan *offer)
	if g := w.global; g != nil {
		var feeding sync.WaitGroup
		defer feeding.Wait()
		feeding.Go(func() { g.feed.run(ctx, g.site, g.reload, offers) })
	}
	for pause := shortestPause; w.pause(ctx, pause, offers); {
		began := time.Now()
		w.step(ctx, target)
		pause = w.tracker.pauseAfter(began)
		if began.Sub(w.staff.stillSince) < stillFor {
			pause = shortestPause
		}
	}
}

// pauseAfter returns the pause after a poll that began then.
func (t *tracker) pauseAfter(began time.Time) time.Duration {
	if !t.restlessSince.IsZero() {
		return shortestPause
	}
	return min(max(pausePerCost*time.Since(began), shortestPause), longestPause)
}

// Reload has the folder loaded even if it seems unchanged or half-finished, and any
// bundle fetched afresh. The folder must be still all the same. Reload does not wait,
// and is safe for concurrent use.
func (w *Watcher) Reload() {
	nudge(w.reload)
	if w.global != nil {
		nudge(w.global.reload)
	}
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// pause reports whether to go on.
func (w *Watcher) pause(ctx context.Context, length time.Duration, offers <-chan *offer) bool {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	case <-w.tracker.loading():
	case <-w.reload:
		w.force()
	case offer := <-offers:
		w.receive(offer)
	}
	return ctx.Err() == nil
}

func (w *Watcher) receive(news *offer) {
	w.global.offer = news
	w.replan()
}

func (w *Watcher) force() {
	w.tracker.force()
	w.told = ""
}

func (w *Watcher) step(ctx context.Context, target Target) {
	if w.poll() {
		w.replan()
	}
	w.carryOutIfDue(ctx, target)
	w.followStaff(ctx, target)
}

func (w *Watcher) carryOutIfDue(ctx context.Context, target Target) {
	if w.due == nil || w.tracker.now().Sub(w.failedAt) < retryAfter {
		return
	}
	if err := w.carryOut(ctx, target); err != nil {
		if w.failedAt.IsZero() && ctx.Err() == nil {
			w.tracker.log.Error("cannot record a change of policy, so trying until it works", "why", err)
		}
		w.failedAt = w.tracker.now()
	} else {
		// The collector may have last seen two revisions, and would let the heap grow to twice both.
		runtime.GC()
	}
}

// poll reports whether the folder stands for something new.
func (w *Watcher) poll() bool {
	forced, found := w.tracker.forced, w.tracker.poll()
	if found == nil || found == w.newest {
		return false
	}
	w.tracker.forced = false
	repeated := !forced && w.newest != nil && found.summary != "" && found.summary == w.newest.summary
	if repeated && found.err != nil {
		return false
	}
	w.newest, w.newestOf = found, w.tracker.seen
	for _, warning := range found.warnings {
		if !repeated {
			w.tracker.log.Warn("check the policy folder", "path", warning.Span.File.Name, "why", warning.Message)
		}
	}
	return true
}

func (w *Watcher) replan() {
	offered, _ := w.offered()
	due := choose(w.serving, w.newest, offered)
	w.due, w.failedAt = &due, time.Time{}
}

// carryOut may be repeated after an error: what the target has taken is passed over.
func (w *Watcher) carryOut(ctx context.Context, target Target) (err error) {
	if w.global != nil {
		err = w.carryOutWithBundle(ctx, *w.due)
	} else {
		err = w.tell(ctx, target, *w.due)
	}
	if err == nil {
		w.due = nil
	}
	return err
}

// tell installs a plan's policy, or says why the folder is refused, unless that is no news.
func (w *Watcher) tell(ctx context.Context, target Target, p plan) (err error) {
	news := p.policy.Revision
	if p.folderErr != nil {
		news = refusal(p.folderErr).summary
	}
	switch {
	case news == w.told:
	case p.folderErr != nil:
		err = target.RefusePolicy(ctx, p.folderErr)
	case p.bundle == nil: // With a bundle, the layers are installed together beforehand.
		err = target.Install(ctx, p.policy)
	}
	w.told = ""
	if err == nil {
		w.told = news
		w.taken(p)
	}
	return err
}

// taken records that the plan's policy is in force.
func (w *Watcher) taken(p plan) {
	w.serving, w.tracker.inForce = p.pairing, p.policy
	if p.own == w.newest.own {
		w.newest.tried = p.pairing // It would keep the revision of an earlier bundle in memory.
	}
	w.refused = p.folderErr != nil
	if !w.refused {
		w.staff.joined, w.staff.base = nil, nil // They would keep an old revision in memory.
		w.tracker.accept(w.newestOf)
	}
}
