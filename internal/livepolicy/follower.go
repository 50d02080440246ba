package livepolicy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/bundle"
	"github.com/wardpolicy/ward/internal/site"
)

// startPatience is how long a site that has a bundle waits for a newer one at start.
const startPatience = 2 * time.Second

// Global says where a site's global layer comes from.
type Global struct {
	Source *bundle.Source
	Keys   bundle.Keys
	Kept   bundle.Kept
	// Refresh is the time between fetches of a URL.
	Refresh time.Duration
}

// Follower is a Watcher for a site whose global layer is a signed bundle. One
// goroutine makes every change, so revisions come one at a time.
type Follower struct {
	tracker                    *tracker
	feed                       *feed
	kept                       bundle.Kept
	reloadFolder, reloadSource chan struct{}

	serving pairing
	// inForce is serving's bundle, for the tracker's loads.
	inForce atomic.Pointer[bundle.Bundle]
	mark    bundle.Mark

	// newest is what the folder last stood for, when it was as in newestOf.
	newest   *outcome
	newestOf *snapshot
	offer    *offer
	// due is the plan that the site has yet to take, and failedAt when it last did not.
	due      *plan
	failedAt time.Time
	// refused is the folder's refusal that is on record.
	refused string
}

// Follow compiles a site's own files with the source's bundle, or else with the kept
// one. It writes nothing, since the data folder is not locked yet.
func Follow(ctx context.Context, dir, siteID string, global Global, log *slog.Logger) (*Follower, *compiler.Policy, error) {
	f := &Follower{
		feed: &feed{Global: global, log: log, health: site.BundleSource{Name: global.Source.String()}}, kept: global.Kept,
		reloadFolder: make(chan struct{}, 1), reloadSource: make(chan struct{}, 1),
	}
	folder := newFolder(dir, siteID)
	folder.bundle = &f.inForce
	f.tracker = newTracker(folder, log, time.Now)
	for f.poll(); f.newest == nil; f.poll() {
		if !f.pause(ctx, shortestPause, nil) {
			return nil, nil, ctx.Err()
		}
	}
	if f.newest.err != nil {
		return nil, nil, f.newest.err
	}
	f.tracker.folder.site = f.newest.own.SiteIDs()[0]
	if err := f.first(ctx); err != nil {
		return nil, nil, err
	}
	return f, f.due.policy, nil
}

func (f *Follower) first(ctx context.Context) (err error) {
	if f.mark, err = f.kept.Mark(); err != nil {
		return err
	}
	kept, unusable := f.kept.Open(f.feed.Keys, f.mark)
	asking := ctx
	if kept != nil {
		f.mark, f.serving.bundle = kept.Mark(), kept
		var cancel context.CancelFunc
		asking, cancel = context.WithTimeout(ctx, startPatience)
		defer cancel()
	}
	if f.offer = f.feed.ask(asking); ctx.Err() != nil {
		return ctx.Err()
	}
	offered, why := f.offered()
	if kept == nil && offered == nil {
		why = cmp.Or(why, errors.New(f.feed.health.Failure))
		return fmt.Errorf("there is no global policy, and a site never serves its own layer alone\n%w\n%w", why,
			cmp.Or(unusable, fmt.Errorf("and no last good bundle is kept in %s", f.kept)))
	} else if unusable != nil {
		f.tracker.log.Warn("the kept bundle is set aside for the source's", "why", unusable)
	}
	f.replan()
	if f.due.policy == nil {
		return f.due.folderErr
	}
	return nil
}

// offered returns the source's bundle if it is news and may follow the one in force.
func (f *Follower) offered() (*bundle.Bundle, error) {
	if f.offer == nil {
		return nil, nil
	} else if f.offer.err != nil {
		return nil, f.offer.err
	} else if err := f.mark.Admits(f.offer.bundle); err != nil || f.offer.bundle.Identical(f.serving.bundle) {
		return nil, err
	}
	return f.offer.bundle, nil
}

func (f *Follower) replan() {
	offered, _ := f.offered()
	due := choose(f.serving, f.newest, offered)
	f.due, f.failedAt = &due, time.Time{}
}

