package identity

import (
	"crypto/x509"
	"slices"
	"sync"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

const pdpLifetime = 24 * time.Hour

// PDPSource returns the PDP's own identity. Its key stays in memory, and its
// certificate lasts a day and is replaced when half of that has gone, or as soon as
// the next authority signs. Its bundle follows each rotation. For clients
// that know nothing of SPIFFE, the certificate also names localhost,
// 127.0.0.1, ::1 and the given hosts.
func (a *Authority) PDPSource(hosts ...string) (Source, error) {
	source := &renewing{authority: a, id: PDP(a.domain), ttl: a.pdpLifetime, hosts: []string{"localhost", "127.0.0.1", "::1"}}
	for _, host := range hosts {
		if host != "" && !slices.Contains(source.hosts, host) {
			source.hosts = append(source.hosts, host)
		}
	}
	if _, err := source.GetX509SVID(); err != nil {
		return nil, err
	}
	return source, nil
}

// Source is [Authority.PDPSource] for an agent or an admin in the same process. Each certificate
// lasts ttl. Its expiry is not noted, so ttl must be within the [Schedule]'s Overlap.
func (a *Authority) Source(name string, ttl time.Duration) (Source, error) {
	id, _, err := a.prepare(name, ttl)
	if err != nil {
		return nil, err
	}
	return &renewing{authority: a, id: id, ttl: ttl}, nil
}

// renewing renews on use, so it has no goroutine to stop and no timer to miss
// while the machine sleeps.
type renewing struct {
	authority *Authority
	id        spiffeid.ID
	ttl       time.Duration
	hosts     []string

	mu     sync.Mutex
	svid   *x509svid.SVID
	issued time.Time
	signer *x509.Certificate
}

func (r *renewing) GetX509BundleForTrustDomain(domain spiffeid.TrustDomain) (*x509bundle.Bundle, error) {
	return r.authority.ring.Load().bundle.GetX509BundleForTrustDomain(domain)
}

func (r *renewing) GetX509SVID() (*x509svid.SVID, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	signer, err := r.authority.signer()
	if err != nil {
		return nil, err
	}
	now := r.authority.now().Round(0) // Certificates go by the wall clock, which can be set back.
	if age := now.Sub(r.issued); age >= 0 && age < r.ttl/2 && signer.certificate.Equal(r.signer) {
		return r.svid, nil
	}
	svid, err := signer.issue(r.id, now, r.ttl, r.hosts)
	if err != nil {
		return nil, err
	}
	r.svid, r.issued, r.signer = svid, now, signer.certificate
	return svid, nil
}
