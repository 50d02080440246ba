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
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

// Authority is a site's embedded certificate authority. It is safe for
// concurrent use, and several processes may open the same one.
type Authority struct {
	site        string
	domain      spiffeid.TrustDomain
	certificate *x509.Certificate
	key         crypto.Signer
	now         func() time.Time
}

// Option configures [Open].
type Option func(*options)

type options struct{ domain string }

// WithTrustDomain names the trust domain. The default, which "" also selects, is
// the one that the data folder was made with, or for a new folder the site's id.
func WithTrustDomain(name string) Option {
	return func(o *options) { o.domain = name }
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

	dir := filepath.Join(data, authorityFolder)
	if _, err := os.Lstat(dir); errors.Is(err, fs.ErrNotExist) {
		if err := create(dir, site, cmp.Or(o.domain, site)); err != nil {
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
	case o.domain != "" && o.domain != authority.domain.Name():
		return nil, fmt.Errorf("the data folder %q belongs to trust domain %q, not %q", data, authority.domain, o.domain)
	}
	return authority, nil
}

func create(dir, site, domainName string) error {
	domain, err := parseDomain(domainName)
	if err != nil {
		return err
	}
	authority, err := newAuthority(site, domain, time.Now)
	if err == nil {
		err = authority.storeOnce(dir)
	}
	if err != nil {
		return fmt.Errorf("cannot make the site's authority: %w", err)
	}
	return nil
}

// TrustDomain returns the domain of every id that the authority issues.
func (a *Authority) TrustDomain() spiffeid.TrustDomain { return a.domain }

// Bundle returns the certificates that verify what the authority issues.
func (a *Authority) Bundle() *x509bundle.Bundle {
	return x509bundle.FromX509Authorities(a.domain, []*x509.Certificate{a.certificate})
}

// Issue makes a new key and X.509-SVID for a name such as "agent/records" or
// "admin/ada", valid for ttl. [Save] writes it to a folder.
func (a *Authority) Issue(name string, ttl time.Duration) (*x509svid.SVID, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	if ttl < time.Second {
		return nil, fmt.Errorf("a lifetime of %v is too short: the least is 1s", ttl)
	}
	if err := a.checkLive(); err != nil {
		return nil, err
	}
	until := a.now().Add(ttl)
	if until.After(a.certificate.NotAfter) {
		return nil, fmt.Errorf("a lifetime of %v outlasts the site's authority, which expires at %s", ttl, stamp(a.certificate.NotAfter))
	}
	id, err := spiffeid.FromPath(a.domain, "/"+name)
	if err != nil {
		return nil, err
	}
	return a.sign(id, until, nil)
}

func (a *Authority) checkLive() error {
	if a.now().After(a.certificate.NotAfter) {
		return fmt.Errorf("the site's authority expired at %s", stamp(a.certificate.NotAfter))
	}
	return nil
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
