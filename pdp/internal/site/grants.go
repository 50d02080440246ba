package site

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// maxGrantText keeps grants small, since a decision may read many.
const maxGrantText = 16 << 10

// Actor is who manages grants.
type Actor struct {
	// Caller is a SPIFFE id, or "" under plaintext.
	Caller string
	// User is the signed-in person for whom the caller acts. Only that person's own
	// grants can then be made, seen and revoked.
	User, Organisation string
	// Via is the agent that brought the user's session, if that was shown.
	Via string
	// Admin is set if the caller may act for nobody, and so on any grant.
	Admin bool
}

func (s *Site) checkActor(a Actor) error {
	if a.User == "" && !a.Admin {
		return Refusef(ErrForbidden, "an agent manages grants only for its signed-in user, and must name that user")
	}
	if a.Organisation != "" && text.NFC(a.Organisation) != s.Policy().Site() {
		return Refusef(ErrForbidden, "only this site's own people have grants here, and the user is from %s", text.Quote(a.Organisation))
	}
	return nil
}

func (a Actor) owns(grant access.Grant) bool { return a.User == "" || text.NFC(a.User) == grant.From }

// CreateGrant gives the grant its id. The grant works only once its record is on disk.
func (s *Site) CreateGrant(ctx context.Context, actor Actor, grant access.Grant) (store.Grant, error) {
	record := s.newRecord(audit.KindGrantMade, actor.Caller)
	if grant.From == "" {
		grant.From = actor.User
	}
	grant = model.NormalGrant(grant)
	grant.ID = record.ID
	if err := s.checkGrant(actor, grant, record); err != nil {
		return store.Grant{}, err
	}
	record.Grant, record.User, record.Via = &grant, text.NFC(actor.User), actor.Via
	if err := s.record(ctx, record); err != nil {
		return store.Grant{}, err
	}
	stored := store.Grant{Grant: grant, Made: store.Act{Time: record.Time, Caller: actor.Caller, User: record.User}}
	// The log now says that it was made, so a caller that goes away does not stop it.
	return stored, s.withStore(context.WithoutCancel(ctx), func(ctx context.Context) error { return s.store.Grants.Add(ctx, stored) })
}

func (s *Site) checkGrant(actor Actor, grant access.Grant, record *audit.Record) error {
	if err := s.checkActor(actor); err != nil {
		return err
	}
	if !actor.owns(grant) {
		return Refusef(ErrForbidden, "%s can lend only their own rights, not those of %s", text.Quote(actor.User), text.Quote(grant.From))
	}
	if _, err := pdp.NewGrants([]access.Grant{grant}); err != nil {
		_, fault, _ := strings.Cut(err.Error(), "): ")
		return Refusef(ErrInvalid, "%s", fault)
	}
	if !grant.ValidUntil.After(record.Time) {
		return Refusef(ErrInvalid, "valid_until has already passed")
	}
	if len(fmt.Sprint(grant)) > maxGrantText {
		return Refusef(ErrInvalid, "the grant is larger than the limit of 16 KiB")
	}
	if lacking := s.Policy().Compiled().Lacks(grant); lacking != "" {
		return Refusef(ErrInvalid, "the site has no %s", lacking)
	}
	return nil
}

// RevokeGrant ends a grant at once, even if its record cannot be written.
// Revoking one again is harmless.
func (s *Site) RevokeGrant(ctx context.Context, actor Actor, id, reason string) (grant store.Grant, err error) {
	if err := s.checkActor(actor); err != nil {
		return grant, err
	}
	switch {
	case len(reason) > maxGrantText:
		return grant, Refusef(ErrInvalid, "the reason is longer than the limit of 16 KiB")
	case slices.ContainsFunc(s.config.FileGrants, func(g access.Grant) bool { return g.ID == id && actor.owns(model.NormalGrant(g)) }):
		return grant, Refusef(ErrInvalid, "this grant is %s: remove it there, and restart the server", audit.FromGrantsFile)
	case uuid.Validate(id) != nil:
		return grant, store.ErrNoGrant
	}
	act := store.Act{Time: s.config.Now().UTC(), Caller: actor.Caller, User: text.NFC(actor.User), Reason: reason}
	err = s.withStore(ctx, func(ctx context.Context) (err error) {
		if grant, err = s.store.Grants.Get(ctx, id); err != nil {
			return err
		}
		if !actor.owns(grant.Grant) {
			return store.ErrNoGrant
		}
		if err := s.store.Grants.Revoke(ctx, id, act); err != nil {
			return err
		}
		grant, err = s.store.Grants.Get(ctx, id)
		return err
	})
	if err != nil {
		return store.Grant{}, unfinished(err, "the grant may still be live, because the store cannot be written; revoke it again until that succeeds")
	}
	if err := s.logRevocations(context.WithoutCancel(ctx)); err != nil {
		return store.Grant{}, unfinished(err, "the grant has ended, but the audit log cannot be written; revoke it again, to have that logged")
	}
	return grant, nil
}

// logRevocations also catches up with those that a crash or a failing log left unlogged.
func (s *Site) logRevocations(ctx context.Context) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	pending, err := fromStore(ctx, s, s.store.Grants.Unlogged)
	for i := 0; err == nil && i < len(pending); i++ {
		grant := pending[i]
		record := s.newRecord(audit.KindGrantRevoked, grant.Revoked.Caller)
		record.Time, record.Grant, record.User, record.Detail = grant.Revoked.Time, &grant.Grant, grant.Revoked.User, grant.Revoked.Reason
		if err = s.record(ctx, record); err == nil {
			err = s.withStore(ctx, func(ctx context.Context) error { return s.store.Grants.MarkLogged(ctx, grant.ID) })
		}
	}
	return err
}

// GrantFilter picks grants. A field that is not set matches any.
type GrantFilter struct {
	From     string
	Resource access.ResourceRef
	// Ended includes the grants that are revoked or over.
	Ended bool
}

// ListGrants returns a page of grants, oldest first, and what to give as after for
// the next, or "" at the end. A page may be empty and still have a next.
func (s *Site) ListGrants(ctx context.Context, actor Actor, filter GrantFilter, after string) (page []store.Grant, next string, err error) {
	const pageSize = 500
	if err := s.checkActor(actor); err != nil {
		return nil, "", err
	}
	if after != "" && uuid.Validate(after) != nil {
		return nil, "", Refusef(ErrInvalid, "the page token is not one that this service gave")
	}
	page, err = fromStore(ctx, s, func(ctx context.Context) ([]store.Grant, error) { return s.store.Grants.Page(ctx, after, pageSize) })
	if len(page) == pageSize {
		next = page[pageSize-1].ID
	}
	for i := len(s.config.FileGrants) - 1; after == "" && i >= 0; i-- {
		page = slices.Insert(page, 0, store.Grant{Grant: model.NormalGrant(s.config.FileGrants[i]), Made: store.Act{Reason: audit.FromGrantsFile}})
	}
	now := s.config.Now()
	differs := func(wanted, value string) bool { return wanted != "" && text.NFC(wanted) != value }
	return slices.DeleteFunc(page, func(g store.Grant) bool {
		return !actor.owns(g.Grant) || differs(filter.From, g.From) || differs(filter.Resource.Type, g.Resource.Type) ||
			differs(filter.Resource.ID, g.Resource.ID) || !filter.Ended && (g.Revoked != nil || !now.Before(g.ValidUntil))
	}), next, err
}
