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
	// read is the stamp that a file had when it last gave a verdict.
	read   stamp
	readAt time.Time
	// patient is set once the server runs. At start, a bad file is bad.
	patient bool
	// doubted is the stamp of a bad file that may be half written. It was first seen at doubtedAt.
	doubted   stamp
	doubtedAt time.Time
}

// ask returns nil if there is no news.
func (f *feed) ask(ctx context.Context) *offer {
	var found stamp
	if f.Source.Path != "" {
		var err error
		if found, err = stat(f.Source.Path); err == nil && f.settled(found) {
			f.answered(nil)
			return nil
		}
	}
	data, err := f.Source.Fetch(ctx)
	if errors.Is(err, bundle.ErrUnchanged) {
		f.answered(nil)
		return nil
	} else if err != nil && !errors.Is(err, bundle.ErrTooLarge) {
		f.read = (stamp{})
		if !errors.Is(ctx.Err(), context.Canceled) {
			f.answered(err)
		}
		return nil
	}
	f.answered(nil)
	o := &offer{err: err, id: fmt.Sprintf("%x %v", sha256.Sum256(data), err)}
	if o.id == f.last {
		f.read = found
		return nil
	}
	if err == nil {
		o.bundle, o.err = bundle.Open(data, f.Keys)
	}
	// A signature proves that a file is whole, so only a bad one has to be still.
	if o.err != nil && f.patient && !f.isStill(found) {
		return nil
	}
	f.last, f.read = o.id, found
	return o
}

// settled holds if the file has been read, and no later write can have the same stamp.
func (f *feed) settled(found stamp) bool {
	if found == f.read && (!found.isCoarse() || f.readAt.After(found.latestChange())) {
		return true
	}
	f.readAt = time.Now()
	return false
}

func (f *feed) isStill(found stamp) bool {
	if found != f.doubted {
		f.doubted, f.doubtedAt = found, time.Now()
	}
	return time.Since(f.doubtedAt) >= stillFor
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
			f.read = stamp{}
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
