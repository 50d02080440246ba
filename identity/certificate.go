package identity

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net/netip"
	"net/url"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

const (
	authorityLifetime = 10 * 365 * 24 * time.Hour
	// clockSkew backdates certificates for peers whose clocks are a little slow.
	clockSkew = 5 * time.Minute
)

func newAuthority(site string, domain spiffeid.TrustDomain, now func() time.Time) (*Authority, error) {
	certificate, key, err := certify(&x509.Certificate{
		// The random part keeps two authorities apart in a store that finds issuers by name.
		Subject:               pkix.Name{Organization: []string{"Ward"}, CommonName: "Ward authority " + rand.Text()},
		URIs:                  []*url.URL{domain.ID().URL()},
		NotBefore:             now().Add(-clockSkew),
		NotAfter:              now().Add(authorityLifetime),
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
	}, nil)
	if err != nil {
		return nil, err
	}
	return &Authority{site: site, domain: domain, certificate: certificate, key: key, now: now}, nil
}

// sign issues a leaf. Hosts are for clients that verify a name, not a SPIFFE id.
func (a *Authority) sign(id spiffeid.ID, until time.Time, hosts []string) (*x509svid.SVID, error) {
	template := &x509.Certificate{
		Subject:               pkix.Name{Organization: []string{"Ward"}},
		URIs:                  []*url.URL{id.URL()},
		NotBefore:             a.now().Add(-clockSkew),
		NotAfter:              until,
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		BasicConstraintsValid: true,
	}
	for _, host := range hosts {
		if ip, err := netip.ParseAddr(host); err != nil {
			template.DNSNames = append(template.DNSNames, host)
		} else if !ip.IsUnspecified() {
			template.IPAddresses = append(template.IPAddresses, ip.AsSlice())
		}
	}
	certificate, key, err := certify(template, a)
	if err != nil {
		return nil, fmt.Errorf("cannot issue %s: %w", id, err)
	}
	return &x509svid.SVID{ID: id, Certificates: []*x509.Certificate{certificate}, PrivateKey: key}, nil
}

// certify makes a key and its certificate, which is self-signed if issuer is nil.
func certify(template *x509.Certificate, issuer *Authority) (*x509.Certificate, crypto.Signer, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	if issuer == nil {
		issuer = &Authority{certificate: template, key: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.certificate, key.Public(), issuer.key)
	if err != nil {
		return nil, nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	return certificate, key, err
}
