package token

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

const (
	invitationPrefix = "ward1_"
	secretBytes      = 32
)

// Invitation authenticates both ends: the agent by Secret, and before that the server by Bundle.
type Invitation struct {
	Secret []byte
	Bundle *x509bundle.Bundle
}

// NewInvitation returns an invitation with a random secret.
func NewInvitation(bundle *x509bundle.Bundle) Invitation {
	secret := make([]byte, secretBytes)
	rand.Read(secret)
	return Invitation{secret, bundle}
}

// Encode returns the invitation as one word.
func (t Invitation) Encode() string {
	raw := append([]byte(nil), t.Secret...)
	for _, authority := range t.Bundle.X509Authorities() {
		raw = append(raw, authority.Raw...)
	}
	return invitationPrefix + base64.RawURLEncoding.EncodeToString(raw)
}

// ParseInvitation allows for a token that was wrapped on its way. Its errors never quote it.
func ParseInvitation(text string) (Invitation, error) {
	encoded, ok := strings.CutPrefix(strings.Join(strings.Fields(strings.TrimPrefix(text, "\uFEFF")), ""), invitationPrefix)
	if !ok {
		return Invitation{}, errors.New(`that is no enrolment token: one starts with "` + invitationPrefix + `", and comes from "ward identity invite"`)
	}
	damaged := errors.New("the enrolment token is damaged or cut short: copy it again")
	raw, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || len(raw) <= secretBytes {
		return Invitation{}, damaged
	}
	authorities, err := x509.ParseCertificates(raw[secretBytes:])
	if err != nil {
		return Invitation{}, damaged
	}
	for _, authority := range authorities {
		if authority.CheckSignatureFrom(authority) != nil {
			return Invitation{}, damaged
		}
	}
	id, err := x509svid.IDFromCert(authorities[0])
	if err != nil {
		return Invitation{}, damaged
	}
	return Invitation{raw[:secretBytes], x509bundle.FromX509Authorities(id.TrustDomain(), authorities)}, nil
}

// DefaultInvitationTTL is how long an invitation lasts unless the admin says.
const DefaultInvitationTTL = time.Hour
