package site

import (
	"context"
	"fmt"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/pdp"
)

// Bundle is the signed global layer that is in force. Its Serial is 0 if there is none.
type Bundle struct {
	Serial      uint64
	Digest, Key string
	Built       time.Time
}

// BundleSource is how the place that bundles come from is doing.
type BundleSource struct {
	Name string
	// AnsweredAt is zero if it has not answered since the server started.
	AnsweredAt time.Time
	// Failure is why it does not answer now, or "".
	Failure string
}

// Layers is a policy, with the bundle that it was compiled from, if any.
type Layers struct {
	Policy *compiler.Policy
	Bundle Bundle
	// These say that newer files, or a newer bundle, are still refused.
	FolderRefused, BundleRefused bool
}

// InstallLayers puts a policy in force, once that is on record, and clears the refusals
// that no longer stand. It records nothing if nothing changes.
func (s *Site) InstallLayers(ctx context.Context, layers Layers) error {
	policy := s.Policy()
	if policy.Revision() != layers.Policy.Revision {
		policy = pdp.New(layers.Policy)
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	current := s.state.Load()
	next := *current
	next.policy, next.bundle = policy, layers.Bundle
	if !layers.FolderRefused {
		next.folderRefusal = setback{}
	}
	if !layers.BundleRefused {
		next.bundleRefusal = setback{}
	}
	if next == *current {
		return nil
	}
	if err := s.putInForce(ctx, next); err != nil {
		return err
	}
	facts := []any{"revision", policy.Revision(), "rules", len(layers.Policy.Rules)}
	if layers.Bundle.Serial != 0 {
		facts = append(facts, "serial", layers.Bundle.Serial)
	}
	s.config.Log.Info("loaded the policy", facts...)
	return nil
}

// RefuseBundle is RefusePolicy for a bundle, which id tells from others. Refusing the
// same one again only brings the status up to date.
func (s *Site) RefuseBundle(ctx context.Context, id string, cause error) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	state, why := *s.state.Load(), "global bundle: "+Summarise(cause)
	if state.bundleRefusal.of != id {
		at, err := s.recordRefusal(ctx, why)
		if err != nil {
			return err
		}
		state.bundleRefusal = setback{of: id, at: at}
	}
	state.bundleRefusal.why = why
	s.state.Store(&state)
	return nil
}

// Misfit is the cause for refusing a bundle that does not compile with the site's files.
func Misfit(serial uint64, cause error) error {
	return fmt.Errorf("serial %d does not fit the site's own files: %s", serial, Summarise(cause))
}

// ReportBundleSource is for the status. It does not wait for the store.
func (s *Site) ReportBundleSource(source BundleSource) { s.bundleSource.Store(&source) }
