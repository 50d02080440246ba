package site

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/spec/access"
)

// Status is how a site is doing. Its counts run from when the site was opened.
type Status struct {
	Site     string
	Revision string
	Rules    int
	LoadedAt time.Time
	// Directories are the staff files of the policy in force.
	Directories []model.Table
	// Refusal is why the newest files, or the newest bundle, are not in force, or "".
	Refusal   string
	RefusedAt time.Time
	Bundle    Bundle
	// BundleRefused is set if Refusal is about a bundle, in whole or in part.
	BundleRefused bool
	BundleSource  BundleSource
	// Sites are this one and those that it trusts.
	Sites []Standing
	// Shadow is nil if the site has none.
	Shadow *ShadowStatus
	// Store is "embedded" or "postgres".
	Store string
	Audit audit.Health
	Room

	Decisions       map[access.Reason]uint64
	Loads, Refusals uint64
	// Unavailable counts the acts that failed for want of storage.
	Unavailable uint64
	// Ignored counts the undeclared attributes in recorded requests. IgnoredByName
	// has only those since the policy in force was loaded.
	Ignored       uint64
	IgnoredByName map[string]uint64
}

// Standing is how the trust in one site is doing.
type Standing struct {
	Site string
	// RefreshedAt is zero if its bundle has not been fetched since the start.
	RefreshedAt time.Time
	// RefreshFailure is why it cannot be fetched now, and Misfit why its facts do not fit the policy.
	RefreshFailure, Misfit error
	// Forgotten are the subject attributes that it seems to need as facts, and lacks.
	Forgotten []*model.Attribute
}

// CallersGive reports whether a recorded request has had a subject attribute since the start.
func (s *Site) CallersGive(attribute string) bool {
	_, given := s.counts.subjectAttributes.Load(attribute)
	return given
}

// noteSubject takes a subject as it is recorded, so with declared attributes only.
func (c *counts) noteSubject(subject access.Subject) {
	for name := range subject.Attributes {
		if _, known := c.subjectAttributes.Load(name); !known {
			c.subjectAttributes.Store(name, true)
		}
	}
}

// ReportStandings has the status ask a function, which must not wait for the store.
func (s *Site) ReportStandings(standings func() []Standing) { s.standings.Store(&standings) }

type counts struct {
	decisions                    map[access.Reason]*atomic.Uint64
	loads, refusals, unavailable atomic.Uint64
	ignored                      ignoredCounts
	subjectAttributes            sync.Map
}

// Status does not wait for the store.
func (s *Site) Status() Status {
	state := s.state.Load()
	status := Status{
		Site: state.policy.Site(), Revision: state.policy.Revision(), Rules: len(state.policy.Compiled().Rules), LoadedAt: state.loadedAt,
		Refusal: state.folderRefusal.why, RefusedAt: state.folderRefusal.at, Bundle: state.bundle, BundleSource: *s.bundleSource.Load(),
		Store: "embedded", Audit: s.audit.Health(), Room: s.upkeep.current(),
		Decisions: map[access.Reason]uint64{}, Loads: s.counts.loads.Load(), Refusals: s.counts.refusals.Load(), Unavailable: s.counts.unavailable.Load(),
	}
	status.Ignored, status.IgnoredByName = s.counts.ignored.read(status.Revision)
	for _, table := range state.policy.Compiled().Tables {
		if table.Directory != "" {
			status.Directories = append(status.Directories, table)
		}
	}
	if refused := state.bundleRefusal; refused.why != "" {
		status.BundleRefused, status.Refusal = true, strings.TrimSuffix(refused.why+"; "+status.Refusal, "; ")
		if refused.at.After(status.RefusedAt) {
			status.RefusedAt = refused.at
		}
	}
	if standings := s.standings.Load(); standings != nil {
		status.Sites = (*standings)()
	}
	if shadow := s.shadow.Load(); shadow != nil {
		status.Shadow = shadow.currentStatus()
	}
	if s.HasReplicas() {
		status.Store = "postgres"
	}
	for reason, count := range s.counts.decisions {
		status.Decisions[reason] = count.Load()
	}
	return status
}

// Ready returns why the site could not answer now, or nil. A refused policy leaves
// it ready, since the last good one serves.
func (s *Site) Ready(ctx context.Context) error {
	if err := s.audit.Health().Err; err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, audit.DefaultPatience)
	defer cancel()
	return s.store.Grants.Ping(ctx)
}
