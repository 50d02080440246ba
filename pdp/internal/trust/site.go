// Package trust is whom a site believes: the other sites that its admin has
// admitted, the facts that it holds about them, and the agents that are revoked.
package trust

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/spec/access"
)

// Site is what this site holds about another, or about itself.
type Site struct {
	ID     string               `json:"id"`
	Domain spiffeid.TrustDomain `json:"trust_domain"`
	// Facts are subject attributes that all of the site's people and agents have.
	Facts access.Attributes `json:"facts,omitempty"`
	// Revoked are the site's agents that it has revoked.
	Revoked []Revocation `json:"revoked,omitempty"`

	// URL is its bundle endpoint, which EndpointID serves. It is "" if the bundle comes
	// from the Workload API, and for this site itself.
	URL        string `json:"url,omitempty"`
	EndpointID string `json:"endpoint_id,omitempty"`
	// Web is set if the endpoint is of the https_web profile.
	Web bool `json:"https_web,omitempty"`
	// Authorities are the newest that the endpoint has served, and Sequence is the highest.
	Authorities [][]byte  `json:"authorities,omitempty"`
	Sequence    uint64    `json:"sequence,omitempty"`
	AddedAt     time.Time `json:"added_at,omitzero"`

	// Bundle verifies the site's identities. It is nil if the Workload API has none.
	Bundle *x509bundle.Bundle `json:"-"`
}

// profile returns that of the site's endpoint, or "" if it has none.
func (s *Site) profile() string {
	switch {
	case s.URL == "":
		return ""
	case s.Web:
		return profileWeb
	}
	return profileSPIFFE
}

// Revocation bars one id of an agent or an admin.
type Revocation struct {
	ID spiffeid.ID `json:"id"`
	At time.Time   `json:"at"`
	// Reinstated lets in the certificates that were issued after At.
	Reinstated bool `json:"reinstated,omitempty"`
}

// These are how long before its issue an authority starts a certificate, for the sake of slow clocks.
const (
	wardBackdating  = 5 * time.Minute
	spireBackdating = 10 * time.Second
)

// backdating is 0 for a certificate of unknown make, since a guess that is too high
// would let in one that was issued before a reinstatement.
func backdating(leaf *x509.Certificate) time.Duration {
	switch {
	// SPIRE comes first, as a site may give its authority any name.
	case slices.Contains(leaf.Subject.Organization, "SPIRE"):
		return spireBackdating
	case slices.Contains(leaf.Issuer.Organization, "Ward"):
		return wardBackdating
	}
	return 0
}

// Bars reports whether a certificate of the site's is revoked. With no certificate,
// it reports whether the id is barred whatever it shows.
func (s *Site) Bars(id spiffeid.ID, leaf *x509.Certificate) bool {
	return slices.ContainsFunc(s.Revoked, func(r Revocation) bool {
		if r.ID != id {
			return false
		}
		if !r.Reinstated || leaf == nil {
			return !r.Reinstated
		}
		issued := leaf.NotBefore.Add(backdating(leaf))
		return !issued.After(r.At)
	})
}

const fingerprintBytes = 16

// Fingerprint is what two admins compare: 128 bits of a digest of the trust domain
// and its authorities, in groups that can be read aloud.
func Fingerprint(bundle *x509bundle.Bundle) string {
	digest := sha256.New()
	fmt.Fprintf(digest, "%s\n", bundle.TrustDomain())
	for _, authority := range rawAuthorities(bundle) {
		fmt.Fprintf(digest, "%x\n", authority)
	}
	var groups []string
	for group := range slices.Chunk(digest.Sum(nil)[:fingerprintBytes], 2) {
		groups = append(groups, hex.EncodeToString(group))
	}
	return strings.Join(groups, "-")
}

// sameFingerprint allows for how people write one down.
func sameFingerprint(a, b string) bool { return strings.EqualFold(bare.Replace(a), bare.Replace(b)) }

var bare = strings.NewReplacer("-", "", " ", "", ":", "")

func isFingerprint(written string) bool {
	digest, err := hex.DecodeString(bare.Replace(written))
	return err == nil && len(digest) == fingerprintBytes
}

func rawAuthorities(bundle *x509bundle.Bundle) (raw [][]byte) {
	for _, authority := range bundle.X509Authorities() {
		raw = append(raw, authority.Raw)
	}
	slices.SortFunc(raw, slices.Compare)
	return raw
}
