package livepolicy

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
)

const (
	// stillFor is how long a folder must go unchanged before it is believed.
	stillFor = 500 * time.Millisecond
	// patience takes its place for a folder that looks half-finished.
	patience = 5 * time.Second
	// restlessFor is how long a folder may keep changing before that is reported.
	restlessFor = 30 * time.Second
	// retryAfter spaces the attempts that may fail for a reason outside the folder.
	retryAfter = 500 * time.Millisecond
)

// tracker works out, from one survey after another, what a folder stands for.
type tracker struct {
	folder folder
	log    *slog.Logger
	now    func() time.Time

	// seen is the first snapshot of the folder as it now is.
	seen       *snapshot
	stillSince time.Time
	// restlessSince is zero once the folder has been still.
	restlessSince time.Time
	// rebuilt is set if the folder has been in ruins since serving was accepted.
	rebuilt bool
	serving *snapshot
	inForce *compiler.Policy
	// awaited is the last reason for waiting that was logged.
	awaited string

	load *load
	// loaded is what seen compiles to.
	loaded   *outcome
	loadedAt time.Time
	// forced sets aside every doubt but stillness, until an outcome is accepted.
	forced bool
}

func newTracker(folder folder, log *slog.Logger, now func() time.Time) *tracker {
	t := &tracker{folder: folder, log: log, now: now, seen: folder.survey(), serving: &snapshot{flat: true}}
	// The file system knows how long the folder was still before anyone looked.
	t.stillSince = now()
	t.stillSince = t.stillSince.Add(-max(0, t.stillSince.Sub(t.seen.changed)))
	return t
}

// force has the folder read again, whatever it seems to hold.
func (t *tracker) force() { t.forced, t.loaded = true, nil }

// loading returns a channel that closes when the load ends, or nil if there is none.
func (t *tracker) loading() <-chan struct{} {
	if t.load == nil {
		return nil
	}
	return t.load.done
}

// accept records that the folder is in force as it was in a snapshot.
func (t *tracker) accept(s *snapshot) {
	t.serving, t.rebuilt = s, t.rebuilt && s != t.seen
}

// poll returns nil while it is too early to say.
func (t *tracker) poll() *outcome {
	// Only a survey that begins after a load, or git, has finished can vouch for it.
	began, finished := t.now(), t.load != nil && t.load.finished()
	var git error
	if t.seen != t.serving && began.Sub(t.stillSince) >= stillFor {
		git = t.seen.gitAtWork()
	}
	current := t.folder.survey()
	if !current.same(t.seen) {
		t.restart(current)
	} else if current.hasNewTables(t.seen) {
		t.widen(current)
	}
	if finished {
		t.collect()
	}
	// A load waits for the second sighting, so as not to chase every write of a copy.
	if t.load == nil && current != t.seen && t.needsLoad(began) {
		t.load = startLoad(t.seen, current)
	}

	still := began.Sub(t.stillSince)
	if still < stillFor {
		if !t.restlessSince.IsZero() && began.Sub(t.restlessSince) >= restlessFor {
			return refusal(fmt.Errorf("%s has kept changing for %v; it is loaded only once it is still", t.folder.display("."), restlessFor))
		}
		return nil
	}
	t.restlessSince = time.Time{}
	if t.loaded == nil || t.forced || t.seen == t.serving {
		return t.loaded
	}
	return t.judge(still, cmp.Or(git, current.copyAtWork(t.seen.changed)))
}

func (t *tracker) restart(current *snapshot) {
	t.seen, t.stillSince, t.loaded, t.awaited = current, t.now(), nil, ""
	t.rebuilt = t.rebuilt || len(current.files) == 0 || current.lostLayer(t.serving) != nil
	if t.restlessSince.IsZero() {
		t.restlessSince = t.stillSince
	}
}

// widen starts again with CSV files that a load has read while nobody watched them. The file
// system knows how long they have been still.
func (t *tracker) widen(current *snapshot) {
	t.seen, t.loaded = current, nil
	if now := t.now(); current.changed.After(now) {
		t.stillSince = now
	} else if current.changed.After(t.stillSince) {
		t.stillSince = current.changed
	}
}

// collect discards a load during which anything changed.
func (t *tracker) collect() {
	if t.load.of == t.seen && !errors.Is(t.load.result.err, errDisturbed) {
		t.loaded, t.loadedAt = t.load.result, t.now()
	}
	t.load = nil
}

// needsLoad also tries again a folder that could not be read: a lack of file
// descriptors, say, passes without leaving a mark on it.
func (t *tracker) needsLoad(now time.Time) bool {
	if t.loaded == nil {
		return true
	}
	_, mistaken := errors.AsType[dsl.Diagnostics](t.loaded.err)
	return t.loaded.err != nil && !mistaken && now.Sub(t.loadedAt) >= retryAfter
}

// judge holds back a still folder that looks half-finished.
func (t *tracker) judge(still time.Duration, writer error) *outcome {
	doubt := writer
	if doubt == nil && t.loaded.err == nil {
		if lost := t.seen.lostLayer(t.serving); lost != nil {
			return refusal(fmt.Errorf("%w, or send SIGHUP to load the folder as it is", lost))
		}
		if doubt = t.seen.lostText(t.serving, t.rebuilt); doubt != nil && onlyWithdrawsPermits(t.inForce, t.loaded.tried.policy) {
			doubt = nil
		}
		doubt = cmp.Or(doubt, t.folder.lostRows(t.inForce, t.loaded.tried.policy))
	}
	switch {
	case doubt != nil && still < patience:
		if t.awaited != doubt.Error() {
			t.awaited = doubt.Error()
			t.log.Warn("the policy folder looks half-finished, so waiting", "why", t.awaited)
		}
		return nil
	case writer != nil:
		return refusal(writer)
	}
	return t.loaded
}
