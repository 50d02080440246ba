package trust

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// shortestRefresh keeps a site's hint from making this one spin.
const shortestRefresh = time.Second

// refresh is how this server's fetching of one site's bundle is going.
type refresh struct {
	at  time.Time
	err error
}

func (r *Registry) lastRefresh(id string) refresh {
	last, _ := r.refreshes.Load(id)
	known, _ := last.(refresh)
	return known
}

// standings are as of the last view, which Follow keeps fresh.
func (r *Registry) standings() (all []site.Standing) {
	view := r.newest.Load()
	if view == nil {
		return nil
	}
	for _, id := range view.ids() {
		s := view.byID[id]
		_, misfit := view.Facts(s)
		all = append(all, site.Standing{
			Site: id, RefreshedAt: r.lastRefresh(id).at, RefreshFailure: view.bundleFault(s),
			Misfit: misfit, Forgotten: view.forgotten(s),
		})
	}
	return all
}

// bundleFault says what is wrong with a site's bundle or with fetching it, or is nil.
func (v *View) bundleFault(s *Site) error {
	switch bundle := v.withBundle(s).Bundle; {
	case bundle == nil:
		return errors.New("the Workload API has no bundle for its trust domain")
	case bundle.Empty() && s.profile() == profileSPIFFE:
		return fmt.Errorf("%w; when it has keys again, add the site afresh", errNoKeys)
	case bundle.Empty():
		return errNoKeys
	}
	return v.registry.lastRefresh(s.ID).err
}

// Follow fetches each trusted site's bundle at the interval, or sooner if the site
// asks, until ctx ends. While a site is down its last bundle stays, and delays no other.
func (r *Registry) Follow(ctx context.Context, interval time.Duration) {
	var following sync.WaitGroup
	defer following.Wait()
	var followed sync.Map
	misfits := map[string]bool{}
	for {
		// With the store down, nothing could be stored either.
		if view, err := r.View(ctx); err == nil {
			for id, s := range view.byID {
				_, misfit := view.Facts(s)
				if misfit != nil && !misfits[id] {
					r.log.Error("a site's people are refused", "why", misfit)
				}
				misfits[id] = misfit != nil
				if s.URL == "" {
					continue
				}
				if _, already := followed.LoadOrStore(id, true); !already {
					following.Go(func() {
						defer followed.Delete(id)
						r.followSite(ctx, id, interval)
					})
				}
			}
		}
		if !pause(ctx, shortestRefresh) {
			return
		}
	}
}

func pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
	return ctx.Err() == nil
}

// followSite ends when the site is no longer trusted.
func (r *Registry) followSite(ctx context.Context, id string, interval time.Duration) {
	for wait := interval; ; {
		view, err := r.View(ctx)
		if err != nil || view.byID[id] == nil || view.byID[id].URL == "" {
			return
		}
		hint, err := r.refresh(ctx, view.byID[id])
		if ctx.Err() != nil {
			return
		}
		r.noteRefresh(id, err)
		if hint > 0 {
			wait = max(min(hint, interval), shortestRefresh)
		}
		if !pause(ctx, wait) {
			return
		}
	}
}

func (r *Registry) noteRefresh(id string, err error) {
	last := r.lastRefresh(id)
	switch {
	case errors.Is(err, errNoKeys) && !errors.Is(last.err, errNoKeys):
		r.log.Error("a site is no longer trusted", "site", id, "why", err)
	case err != nil && last.err == nil:
		r.log.Warn("cannot refresh a trusted site's bundle; what is known of it stays", "site", id, "why", err)
	case err == nil && last.err != nil:
		r.log.Info("refreshed a trusted site's bundle again", "site", id)
	}
	last.err = err
	if err == nil {
		last.at = time.Now()
	}
	r.refreshes.Store(id, last)
}

var errNoKeys = errors.New("its bundle has no X.509 authority that Ward can use, so none of its identities is trusted")

// refresh fetches a site's bundle and stores it. One with no keys is stored like any
// other, and then gives errNoKeys.
func (r *Registry) refresh(ctx context.Context, known *Site) (hint time.Duration, err error) {
	f, err := r.fetch(ctx, known)
	if err != nil {
		return 0, err
	}
	if f.olderThan(known.Sequence) {
		return 0, fmt.Errorf("the endpoint serves bundle %d, which is older than %d", f.sequence, known.Sequence)
	}
	if f.additionsErr != nil {
		f.Revoked = known.Revoked
	}
	if f.sequence > known.Sequence || known.difference(f) != "" {
		if err := r.store(ctx, known, f); err != nil {
			return f.hint, err
		}
	}
	if f.bundle.Empty() {
		return f.hint, errNoKeys
	}
	return f.hint, f.additionsErr
}

// store puts what was fetched in the place of known, unless an admin or another replica was quicker.
func (r *Registry) store(ctx context.Context, known *Site, f *fetched) error {
	return r.change(ctx, func(v *View) (act site.Act, err error) {
		s := v.byID[known.ID]
		if s == nil || !s.AddedAt.Equal(known.AddedAt) || f.olderThan(s.Sequence) {
			return act, errUnchanged
		}
		// With no higher number to go by, the other's bundle may be the newer. The next fetch will tell.
		if f.sequence <= s.Sequence && !s.Bundle.Equal(known.Bundle) {
			return act, errUnchanged
		}
		if detail := s.difference(f); detail != "" {
			act = site.Act{Kind: audit.KindSiteChanged, Name: s.ID, Detail: detail}
		}
		s.take(f)
		return act, v.put(s)
	})
}

// difference describes what a fetched bundle would change, or is "".
func (s *Site) difference(f *fetched) string {
	same := func(a, b Revocation) bool { return a.ID == b.ID && a.At.Equal(b.At) && a.Reinstated == b.Reinstated }
	if s.Bundle.Equal(f.bundle) && slices.EqualFunc(s.Revoked, f.Revoked, same) {
		return ""
	}
	if f.bundle.Empty() {
		return errNoKeys.Error()
	}
	var barred []string
	for _, revocation := range f.Revoked {
		if !revocation.Reinstated {
			barred = append(barred, revocation.ID.Path())
		}
	}
	return fmt.Sprintf("its bundle has fingerprint %s, and revokes %v", Fingerprint(f.bundle), barred)
}
