// Package site is a running PDP without its network: the policy in force, the
// grants, and the audit log through which every answer passes.
package site

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// ErrUnavailable is matched by the error of an act that could not be logged, or
// for which the grants could not be read. Nothing was answered; try again.
var ErrUnavailable = errors.New("the PDP's storage is unavailable")

// Config describes a site.
type Config struct {
	store.Location
	Policy *pdp.Policy
	// Bundle is the signed global layer that Policy was compiled with, if any.
	Bundle Bundle
	// FileGrants hold for as long as the site runs, beside the stored ones.
	FileGrants []access.Grant
	Upkeep
	// Now is the policy's clock. If nil it is time.Now.
	Now func() time.Time
	// Log, if nil, discards.
	Log *slog.Logger
	// Unindexed leaves the audit log without an index, to measure what that costs.
	Unindexed bool
}

// Site is safe for concurrent use.
type Site struct {
	config     Config
	store      *store.Store
	audit      *audit.Log
	fileGrants map[access.ResourceRef][]access.Grant
	state      atomic.Pointer[policyState]
	// changing orders the changes of state as they are in the log.
	changing     sync.Mutex
	counts       counts
	bundleSource atomic.Pointer[BundleSource]
	standings    atomic.Pointer[func() []Standing]
	shadow       atomic.Pointer[Shadow]
	upkeep       upkeeper
	// complain keeps a store that is down from flooding the log.
	complain rate.Sometimes
}

// Open opens the site's store, and logs its first policy. The site must be closed.
func Open(ctx context.Context, config Config) (*Site, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	if _, err := pdp.NewGrants(config.FileGrants); err != nil {
		return nil, err
	}
	if config.ArchiveTo != "" {
		if err := store.PrepareArchive(config.Data, config.ArchiveTo); err != nil {
			return nil, err
		}
	}
	opened, err := store.Open(ctx, config.Location, config.Policy.Site())
	if err != nil {
		return nil, err
	}
	s := &Site{config: config, store: opened, audit: audit.Start(opened.Log, config.Log, audit.DefaultPatience)}
	s.bundleSource.Store(&BundleSource{})
	s.counts.decisions = map[access.Reason]*atomic.Uint64{}
	for _, reason := range access.Reasons() {
		s.counts.decisions[reason] = new(atomic.Uint64)
	}
	s.complain.Interval = 10 * time.Second
	// The site would otherwise keep its first policy in memory for ever.
	s.config.Policy = nil
	if err := s.begin(ctx, config.Policy); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	if !config.Unindexed {
		opened.KeepIndexed(config.Log)
	}
	s.startUpkeep()
	return s, nil
}

func (s *Site) begin(ctx context.Context, policy *pdp.Policy) error {
	if err := s.putInForce(ctx, policyState{policy: policy, bundle: s.config.Bundle}); err != nil {
		return err
	}
	var records []*audit.Record
	if s.store.Mended != "" {
		s.config.Log.Info("mended the audit log after a crash", "what", s.store.Mended)
		mended := s.newRecord(audit.KindLogMended, "")
		mended.Detail, records = s.store.Mended, append(records, mended)
	}
	s.fileGrants = map[access.ResourceRef][]access.Grant{}
	for _, grant := range s.config.FileGrants {
		grant = model.NormalGrant(grant)
		s.fileGrants[grant.Resource] = append(s.fileGrants[grant.Resource], grant)
		made := s.newRecord(audit.KindGrantMade, "")
		made.Grant, made.Detail, records = &grant, audit.FromGrantsFile, append(records, made)
	}
	if err := s.record(ctx, records...); err != nil {
		return err
	}
	// Signed at once, so that no log that has answered anything is without a checkpoint.
	return errors.Join(s.logRevocations(ctx), s.logChanges(ctx), s.audit.Checkpoint())
}

// Close signs the audit log's end, and releases the store.
func (s *Site) Close() error {
	if s.upkeep.stop != nil {
		s.upkeep.stop()
	}
	return errors.Join(s.audit.Close(), s.store.Close())
}

// Data returns the site's data folder.
func (s *Site) Data() string { return s.config.Data }

// Policy returns the policy in force.
func (s *Site) Policy() *pdp.Policy { return s.state.Load().policy }

func (s *Site) newRecord(kind audit.Kind, caller string) *audit.Record {
	record := &audit.Record{ID: audit.NewID(), Time: s.config.Now().UTC(), Kind: kind, Caller: caller}
	if state := s.state.Load(); state != nil {
		record.Revision = state.policy.Revision()
	}
	return record
}

func (s *Site) record(ctx context.Context, records ...*audit.Record) error {
	if len(records) == 0 {
		return nil
	}
	return s.storageError(ctx, s.audit.Append(ctx, records...))
}

// withStore bounds a use of the store by the time that the log itself is given.
func (s *Site) withStore(ctx context.Context, use func(context.Context) error) error {
	_, err := fromStore(ctx, s, func(ctx context.Context) (struct{}, error) { return struct{}{}, use(ctx) })
	return err
}

// fromStore is withStore for a use that has a result.
func fromStore[T any](ctx context.Context, s *Site, read func(context.Context) (T, error)) (T, error) {
	bounded, cancel := context.WithTimeout(ctx, audit.DefaultPatience)
	defer cancel()
	result, err := read(bounded)
	return result, s.storeFailure(ctx, err)
}

// storeFailure is storageError, and logs the cause too.
func (s *Site) storeFailure(ctx context.Context, cause error) error {
	err := s.storageError(ctx, cause)
	if errors.Is(err, ErrUnavailable) {
		s.complain.Do(func() { s.config.Log.Error("cannot use the store", "why", cause) })
	}
	return err
}

func (s *Site) storageError(ctx context.Context, err error) error {
	switch {
	case err == nil || errors.Is(err, store.ErrNoGrant):
		return err
	case ctx.Err() != nil:
		return ctx.Err()
	}
	s.counts.unavailable.Add(1)
	// Not wrapped: the store's own time-out must not pass for the caller's.
	return fmt.Errorf("%w: %v", ErrUnavailable, err)
}
