package issuer

import (
	"context"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/api"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func (s *Service) ListIdentities(ctx context.Context, _ *wardv1.ListIdentitiesRequest) (*wardv1.ListIdentitiesResponse, error) {
	if _, err := api.Admin(ctx); err != nil {
		return nil, err
	}
	view, err := s.Trust.View(ctx)
	if err != nil {
		return nil, err
	}
	state, err := s.Site.State(ctx)
	if err != nil {
		return nil, err
	}
	own, known := view.Own(), map[string]*wardv1.KnownIdentity{}
	named := func(name string) *wardv1.KnownIdentity {
		if known[name] == nil {
			known[name] = &wardv1.KnownIdentity{Name: name}
		}
		return known[name]
	}
	for _, secret := range state.Names(kindInvitation) {
		var entry invited
		if _, err := state.Get(kindInvitation, secret, &entry); err != nil {
			return nil, err
		} else if entry.Key != "" || s.Site.Now().After(entry.Expires) || entry.voidedBy(own) {
			continue
		}
		if listed := named(entry.Name); entry.Expires.After(listed.GetInvitedUntil().AsTime()) {
			listed.InvitedUntil = wire.EncodeTime(entry.Expires)
		}
	}
	for _, name := range state.Names(kindEnrolled) {
		var entry enrolled
		if _, err := state.Get(kindEnrolled, name, &entry); err != nil {
			return nil, err
		}
		named(name).EnrolledAt = wire.EncodeTime(entry.At)
	}
	for _, revocation := range own.Revoked {
		listed := named(nameOf(revocation.ID))
		if revocation.Reinstated {
			listed.ReinstatedAt = wire.EncodeTime(revocation.At)
		} else {
			listed.RevokedAt = wire.EncodeTime(revocation.At)
		}
	}
	reply := &wardv1.ListIdentitiesResponse{Authorities: s.authorities()}
	for _, name := range slices.Sorted(maps.Keys(known)) {
		reply.Identities = append(reply.Identities, known[name])
	}
	return reply, nil
}

func (s *Service) authorities() (all []*wardv1.Authority) {
	if s.Keeper == nil {
		return nil
	}
	for _, g := range s.Keeper.Authority.Generations() {
		all = append(all, &wardv1.Authority{
			Id: g.ID, SignsFrom: wire.EncodeTime(g.SignsFrom), Signing: g.Signing,
			ExpiresAt: wire.EncodeTime(g.Certificate.NotAfter), LeavesAt: wire.EncodeTime(g.Leaves), IssuedUntil: wire.EncodeTime(g.IssuedUntil),
		})
	}
	return all
}
