// Package invitation is the token with which an agent enrols.
package invitation

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"strings"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

const (
	prefix      = "ward1_"
	secretBytes = 32
)

// Token authenticates both ends: the agent by Secret, and before that the server by Bundle.
type Token struct {
	Secret []byte
	Bundle *x509bundle.Bundle
}

// New returns a token with a random secret.
func New(bundle *x509bundle.Bundle) Token {
	secret := make([]byte, secretBytes)
	rand.Read(secret)
	return Token{secret, bundle}
}

// Encode returns the token as one word.
func (t Token) Encode() string {
	raw := append([]byte(nil), t.Secret...)
	for _, authority := range t.Bundle.X509Authorities() {
		raw = append(raw, authority.Raw...)
	}
	return prefix + base64.RawURLEncoding.EncodeToString(raw)
}

// Parse allows for a token that was wrapped on its way. Its errors never quote it.
func Parse(text string) (Token, error) {
	encoded, ok := strings.CutPrefix(strings.Join(strings.Fields(strings.TrimPrefix(text, "\uFEFF")), ""), prefix)
	if !ok {
		return Token{}, errors.New(`that is no enrolment token: one starts with "` + prefix + `", and comes from "ward identity invite"`)
	}
	damaged := errors.New("the enrolment token is damaged or cut short: copy it again")
	raw, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || len(raw) <= secretBytes {
		return Token{}, damaged
	}
	authorities, err := x509.ParseCertificates(raw[secretBytes:])
	if err != nil {
		return Token{}, damaged
	}
	for _, authority := range authorities {
		if authority.CheckSignatureFrom(authority) != nil {
			return Token{}, damaged
		}
	}
	id, err := x509svid.IDFromCert(authorities[0])
	if err != nil {
		return Token{}, damaged
	}
	return Token{raw[:secretBytes], x509bundle.FromX509Authorities(id.TrustDomain(), authorities)}, nil
}
