package site

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/spec/access"
)

// Accesses returns the newest decisions on a resource that a caller has asked for, newest first.
// Complete is false if there are more than limit, or if part of the log could not be read.
func (s *Site) Accesses(ctx context.Context, caller string, resource access.Resource, limit int) (found []*audit.Record, complete bool, _ error) {
	var archives []string
	if s.config.ArchiveTo != "" {
		archives = append(archives, s.config.ArchiveTo)
	}
	log, err := store.OpenReader(ctx, s.config.Location, archives...)
	if err != nil {
		return nil, false, s.storeFailure(ctx, err)
	}
	defer log.Close()

	complete = true
	wanted := refOf(resource)
	filter := audit.Filter{Kinds: []audit.Kind{audit.KindDecision}, Resource: wanted.Type + "/" + wanted.ID}
	for entry, err := range filter.Select(ctx, log) {
		switch {
		case errors.Is(err, audit.ErrUnreadable), errors.Is(err, audit.ErrNotWhole):
			complete = false
		case err != nil:
			return nil, false, s.storeFailure(ctx, err)
		case entry.Caller == caller && entry.Request != nil && entry.Decision != nil && refOf(entry.Request.Resource) == wanted:
			found = append(found, entry.Record)
		}
		if len(found) > limit {
			found, complete = found[1:], false
		}
	}
	unread, err := audit.Unread(ctx, log, time.Time{})
	if err != nil {
		return nil, false, s.storeFailure(ctx, err)
	}
	slices.Reverse(found)
	return found, complete && len(unread) == 0, nil
}

// EndGrants revokes each stored grant on a resource that has not ended, whoever gave it.
func (s *Site) EndGrants(ctx context.Context, caller string, resource access.Resource, reason string) error {
	found, err := fromStore(ctx, s, func(ctx context.Context) ([]store.Found, error) {
		return s.store.Grants.OnEach(ctx, []access.ResourceRef{refOf(resource)}, s.config.Now())
	})
	if err != nil {
		return err
	}
	grants, err := found[0].Grants()
	if err != nil {
		return s.storeFailure(ctx, err)
	}
	for _, grant := range grants {
		if _, err := s.RevokeGrant(ctx, Actor{Caller: caller, Admin: true}, grant.ID, reason); err != nil {
			return err
		}
	}
	return nil
}
