package site

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/audit"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/pdp"
)

// policyState is replaced whole, so that a request sees one revision.
type policyState struct {
	policy   *pdp.Policy
	loadedAt time.Time
	// refusal is why the folder's newer policy is not in force, or "".
	refusal   string
	refusedAt time.Time
}

// Install puts a policy in force, once that is on record. Installing the one that
// is in force only clears a refusal.
func (s *Site) Install(ctx context.Context, compiled *compiler.Policy) error {
	if state := s.state.Load(); compiled.Revision == state.policy.Revision() && state.refusal == "" {
		s.config.Log.Info("the policy is unchanged", "revision", compiled.Revision)
		return nil
	}
	if err := s.install(ctx, pdp.New(compiled)); err != nil {
		return err
	}
	s.config.Log.Info("loaded the policy", "revision", compiled.Revision, "rules", len(compiled.Rules))
	return nil
}

func (s *Site) install(ctx context.Context, policy *pdp.Policy) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	if err := s.storageError(ctx, s.store.Log.SaveSource(ctx, policy.Compiled().Source)); err != nil {
		return err
	}
	record := s.newRecord(audit.KindPolicyLoaded, "")
	record.Revision = policy.Revision()
	if err := s.record(ctx, record); err != nil {
		return err
	}
	s.state.Store(&policyState{policy: policy, loadedAt: record.Time})
	s.counts.loads.Add(1)
	return nil
}

// RefusePolicy records why a policy was not loaded. The last good one stays in force.
func (s *Site) RefusePolicy(ctx context.Context, cause error) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	record := s.newRecord(audit.KindPolicyRefused, "")
	record.Detail = summarise(cause)
	if err := s.record(ctx, record); err != nil {
		return err
	}
	state := *s.state.Load()
	state.refusal, state.refusedAt = record.Detail, record.Time
	s.state.Store(&state)
	s.counts.refusals.Add(1)
	s.config.Log.Error("refused the policy; the last good one is still serving", "serving", record.Revision, "why", record.Detail)
	return nil
}

// summarise leaves out the source lines, which can name people and records.
func summarise(cause error) string {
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
