package site

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

// policyState is replaced whole, so that a request sees one revision.
type policyState struct {
	policy   *pdp.Policy
	loadedAt time.Time
	bundle   Bundle
	// Each is why something newer is not in force, or zero.
	folderRefusal, bundleRefusal setback
}

// setback is a refusal that still stands.
type setback struct {
	why string
	at  time.Time
	// of tells one refused bundle from another.
	of string
}

// InstallDirectories puts in force the rules that serve with newer staff files. Any refusal still stands.
func (s *Site) InstallDirectories(ctx context.Context, compiled *compiler.Policy) error {
	return s.InstallLayers(ctx, Layers{Policy: compiled, Bundle: s.state.Load().bundle, FolderRefused: true, BundleRefused: true})
}

// warnOfBadRows logs each file of a new policy that has any.
func (s *Site) warnOfBadRows(policy *compiler.Policy) {
	for _, table := range policy.Tables {
		if table.BadRows > 0 {
			s.config.Log.Warn(`a staff file has bad rows, whose people are refused; "ward check" lists them`, "path", table.Path, "rows", table.BadRows)
		}
	}
}

// Install is InstallLayers for a site that follows no bundle. It also logs that a
// reload has changed nothing.
func (s *Site) Install(ctx context.Context, compiled *compiler.Policy) error {
	if state := s.state.Load(); compiled.Revision == state.policy.Revision() && state.folderRefusal.why == "" {
		s.config.Log.Info("the policy is unchanged", "revision", compiled.Revision)
		return nil
	}
	return s.InstallLayers(ctx, Layers{Policy: compiled})
}

// putInForce needs s.changing, once the site is open.
func (s *Site) putInForce(ctx context.Context, next policyState) error {
	if err := s.storageError(ctx, s.store.Log.SaveSource(ctx, next.policy.Compiled().Source)); err != nil {
		return err
	}
	record := s.newRecord(audit.KindPolicyLoaded, "")
	record.Revision = next.policy.Revision()
	if s.state.Load() == nil {
		record.API = audit.AtStart
	}
	if b := next.bundle; b.Serial != 0 {
		record.Detail = fmt.Sprintf("global bundle serial %d, digest %s, signed by %s", b.Serial, b.Digest, b.Key)
	}
	if err := s.record(ctx, record); err != nil {
		return err
	}
	next.loadedAt = record.Time
	s.state.Store(&next)
	s.counts.loads.Add(1)
	s.warnOfBadRows(next.policy.Compiled())
	return nil
}

// RefusePolicy records why a policy was not loaded. The last good one stays in force.
func (s *Site) RefusePolicy(ctx context.Context, cause error) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	state, why := *s.state.Load(), Summarise(cause)
	at, err := s.recordRefusal(ctx, why)
	if err != nil {
		return err
	}
	state.folderRefusal = setback{why: why, at: at}
	s.state.Store(&state)
	return nil
}

func (s *Site) recordRefusal(ctx context.Context, why string) (time.Time, error) {
	record := s.newRecord(audit.KindPolicyRefused, "")
	record.Detail = why
	if err := s.record(ctx, record); err != nil {
		return time.Time{}, err
	}
	s.counts.refusals.Add(1)
	s.config.Log.Error("refused the policy; the last good one is still serving", "serving", record.Revision, "why", why)
	return record.Time, nil
}

// Summarise words why a policy is refused. It leaves out the source lines, which can name people and records.
func Summarise(cause error) string {
	const most = 5
	diagnostics, ok := errors.AsType[dsl.Diagnostics](cause)
	if !ok {
		return text.Shorten(cause.Error(), 2000)
	}
	var parts []string
	for _, d := range diagnostics[:min(len(diagnostics), most)] {
		parts = append(parts, fmt.Sprintf("%s: %s", d.Span, text.Shorten(d.Message, 300)))
	}
	if len(diagnostics) > most {
		parts = append(parts, fmt.Sprintf("and %d more", len(diagnostics)-most))
	}
	return strings.Join(parts, "; ")
}
