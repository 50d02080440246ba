package identity

import (
	"cmp"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

// Authority is a site's embedded certificate authority. It is safe for
// concurrent use, and several processes may open the same one.
type Authority struct {
	site   string
	domain spiffeid.TrustDomain
	dir    string
	now    func() time.Time
	// issuer is the site's first authority. Even after it has retired, its key seals the keyring.
	issuer
	pdpLifetime time.Duration

	adopting sync.Mutex
	ring     atomic.Pointer[keyring]
}

// Option configures [Open].
type Option func(*options)

type options struct {
	sharedFile  string
	domain      string
	pdpLifetime time.Duration
}

// WithTrustDomain names the trust domain. The default, which "" also selects, is
// the one that the data folder was made with, or for a new folder the site's id.
func WithTrustDomain(name string) Option {
	return func(o *options) { o.domain = name }
}

// WithPDPLifetime sets how long each certificate of [Authority.PDPSource] lasts.
// The default, which 0 also selects, is a day.
func WithPDPLifetime(ttl time.Duration) Option {
	return func(o *options) { o.pdpLifetime = ttl }
}

// Open returns the authority kept in a site's data folder, making both on first
// use. It refuses a folder that was made for another site or trust domain, and
// never replaces an authority that it cannot read.
func Open(data, site string, opts ...Option) (*Authority, error) {
	var o options
	for _, apply := range opts {
		apply(&o)
	}
	if data == "" || site == "" {
		return nil, errors.New("an authority needs a data folder and a site id")
	}

	shared, err := readShared(o.sharedFile, site, o.domain)
	if err != nil {
		return nil, err
	}
	dir := filepath.Join(data, authorityFolder)
	if _, err := os.Lstat(dir); errors.Is(err, fs.ErrNotExist) {
		if shared != nil {
			err = shared.storeCopy(dir)
		} else {
			err = create(dir, site, cmp.Or(o.domain, site))
		}
		if err != nil {
			return nil, err
		}
	} else if err != nil {
		return nil, fmt.Errorf("cannot use the data folder: %w", err)
	}

	authority, err := readAuthority(dir)
	switch {
	case err != nil:
		return nil, err
	case authority.site != site:
		return nil, fmt.Errorf("the data folder %q belongs to site %q, not %q: give each site its own", data, authority.site, site)
	case shared != nil && !shared.certificate.Equal(authority.certificate):
		return nil, fmt.Errorf("the data folder %q has another authority than %q: give the right file, or move %q away to take this one", data, o.sharedFile, dir)
	case o.domain != "" && o.domain != authority.domain.Name():
		return nil, fmt.Errorf("the data folder %q belongs to trust domain %q, not %q", data, authority.domain, o.domain)
	}
	authority.dir, authority.pdpLifetime = dir, cmp.Or(o.pdpLifetime, pdpLifetime)
	authority.ring.Store(newKeyring(authority.domain, 0, []generation{{issuer: authority.issuer, SignsFrom: authority.born()}}))
	if err := authority.reload(); err != nil {
		return nil, err
	}
	return authority, nil
}

func create(dir, site, domainName string) error {
	domain, err := parseDomain(domainName)
	if err != nil {
		return err
	}
	first, err := newIssuer(domain, time.Now(), authorityLifetime)
	if err == nil {
		err = (&Authority{site: site, domain: domain, issuer: first}).storeOnce(dir, issuedFolder)
	}
	if err != nil {
		return fmt.Errorf("cannot make the site's authority: %w", err)
	}
	return nil
}

// TrustDomain returns the domain of every id that the authority issues.
func (a *Authority) TrustDomain() spiffeid.TrustDomain { return a.domain }

// Bundle returns the certificates that verify what the authority issues.
func (a *Authority) Bundle() *x509bundle.Bundle { return a.ring.Load().bundle.Clone() }

// Issue makes a new key and X.509-SVID for a name such as "agent/records" or
// "admin/ada", valid for ttl. [Save] writes it to a folder. The expiry is noted
// in the data folder, so that a rotation keeps its signer trusted until then.
func (a *Authority) Issue(name string, ttl time.Duration) (*x509svid.SVID, error) {
	id, signer, err := a.prepare(name, ttl)
	if err != nil {
		return nil, err
	}
	now := a.now()
	if last := signer.certificate.NotAfter; now.Add(ttl).After(last) {
		return nil, fmt.Errorf("a lifetime of %v outlasts the site's authority, which expires at %s", ttl, stamp(last))
	}
	if err := a.noteIssued(signer, now.Add(ttl)); err != nil {
		return nil, fmt.Errorf("cannot note the new identity's expiry: %w", err)
	}
	return signer.issue(id, now, ttl, nil)
}

// Sign certifies a key that its holder keeps, for ttl or until the authority
// expires. The certificate is [Renewable]. Its expiry is not noted, so ttl must be
// within the [Schedule]'s Overlap.
func (a *Authority) Sign(name string, key crypto.PublicKey, ttl time.Duration) (*x509.Certificate, error) {
	id, signer, err := a.prepare(name, ttl)
	if err != nil {
		return nil, err
	}
	template := signer.leaf(id, a.now(), ttl)
	template.Subject.OrganizationalUnit = []string{renewableUnit}
	return signer.certify(template, key)
}

func (a *Authority) prepare(name string, ttl time.Duration) (id spiffeid.ID, signer issuer, err error) {
	if err := CheckName(name); err != nil {
		return id, signer, err
	} else if ttl < time.Second {
		return id, signer, fmt.Errorf("a lifetime of %v is too short: the least is 1s", ttl)
	} else if err := a.reload(); err != nil {
		return id, signer, err
	}
	signer, err = a.signer()
	if err == nil {
		id, err = spiffeid.FromPath(a.domain, "/"+name)
	}
	return id, signer, err
}

func (a *Authority) signer() (issuer, error) {
	now, line := a.now(), a.ring.Load().line
	signer := line[signerIndex(line, now)].issuer
	if now.After(signer.certificate.NotAfter) {
		return issuer{}, fmt.Errorf("the site's authority expired at %s", stamp(signer.certificate.NotAfter))
	}
	return signer, nil
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
