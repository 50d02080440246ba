// Package identity gives a site's PDP and agents their SPIFFE identities.
//
// A site is one trust domain. Its PDP is spiffe://DOMAIN/pdp, and those who may
// ask it are spiffe://DOMAIN/agent/NAME and spiffe://DOMAIN/admin/NAME. [Open]
// returns the embedded authority that issues these, and [Load] reads an issued
// identity back.
package identity

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

// Source supplies a workload's current X.509-SVID and the authorities that it
// trusts. It must be safe for concurrent use. The X509Source of go-spiffe's
// workloadapi package is one.
type Source interface {
	x509svid.Source
	x509bundle.Source
}

// Ready returns nil while a source has an identity that is in date, and otherwise
// says why not. It is cheap enough for every call of a service's readiness probe.
func Ready(source Source) error {
	svid, err := source.GetX509SVID()
	if err != nil {
		return err
	}
	if until := svid.Certificates[0].NotAfter; time.Now().After(until) {
		return fmt.Errorf("%s expired at %s", svid.ID, stamp(until))
	}
	return nil
}

// Role is what the holder of an id may do at its own site's PDP.
type Role string

// The roles, which are the first segment of an id's path.
const (
	// RoleAgent may ask for decisions.
	RoleAgent Role = "agent"
	// RoleAdmin may do all that an agent may, and marks an administrator.
	RoleAdmin Role = "admin"
)

// ErrTrustDomain marks a name that cannot be a trust domain.
var ErrTrustDomain = errors.New("not a valid trust domain")

// The SPIFFE standard's bounds.
const (
	maxDomainBytes = 255
	maxIDBytes     = 2048
)

// PDP returns the id of a trust domain's PDP, or the zero id for the zero domain.
func PDP(domain spiffeid.TrustDomain) spiffeid.ID {
	id, _ := spiffeid.FromPath(domain, "/pdp") // The path is valid.
	return id
}

// RoleOf returns the role of an id whose path is /agent/NAME or /admin/NAME, and
// false for any other. The caller must still check the id's trust domain.
func RoleOf(id spiffeid.ID) (Role, bool) {
	return roleOf(strings.TrimPrefix(id.Path(), "/"))
}

// CheckName reports whether [Authority.Issue] would accept a name.
func CheckName(name string) error {
	if _, ok := roleOf(name); !ok {
		return fmt.Errorf("cannot issue %q: a name is agent/NAME or admin/NAME, where NAME has only ASCII letters, digits, dots, dashes and underscores", name)
	}
	if longest := maxIDBytes - maxDomainBytes - len("spiffe:///"); len(name) > longest {
		return fmt.Errorf("cannot issue a name of %d bytes: the limit is %d", len(name), longest)
	}
	return nil
}

func roleOf(name string) (Role, bool) {
	first, rest, _ := strings.Cut(name, "/")
	role := Role(first)
	if (role != RoleAgent && role != RoleAdmin) || spiffeid.ValidatePathSegment(rest) != nil {
		return "", false
	}
	return role, true
}

// parseDomain is stricter than go-spiffe, which takes a whole id for its domain
// and accepts empty labels that no certificate can carry.
func parseDomain(name string) (spiffeid.TrustDomain, error) {
	domain, err := spiffeid.TrustDomainFromString(name)
	if err != nil || domain.Name() != name || len(name) > maxDomainBytes || slices.Contains(strings.Split(name, "."), "") {
		return spiffeid.TrustDomain{}, fmt.Errorf("%q is %w: one has up to %d lower-case ASCII letters, digits, dashes and underscores, with single dots between them",
			name, ErrTrustDomain, maxDomainBytes)
	}
	return domain, nil
}
