// Package mtls is mutual TLS between SPIFFE identities. Unlike go-spiffe's
// tlsconfig, it verifies resumed sessions, and stops trusting an open connection
// when the peer's certificate expires or its authority is withdrawn.
package mtls

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
)

// Endpoint is one end of a connection: who it is, and whom it accepts.
type Endpoint struct {
	Source identity.Source
	// Accept judges the id of a peer whose certificate is good.
	Accept func(self, peer spiffeid.ID) error
	// Now is the clock that certificates are held against. If nil it is time.Now.
	Now func() time.Time
}

// peer is the other end of a connection, once its signatures are verified.
type peer struct {
	id    spiffeid.ID
	chain []*x509.Certificate // From the leaf to the authority.
}

func (e Endpoint) now() time.Time {
	if e.Now == nil {
		return time.Now()
	}
	return e.Now()
}

func (e Endpoint) verify(certificates []*x509.Certificate) (*peer, error) {
	id, chains, err := x509svid.Verify(certificates, e.Source, x509svid.WithTime(e.now()))
	if err != nil {
		return nil, fmt.Errorf("the peer's certificate is refused: %w", err)
	}
	verified := &peer{id, chains[0]}
	if err := e.recheck(verified); err != nil {
		return nil, err
	}
	return verified, nil
}

// recheck repeats the checks whose outcome can change. It verifies no signature,
// so it is cheap enough for every request.
func (e Endpoint) recheck(p *peer) error {
	if err := e.stillTrusts(p); err != nil {
		return err
	}
	self, err := e.Source.GetX509SVID()
	if err != nil {
		return err
	}
	return e.Accept(self.ID, p.id)
}

func (e Endpoint) stillTrusts(p *peer) error {
	now := e.now()
	for _, certificate := range p.chain {
		if now.After(certificate.NotAfter) {
			return fmt.Errorf("the certificate of %s expired at %s", p.id, certificate.NotAfter.Format(time.RFC3339))
		}
	}
	bundle, err := e.Source.GetX509BundleForTrustDomain(p.id.TrustDomain())
	if err != nil {
		return err
	}
	if !bundle.HasX509Authority(p.chain[len(p.chain)-1]) {
		return fmt.Errorf("the authority that issued %s is no longer trusted", p.id)
	}
	return nil
}

// Certificate converts an SVID for package tls.
func Certificate(svid *x509svid.SVID) *tls.Certificate {
	certificate := &tls.Certificate{PrivateKey: svid.PrivateKey, Leaf: svid.Certificates[0]}
	for _, link := range svid.Certificates {
		certificate.Certificate = append(certificate.Certificate, link.Raw)
	}
	return certificate
}
