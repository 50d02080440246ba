package livepolicy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/pdp/internal/site"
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

// globalLayer is what a Watcher needs beside the folder, to follow a bundle.
type globalLayer struct {
	feed   *feed
	reload chan struct{}
	// site is set by Start.
	site *site.Site
	// inForce is the bundle that serves, for the tracker's loads.
	inForce atomic.Pointer[bundle.Bundle]
	mark    bundle.Mark
	offer   *offer
}

// Follow is Open for a site whose global layer is a signed bundle. It compiles the site's
// own files with the source's bundle, or else with the kept one. It writes nothing,
// since the data folder is not locked yet.
func Follow(ctx context.Context, dir, siteID string, global Global, log *slog.Logger) (*Watcher, *compiler.Policy, error) {
	g := &globalLayer{
		feed:   &feed{Global: global, log: log, health: site.BundleSource{Name: global.Source.String()}},
		reload: make(chan struct{}, 1),
	}
	folder := newFolder(dir, siteID)
	folder.bundle = &g.inForce
	w, err := open(ctx, folder, log)
	if err != nil {
		return nil, nil, err
	}
	w.global = g
	if err := w.first(ctx); err != nil {
		return nil, nil, err
	}
	return w, w.due.policy, nil
}

func (w *Watcher) first(ctx context.Context) (err error) {
	g := w.global
	if g.mark, err = g.feed.Kept.Mark(); err != nil {
		return err
	}
	kept, unusable := g.feed.Kept.Open(g.feed.Keys, g.mark)
	asking := ctx
	if kept != nil {
		g.mark, w.serving.bundle = kept.Mark(), kept
		var cancel context.CancelFunc
		asking, cancel = context.WithTimeout(ctx, startPatience)
		defer cancel()
	}
	g.offer = g.feed.ask(asking)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	offered, why := w.offered()
	if kept == nil && offered == nil {
		why = cmp.Or(why, errors.New(g.feed.health.Failure))
		return fmt.Errorf("there is no global policy, and a site never serves its own layer alone\n%w\n%w", why,
			cmp.Or(unusable, fmt.Errorf("and no last good bundle is kept in %s", g.feed.Kept)))
	}
	if unusable != nil {
		w.tracker.log.Warn("the kept bundle is set aside for the source's", "why", unusable)
	}
	w.replan()
	if w.due.policy == nil {
		return w.due.folderErr
	}
	return nil
}

// FirstBundle describes the bundle of the policy that Follow returned; after Open it is
// zero. Call it before Start.
func (w *Watcher) FirstBundle() site.Bundle {
	if w.global == nil {
		return site.Bundle{}
	}
	return describe(w.due.bundle)
}

func describe(b *bundle.Bundle) site.Bundle {
	return site.Bundle{Serial: b.Serial, Digest: b.Digest, Key: b.Key, Built: b.Built}
}

// Start is for a site that answers with the policy that Open or Follow returned, and must
// not before this succeeds. It keeps the first bundle and records any refusal of another;
// without a bundle, it checks that no replica follows one.
func (w *Watcher) Start(ctx context.Context, target *site.Site) error {
	if w.global == nil {
		return CheckNoReplicaFollows(ctx, target)
	}
	w.global.site = target
	target.ReportBundleSource(w.global.feed.health)
	return w.carryOut(ctx, target)
}

// offered returns the source's bundle if it is news and may follow the one in force.
func (w *Watcher) offered() (*bundle.Bundle, error) {
	g := w.global
	if g == nil || g.offer == nil {
		return nil, nil
	}
	if g.offer.err != nil {
		return nil, g.offer.err
	}
	if err := g.mark.Admits(g.offer.bundle); err != nil || g.offer.bundle.Identical(w.serving.bundle) {
		return nil, err
	}
	return g.offer.bundle, nil
}

func (w *Watcher) carryOutWithBundle(ctx context.Context, due plan) error {
	g, starting := w.global, w.serving.policy == nil
	// Kept first, so that no crash can bring back an older bundle than one that has served.
	if starting || due.bundle != w.serving.bundle {
		if err := g.keep(ctx, due.bundle); err != nil && starting {
			return err
		} else if err != nil {
			// The site's own edits need not wait for the disk.
			return errors.Join(err, w.tellLayers(ctx, choose(w.serving, w.newest, nil), err))
		}
		g.mark = due.bundle.Mark()
	}
	_, refusal := w.offered()
	if due.misfit != nil {
		refusal = site.Misfit(g.offer.bundle.Serial, due.misfit)
	}
	return w.tellLayers(ctx, due, refusal)
}

// tellLayers puts a plan in force. Refusal is why the source's bundle is not part of it, or nil.
func (w *Watcher) tellLayers(ctx context.Context, p plan, refusal error) error {
	g := w.global
	layers := site.Layers{Policy: p.policy, Bundle: describe(p.bundle), FolderRefused: p.folderErr != nil, BundleRefused: refusal != nil}
	if err := g.site.InstallLayers(ctx, layers); err != nil {
		return err
	}
	w.taken(p) // It serves now, even if a refusal cannot be recorded.
	g.inForce.Store(p.bundle)
	if err := w.tell(ctx, g.site, p); err != nil || refusal == nil {
		return err
	}
	return g.site.RefuseBundle(ctx, g.offer.id, refusal)
}
