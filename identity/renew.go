package identity

import (
	"slices"
	"sync"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

const pdpLifetime = 24 * time.Hour

// PDPSource returns the PDP's own identity. Its key stays in memory, and its
// certificate lasts a day and is replaced when half of that has gone. For
// clients that know nothing of SPIFFE, the certificate also names localhost,
// 127.0.0.1, ::1 and the given hosts.
func (a *Authority) PDPSource(hosts ...string) (Source, error) {
	source := &renewing{Source: a.Bundle(), authority: a, hosts: []string{"localhost", "127.0.0.1", "::1"}}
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

// renewing renews on use, so it has no goroutine to stop and no timer to miss
// while the machine sleeps.
type renewing struct {
	x509bundle.Source
	authority *Authority
	hosts     []string

	mu     sync.Mutex
	svid   *x509svid.SVID
	issued time.Time
}

func (r *renewing) GetX509SVID() (*x509svid.SVID, error) {
	if err := r.authority.checkLive(); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.authority.now().Round(0) // Certificates go by the wall clock, which can be set back.
	if age := now.Sub(r.issued); age >= 0 && age < pdpLifetime/2 {
		return r.svid, nil
	}
	until := now.Add(pdpLifetime)
	if last := r.authority.certificate.NotAfter; until.After(last) {
		until = last
	}
	svid, err := r.authority.sign(PDP(r.authority.domain), until, r.hosts)
	if err != nil {
		return nil, err
	}
	r.svid, r.issued = svid, now
	return svid, nil
}
