package livepolicy

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// offer is what a source holds: a bundle that a trusted key has signed, or why it is none.
type offer struct {
	bundle *bundle.Bundle
	err    error
	// id is equal for equal bytes.
	id string
}

// feed asks a source for bundles. It runs apart, so that a slow one holds up no edit.
type feed struct {
	Global
	log    *slog.Logger
	health site.BundleSource
	last   string
	// seen is the stamp that a file has had since seenAt.
	seen   stamp
	seenAt time.Time
	// settled is set once the file has been read so late that no further write can have that stamp.
	settled bool
	// patient is set once the server runs. At start, a bad file is bad.
	patient bool
}

// ask returns nil if there is no news.
func (f *feed) ask(ctx context.Context) *offer {
	still := f.Source.Path != "" && f.fileIsStill()
	if f.settled {
		f.answered(nil)
		return nil
	}
	data, err := f.Source.Fetch(ctx)
	if errors.Is(err, bundle.ErrUnchanged) {
		f.answered(nil)
		return nil
	} else if err != nil && !errors.Is(err, bundle.ErrTooLarge) {
		if !errors.Is(ctx.Err(), context.Canceled) {
			f.answered(err)
		}
		return nil
	}
	f.answered(nil)
	f.settled = still
	o := &offer{err: err, id: fmt.Sprintf("%x %v", sha256.Sum256(data), err)}
	if o.id == f.last {
		return nil
	}
	if err == nil {
		o.bundle, o.err = bundle.Open(data, f.Keys)
	}
	// A signature proves that a file is whole, so only a bad one has to be still. It may have
	// begun to change since it was last looked at.
	if o.err != nil && f.patient && !(still && f.fileIsStill()) {
		return nil
	}
	f.last = o.id
	return o
}

// fileIsStill reports whether the file has kept its stamp for long enough to be believed. A fresh
// stamp proves nothing: a write sets it before the bytes, and two writes in one tick share it.
func (f *feed) fileIsStill() bool {
	found, err := stat(f.Source.Path)
	if err != nil || found != f.seen {
		f.seen, f.seenAt, f.settled = found, time.Now(), false
		return false
	}
	if found.isCoarse() {
		return time.Since(f.seenAt) >= coarsestTick
	}
	return time.Since(f.seenAt) >= stillFor
}

func (f *feed) answered(failure error) {
	if failure == nil {
		if f.health.Failure != "" {
			f.log.Info("the global bundle's source answers again")
		}
		f.health.AnsweredAt, f.health.Failure = time.Now(), ""
		return
	}
	why := text.Shorten(failure.Error(), 500)
	// The words can differ each time, if only by a port.
	if f.health.Failure == "" {
		f.log.Warn("the global bundle's source does not answer", "why", why)
	}
	f.health.Failure = why
}

// run sends each new offer until ctx ends.
func (f *feed) run(ctx context.Context, target *site.Site, reload <-chan struct{}, offers chan<- *offer) {
	interval := f.Refresh
	if f.Source.Path != "" {
		interval, f.patient = shortestPause, true
	}
	pause := interval
	if f.health.Failure != "" {
		pause = 0 // The start may not have waited long enough.
	}
	for ; ; pause = interval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		case <-reload:
			f.Source.Forget()
			f.settled = false
		}
		news := f.ask(ctx)
		target.ReportBundleSource(f.health)
		if news != nil {
			select {
			case offers <- news:
			case <-ctx.Done():
			}
		}
	}
}
