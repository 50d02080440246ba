package issuer

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"fmt"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/site"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func (s *Service) Enrol(ctx context.Context, request *wardv1.EnrolRequest) (*wardv1.EnrolResponse, error) {
	if err := s.checkEmbedded(); err != nil {
		return nil, err
	}
	csr, err := parseCSR(request.GetCsr())
	if err != nil {
		return nil, err
	}
	// A stranger's guess must cost no signature and no write.
	secret, key := digest(request.GetSecret()), digest(csr.RawSubjectPublicKeyInfo)
	state, err := s.Site.State(ctx)
	if err != nil {
		return nil, err
	}
	entry, err := s.usable(state, secret, key)
	if err != nil {
		return nil, err
	}
	certificate, issued, err := s.certify(ctx, entry.Name, csr)
	if err != nil {
		return nil, err
	}
	// Check after signing. A revocation that this misses is later than the certificate, and so bars it.
	if view, err := s.Trust.View(ctx); err != nil {
		return nil, err
	} else if entry.voidedBy(view.Own()) {
		return nil, site.Refusef(site.ErrUnauthenticated, "the token is void, because %s was revoked", entry.Name)
	}
	err = s.Site.Change(ctx, func(draft *store.State) (site.Act, error) {
		entry, err := s.usable(draft, secret, key)
		if err != nil {
			return site.Act{}, err
		}
		entry.Key = key
		if err := draft.Put(kindInvitation, secret, entry); err != nil {
			return site.Act{}, err
		}
		act := site.Act{Kind: audit.KindAgentEnrolled, Name: s.idOf(entry.Name), Detail: describe(certificate)}
		return act, draft.Put(kindEnrolled, entry.Name, enrolled{s.Site.Now().UTC()})
	})
	if err != nil {
		return nil, err
	}
	return &wardv1.EnrolResponse{Identity: issued}, nil
}

func (s *Service) usable(state *store.State, secret, key string) (entry invited, err error) {
	switch found, err := state.Get(kindInvitation, secret, &entry); {
	case err != nil:
		return entry, err
	case !found || s.Site.Now().After(entry.Expires):
		return entry, site.Refusef(site.ErrUnauthenticated, "the token is unknown or has expired: ask for another")
	case entry.Key != "" && entry.Key != key:
		return entry, site.Refusef(site.ErrUnauthenticated, "the token has been used; if that was not you, have %s revoked", entry.Name)
	}
	return entry, nil
}

func (s *Service) Renew(ctx context.Context, request *wardv1.RenewRequest) (*wardv1.RenewResponse, error) {
	if err := s.checkEmbedded(); err != nil {
		return nil, err
	}
	caller, known := api.Caller(ctx)
	leaf, _ := ctx.Value(leafKey{}).(*x509.Certificate)
	if !known || leaf == nil || !identity.Renewable(leaf) {
		return nil, site.Refusef(site.ErrForbidden, "only an identity that has enrolled can be renewed")
	}
	csr, err := parseCSR(request.GetCsr())
	if err != nil {
		return nil, err
	}
	if csr.PublicKey.(*ecdsa.PublicKey).Equal(leaf.PublicKey) {
		return nil, site.Refusef(site.ErrInvalid, "a renewal needs a new key")
	}
	certificate, issued, err := s.certify(ctx, nameOf(caller), csr)
	if err != nil {
		return nil, err
	}
	// The caller was admitted before its body was read, which it can put off until it is revoked and reinstated.
	if view, err := s.Trust.View(ctx); err != nil {
		return nil, err
	} else if _, _, err := view.Verify([]*x509.Certificate{leaf}); err != nil {
		return nil, err
	}
	if err := s.Site.Record(ctx, site.Act{Kind: audit.KindAgentRenewed, Caller: caller.String(), Name: caller.String(), Detail: describe(certificate)}); err != nil {
		return nil, err
	}
	return &wardv1.RenewResponse{Identity: issued}, nil
}

func parseCSR(der []byte) (*x509.CertificateRequest, error) {
	csr, err := x509.ParseCertificateRequest(der)
	if err != nil {
		return nil, site.Refusef(site.ErrInvalid, "the csr is not PKCS #10 in DER")
	}
	if key, ok := csr.PublicKey.(*ecdsa.PublicKey); !ok || key.Curve != elliptic.P256() {
		return nil, site.Refusef(site.ErrInvalid, "the csr's key is not ECDSA P-256")
	}
	if csr.CheckSignature() != nil {
		return nil, site.Refusef(site.ErrInvalid, "the csr is not signed by its key")
	}
	return csr, nil
}

// certify first catches up with the other replicas, so that the bundle is the newest.
func (s *Service) certify(ctx context.Context, name string, csr *x509.CertificateRequest) (*x509.Certificate, *wardv1.IssuedIdentity, error) {
	if err := s.Keeper.advance(ctx, "", s.Keeper.Schedule); err != nil {
		return nil, nil, err
	}
	certificate, err := s.Keeper.Authority.Sign(name, csr.PublicKey, s.TTL)
	if err != nil {
		return nil, nil, err
	}
	issued := &wardv1.IssuedIdentity{Certificate: certificate.Raw}
	for _, authority := range s.Keeper.Authority.Bundle().X509Authorities() {
		issued.Authorities = append(issued.Authorities, authority.Raw)
	}
	return certificate, issued, nil
}

func describe(certificate *x509.Certificate) string {
	return fmt.Sprintf("serial %x, until %s", certificate.SerialNumber, certificate.NotAfter.Format(time.RFC3339))
}
