package signin

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/token"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/trust"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func (s *service) VerifyPeer(ctx context.Context, request *wardv1.VerifyPeerRequest) (*wardv1.VerifyPeerResponse, error) {
	chain, err := s.Trust.DecodeChain(request.GetChain().GetCertificates())
	if err != nil {
		return nil, s.refusals.refuse(ctx, "", fmt.Errorf("the peer's certificate: %w", err))
	}
	view, err := s.Trust.View(ctx)
	if err != nil {
		return nil, err
	}
	id, from, err := verifyAgent(view, chain)
	if err != nil {
		claimed, _ := x509svid.IDFromCert(chain[0])
		return nil, s.refusals.refuse(ctx, claimed.String(), err)
	}

	reply, expires := &wardv1.VerifyPeerResponse{Id: id.String(), Site: from.ID}, chain[0].NotAfter
	subject := access.Subject{ID: id.String(), Organisation: from.ID}
	tokenExpires := expires
	switch {
	case request.Token == nil:
		subject.Attributes, err = view.Facts(from)
	case request.GetAudience() != "" && !token.IsWards(request.GetToken()):
		subject, tokenExpires, err = s.verifyBearer(ctx, view, request.GetToken(), request.GetAudience(), from)
		reply.FromProvider = true
	default:
		var claims token.Claims
		claims, subject, err = s.verifyToken(view, request.GetToken(), from)
		reply.Session, tokenExpires = claims.Kind == token.Session, claims.Expires()
	}
	if err != nil {
		return nil, s.refusals.refuse(ctx, id.String(), err)
	}
	if tokenExpires.Before(expires) {
		expires = tokenExpires
	}
	reply.Expires = wire.EncodeTime(expires)
	reply.Subject, err = wire.EncodeSubject(subject)
	return reply, err
}

func verifyAgent(view *trust.View, chain []*x509.Certificate) (spiffeid.ID, *trust.Site, error) {
	id, from, err := view.Verify(chain)
	if err == nil {
		err = mayConverse(view, id, from)
	}
	return id, from, err
}

// mayConverse lets in agents, and this site's own admins. It does not verify the id.
func mayConverse(view *trust.View, id spiffeid.ID, from *trust.Site) error {
	if role, _ := identity.RoleOf(id); role != identity.RoleAgent && (role != identity.RoleAdmin || from.ID != view.Own().ID) {
		return fmt.Errorf("%s is not an agent", id)
	}
	if from.Bars(id, nil) {
		return fmt.Errorf("%s is revoked", id)
	}
	return nil
}

// verifyToken judges a token that an agent of the given site shows.
func (s *service) verifyToken(view *trust.View, compact string, from *trust.Site) (token.Claims, access.Subject, error) {
	var home *trust.Site
	claims, err := token.Verify(compact, s.site.Now(), func(chain []*x509.Certificate) (string, error) {
		signer, of, err := view.Verify(chain)
		if err != nil {
			return "", err
		} else if signer != identity.PDP(of.Domain) {
			return "", fmt.Errorf("%s signed it, and is no PDP", signer)
		}
		home = of
		return of.ID, nil
	})
	if err == nil {
		err = checkAddress(view, claims, from, s.site.Now())
	}
	subject := access.Subject{ID: claims.Subject, Organisation: claims.Issuer, Roles: claims.Roles}
	if err == nil && claims.Issuer == view.Own().ID {
		subject.Roles, err = s.ownRoles(claims)
	}
	if err != nil {
		return token.Claims{}, access.Subject{}, fmt.Errorf("the token is refused: %w", err)
	}
	subject.Attributes, err = view.Facts(home)
	return claims, subject, err
}

func checkAddress(view *trust.View, claims token.Claims, from *trust.Site, now time.Time) error {
	own := view.Own().ID
	switch {
	case claims.Audience != own:
		return fmt.Errorf("it is meant for site %s, not %s", text.Quote(claims.Audience), text.Quote(own))
	case claims.Kind == token.Session && (claims.Issuer != own || from.ID != own):
		return errors.New("a session is good only within its home site")
	case claims.Kind == token.Visit && claims.Expires().After(now.Add(MaxVisitTTL+clockSkew)):
		return fmt.Errorf("it lasts longer than the limit of %v", MaxVisitTTL)
	// Once a token has arrived, this site's agents pass it among themselves.
	case from.ID != claims.Presenter && from.ID != own:
		return fmt.Errorf("it is for site %s to present, not %s", text.Quote(claims.Presenter), text.Quote(from.ID))
	}
	_, err := view.Site(claims.Presenter)
	return err
}

// ownRoles believes the directory as it is now, whatever the token says.
func (s *service) ownRoles(claims token.Claims) ([]string, error) {
	roles, err := s.directoryRoles(claims.Subject)
	if err != nil {
		return nil, err
	}
	if claims.Kind == token.Session || claims.Stamp != "" {
		if stamp, err := s.Module.Stamp(claims.Subject); err != nil {
			return nil, err
		} else if stamp != claims.Stamp {
			return nil, errors.New("the credentials that opened the session have changed; sign in again")
		}
	}
	return roles, nil
}

// directoryRoles refuses a person who is not listed, or whose row is bad.
func (s *service) directoryRoles(id string) ([]string, error) {
	user := s.site.Policy().Compiled().Users[id]
	if user == nil {
		return nil, notInDirectory(id)
	}
	if user.Fault != "" {
		return nil, errors.New(user.Fault)
	}
	return homeRoles(user), nil
}

func notInDirectory(id string) error {
	return fmt.Errorf("%s is not in the site's directory", text.Quote(id))
}