// Start keeps the first bundle and records it, with any refusal. The site must be
// serving the policy that Follow returned, and must not answer before this succeeds.
func (f *Follower) Start(ctx context.Context, target *site.Site) error {
	target.ReportBundleSource(f.feed.health)
	return f.carryOut(ctx, target)
}

// Run tells target of each change until ctx ends. Call it once, after Start.
func (f *Follower) Run(ctx context.Context, target *site.Site) {
	offers := make(chan *offer)
	var feeding sync.WaitGroup
	defer feeding.Wait()
	feeding.Go(func() { f.feed.run(ctx, target, f.reloadSource, offers) })
	for pause := shortestPause; f.pause(ctx, pause, offers); {
		began := time.Now()
		if f.poll() {
			f.replan()
		}
		if f.due != nil && time.Since(f.failedAt) >= retryAfter {
			if err := f.carryOut(ctx, target); err != nil {
				if f.failedAt.IsZero() && ctx.Err() == nil {
					f.tracker.log.Error("cannot record a change of policy, so trying until it works", "why", err)
				}
				f.failedAt = time.Now()
			}
		}
		pause = f.tracker.pauseAfter(began)
	}
}

// Reload is Watcher's Reload, and also has the bundle fetched afresh.
func (f *Follower) Reload() {
	nudge(f.reloadFolder)
	nudge(f.reloadSource)
}

// pause reports whether to go on.
func (f *Follower) pause(ctx context.Context, length time.Duration, offers <-chan *offer) bool {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	case <-f.tracker.loading():
	case <-f.reloadFolder:
		f.tracker.force()
		f.refused = ""
	case f.offer = <-offers:
		f.replan()
	}
	return ctx.Err() == nil
}

// poll reports whether the folder stands for something new.
func (f *Follower) poll() bool {
	forced, found := f.tracker.forced, f.tracker.poll()
	if found == nil || found == f.newest {
		return false
	}
	f.tracker.forced = false
	if !forced && found.err != nil && f.newest != nil && found.summary == f.newest.summary {
		return false
	}
	f.newest, f.newestOf = found, f.tracker.seen
	f.tracker.warn(found)
	return true
}

// carryOut may be repeated after an error: the site passes over what it has taken.
func (f *Follower) carryOut(ctx context.Context, target *site.Site) error {
	due, starting := *f.due, f.serving.policy == nil
	// Kept first, so that no crash can bring back an older bundle than one that has served.
	if starting || due.bundle != f.serving.bundle {
		if err := f.keep(ctx, target, due.bundle); err != nil && starting {
			return err
		} else if err != nil {
			// The site's own edits need not wait for the disk.
			return errors.Join(err, f.tell(ctx, target, choose(f.serving, f.newest, nil), err))
		}
		f.mark = due.bundle.Mark()
	}
	_, refusal := f.offered()
	if due.misfit != nil {
		refusal = site.Misfit(f.offer.bundle.Serial, due.misfit)
	}
	err := f.tell(ctx, target, due, refusal)
	if err == nil {
		f.due = nil
	}
	return err
}

// tell puts a plan in force. Refusal is why the source's bundle is not part of it, or nil.
func (f *Follower) tell(ctx context.Context, target *site.Site, p plan, refusal error) error {
	b := p.bundle
	err := target.InstallLayers(ctx, site.Layers{
		Policy: p.policy, Bundle: site.Bundle{Serial: b.Serial, Digest: b.Digest, Key: b.Key, Built: b.Built},
		FolderRefused: p.folderErr != nil, BundleRefused: refusal != nil,
	})
	if err != nil {
		return err
	}
	f.serving, f.tracker.inForce = p.pairing, p.policy
	f.inForce.Store(b)
	if p.folderErr == nil {
		f.refused, f.tracker.serving, f.tracker.rebuilt = "", f.newestOf, f.tracker.rebuilt && f.newestOf != f.tracker.seen
	} else if why := p.folderErr.Error(); why != f.refused {
		if err := target.RefusePolicy(ctx, p.folderErr); err != nil {
			return err
		}
		f.refused = why
	}
	if refusal == nil {
		return nil
	}
	return target.RefuseBundle(ctx, f.offer.id, refusal)
}
