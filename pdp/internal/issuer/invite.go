package issuer

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/transport/token"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/trust"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

const (
	// kindInvitation is the kind of an invited in the stored state, by the digest of its secret.
	kindInvitation = "invitation"
	// kindEnrolled is the kind of an enrolled, by the agent's name.
	kindEnrolled = "enrolled"

	longestInvitation = 7 * 24 * time.Hour
	mostInvitations   = 1000
)

type invited struct {
	Name    string    `json:"name"`
	At      time.Time `json:"at"`
	Expires time.Time `json:"expires"`
	// Key is the digest of the public key on which it was spent.
	Key string `json:"key,omitempty"`
}

type enrolled struct {
	At time.Time `json:"at"`
}

func digest(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:])
}

// voidedBy counts a reinstated name's older invitations too: they may be why it was revoked.
func (i invited) voidedBy(own *trust.Site) bool {
	return slices.ContainsFunc(own.Revoked, func(r trust.Revocation) bool {
		return nameOf(r.ID) == i.Name && (!r.Reinstated || !i.At.After(r.At))
	})
}

func nameOf(id spiffeid.ID) string { return id.Path()[1:] }

func (s *Service) Invite(ctx context.Context, request *wardv1.InviteRequest) (*wardv1.InviteResponse, error) {
	caller, err := s.authoritysAdmin(ctx)
	if err != nil {
		return nil, err
	}
	ttl := token.DefaultInvitationTTL
	if request.GetTtl() != nil {
		ttl = request.GetTtl().AsDuration()
	}
	if err := identity.CheckName(request.GetName()); err != nil {
		return nil, site.Refusef(site.ErrInvalid, "%v", err)
	}
	if ttl < time.Second || ttl > longestInvitation {
		return nil, site.Refusef(site.ErrInvalid, "an invitation lasts from 1s to %v, not %v", longestInvitation, ttl)
	}
	now := s.Site.Now().UTC()
	entry := invited{Name: request.GetName(), At: now, Expires: now.Add(ttl)}
	view, err := s.Trust.View(ctx)
	if err != nil {
		return nil, err
	}
	if entry.voidedBy(view.Own()) {
		return nil, site.Refusef(site.ErrInvalid, "%s is revoked: reinstate it first", entry.Name)
	}

	token := token.NewInvitation(s.signers())
	err = s.Site.Change(ctx, func(draft *store.State) (site.Act, error) {
		if err := forgetExpired(draft, now); err != nil {
			return site.Act{}, err
		}
		if len(draft.Names(kindInvitation)) >= mostInvitations {
			return site.Act{}, site.Refusef(site.ErrTooOften, "the limit is %d invitations that have not expired", mostInvitations)
		}
		act := site.Act{Kind: audit.KindAgentInvited, Caller: caller, Name: s.idOf(entry.Name), Detail: "until " + entry.Expires.Format(time.RFC3339)}
		return act, draft.Put(kindInvitation, digest(token.Secret), entry)
	})
	if err != nil {
		return nil, err
	}
	return &wardv1.InviteResponse{Token: token.Encode(), ExpiresAt: timestamppb.New(entry.Expires)}, nil
}

func (s *Service) idOf(name string) string {
	return s.Keeper.Authority.TrustDomain().IDString() + "/" + name
}

// signers returns the authorities that the server's certificate has or will come from.
func (s *Service) signers() *x509bundle.Bundle {
	bundle := x509bundle.New(s.Keeper.Authority.TrustDomain())
	for _, g := range s.Keeper.Authority.Generations() {
		if g.Signing || !bundle.Empty() {
			bundle.AddX509Authority(g.Certificate)
		}
	}
	return bundle
}

func forgetExpired(draft *store.State, now time.Time) error {
	for _, key := range draft.Names(kindInvitation) {
		var entry invited
		if _, err := draft.Get(kindInvitation, key, &entry); err != nil {
			return err
		} else if now.After(entry.Expires) {
			draft.Delete(kindInvitation, key)
		}
	}
	return nil
}
