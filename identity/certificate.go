package identity

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

const (
	authorityLifetime = 10 * 365 * 24 * time.Hour
	// clockSkew backdates certificates for peers whose clocks are a little slow.
	clockSkew     = 5 * time.Minute
	renewableUnit = "enrolled"
)

// Renewable reports whether a certificate came from enrolment or renewal. Those
// of [Authority.Issue] are not: they end when the admin said that they would.
func Renewable(certificate *x509.Certificate) bool {
	return slices.Contains(certificate.Subject.OrganizationalUnit, renewableUnit)
}

// issuer is one self-signed certificate authority.
type issuer struct {
	certificate *x509.Certificate
	key         crypto.Signer
}

func newKey() (crypto.Signer, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }

func newIssuer(domain spiffeid.TrustDomain, now time.Time, ttl time.Duration) (issuer, error) {
	key, err := newKey()
	if err != nil {
		return issuer{}, err
	}
	template := &x509.Certificate{
		// The random part keeps two authorities apart in a store that finds issuers by name.
		Subject:               pkix.Name{Organization: []string{"Ward"}, CommonName: "Ward authority " + rand.Text()},
		URIs:                  []*url.URL{domain.ID().URL()},
		NotBefore:             now.Add(-clockSkew),
		NotAfter:              now.Add(ttl),
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
	}
	certificate, err := issuer{template, key}.certify(template, key.Public())
	return issuer{certificate, key}, err
}

func (i issuer) id() string {
	digest := sha256.Sum256(i.certificate.Raw)
	return hex.EncodeToString(digest[:8])
}

func (i issuer) born() time.Time { return i.certificate.NotBefore.Add(clockSkew) }

func (i issuer) leaf(id spiffeid.ID, now time.Time, ttl time.Duration) *x509.Certificate {
	return &x509.Certificate{
		Subject:               pkix.Name{Organization: []string{"Ward"}},
		URIs:                  []*url.URL{id.URL()},
		NotBefore:             now.Add(-clockSkew),
		NotAfter:              earlier(now.Add(ttl), i.certificate.NotAfter),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		BasicConstraintsValid: true,
	}
}

// issue makes a key and its leaf. Hosts are for clients that verify a name, not a SPIFFE id.
func (i issuer) issue(id spiffeid.ID, now time.Time, ttl time.Duration, hosts []string) (*x509svid.SVID, error) {
	template := i.leaf(id, now, ttl)
	for _, host := range hosts {
		if ip, err := netip.ParseAddr(host); err != nil {
			template.DNSNames = append(template.DNSNames, host)
		} else if !ip.IsUnspecified() {
			template.IPAddresses = append(template.IPAddresses, ip.AsSlice())
		}
	}
	key, err := newKey()
	if err != nil {
		return nil, err
	}
	certificate, err := i.certify(template, key.Public())
	if err != nil {
		return nil, fmt.Errorf("cannot issue %s: %w", id, err)
	}
	return &x509svid.SVID{ID: id, Certificates: []*x509.Certificate{certificate}, PrivateKey: key}, nil
}

func (i issuer) certify(template *x509.Certificate, key crypto.PublicKey) (*x509.Certificate, error) {
	der, err := x509.CreateCertificate(rand.Reader, template, i.certificate, key, i.key)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
