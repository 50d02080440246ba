// Package token holds the signed statement in which a site vouches for one of its people,
// and the invitation with which an agent enrols.
//
// A token is a compact JWS under the key of the PDP's own X.509-SVID, whose chain is in
// the header. So whoever trusts the site's bundle can verify one, with no other key.
package token

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/wire"
)

// Kind is a token's "typ", which holds the format's version.
type Kind string

const (
	// Session is what a sign-in gives. It is good at its home only, and can be exchanged for visits.
	Session Kind = "ward-session-1+jwt"
	// Visit is good at one site, and cannot be exchanged.
	Visit Kind = "ward-visit-1+jwt"
)

// Claims are what a token says. Sites are named by their ids.
type Claims struct {
	Kind Kind `json:"-"`

	ID           string   `json:"jti"`
	Issuer       string   `json:"iss"`
	Subject      string   `json:"sub"`
	Organisation string   `json:"org"`
	Roles        []string `json:"roles,omitempty"`
	Audience     string   `json:"aud"`
	// Presenter is the site whose agents may bring the token to its audience.
	Presenter string `json:"azp"`
	NotBefore int64  `json:"nbf"`
	Expiry    int64  `json:"exp"`
	// Attributes are the person's in their site's directory. They only ever count against them.
	Attributes map[string]any `json:"attrs,omitempty"`
	// Stamp ties a token for the person's home to the credentials that opened it.
	Stamp string `json:"stamp,omitempty"`
}

// Expires returns the first instant at which the token is refused.
func (c Claims) Expires() time.Time { return time.Unix(c.Expiry, 0).UTC() }

var algorithms = []jose.SignatureAlgorithm{jose.ES256, jose.ES384, jose.PS256, jose.EdDSA}

func algorithmOf(key crypto.PublicKey) (jose.SignatureAlgorithm, error) {
	switch key := key.(type) {
	case *ecdsa.PublicKey:
		switch key.Params().BitSize {
		case 256:
			return jose.ES256, nil
		case 384:
			return jose.ES384, nil
		}
	case *rsa.PublicKey:
		if key.N.BitLen() >= 2048 {
			return jose.PS256, nil
		}
	case ed25519.PublicKey:
		return jose.EdDSA, nil
	}
	return "", errors.New("the PDP's key is none of P-256, P-384, Ed25519 and RSA of 2048 bits or more")
}

// Sign makes a token. It cuts the claims' expiry down to that of the certificates.
func Sign(svid *x509svid.SVID, claims *Claims) (string, error) {
	for _, certificate := range svid.Certificates {
		claims.Expiry = min(claims.Expiry, certificate.NotAfter.Unix())
	}
	algorithm, err := algorithmOf(svid.PrivateKey.Public())
	if err != nil {
		return "", err
	}
	options := new(jose.SignerOptions).WithType(jose.ContentType(claims.Kind)).WithHeader("x5c", wire.EncodeChain(svid.Certificates).Certificates)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: svid.PrivateKey}, options)
	if err != nil {
		return "", err
	}
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	compact, err := signed.CompactSerialize()
	if len(compact) > wire.MaxTokenBytes {
		return "", errOversized
	}
	return compact, err
}

var errOversized = fmt.Errorf("it is over the limit of %d bytes", wire.MaxTokenBytes)

// Verify returns the claims of a token that is live, and in which a site speaks of one of
// its own people. SiteOf says which site's PDP holds a chain. Whether the token is meant
// for this site, and may be shown by whoever shows it, is for the caller to check.
func Verify(compact string, now time.Time, siteOf func([]*x509.Certificate) (string, error)) (Claims, error) {
	claims, chain, signer, err := open(compact, siteOf)
	if err != nil {
		return Claims{}, err
	}
	switch home, ok := HomeOf(claims.Subject); {
	case claims.Issuer != signer || claims.Organisation != signer:
		err = fmt.Errorf("site %s signed it, and is not its issuer and organisation", text.Quote(signer))
	case !ok || home != signer:
		err = fmt.Errorf("site %s cannot vouch for %s", text.Quote(signer), text.Quote(claims.Subject))
	case now.Unix() >= claims.Expiry:
		err = fmt.Errorf("it expired at %s", claims.Expires().Format(time.RFC3339))
	case now.Unix() < claims.NotBefore:
		err = errors.New("it is not valid yet; compare the two sites' clocks")
	case claims.Expiry > chain[0].NotAfter.Unix():
		err = errors.New("it outlasts the certificate that signed it")
	default:
		return claims, nil
	}
	return Claims{}, err
}

// signedBy is a token whose signature matches the key at the head of its chain.
type signedBy struct {
	chain  []*x509.Certificate
	claims Claims
}

// matched spares a token that is shown again its parsing and its signature, and no
// other check.
var matched mtls.Memo[signedBy]

// open returns a token's claims, and the chain and the site that have signed them.
func open(compact string, siteOf func([]*x509.Certificate) (string, error)) (Claims, []*x509.Certificate, string, error) {
	key := mtls.MemoKeyOf([]byte(compact))
	var signer string
	var err error
	known, ok := matched.Get(key)
	if ok {
		signer, err = siteOf(known.chain)
	} else {
		known, signer, err = checkSignature(compact, siteOf)
	}
	if !ok && err == nil {
		matched.Put(key, known)
	}
	claims := known.claims
	claims.Roles, claims.Attributes = slices.Clone(claims.Roles), maps.Clone(claims.Attributes)
	return claims, known.chain, signer, err
}

func checkSignature(compact string, siteOf func([]*x509.Certificate) (string, error)) (_ signedBy, signer string, _ error) {
	kind, chain, err := readHeader(compact)
	if err != nil {
		return signedBy{}, "", err
	}
	signed, err := jose.ParseSignedCompact(compact, algorithms)
	if err != nil {
		return signedBy{}, "", fmt.Errorf("it is malformed, or not signed with one of %v", algorithms)
	}
	if signer, err = siteOf(chain); err != nil {
		return signedBy{}, "", err
	}
	if _, err := algorithmOf(chain[0].PublicKey); err != nil {
		return signedBy{}, "", err
	}
	payload, err := signed.Verify(chain[0].PublicKey)
	if err != nil {
		return signedBy{}, "", errors.New("its signature does not match")
	}
	claims := Claims{Kind: kind}
	if json.Unmarshal(payload, &claims) != nil {
		return signedBy{}, "", errors.New("its claims are malformed")
	}
	return signedBy{chain, claims}, signer, nil
}

// IsWards reports whether a token says that it is one of Ward's, of any version. It verifies nothing.
func IsWards(compact string) bool {
	encoded, _, _ := strings.Cut(compact, ".")
	decoded, err := base64.RawURLEncoding.DecodeString(encoded)
	var header struct {
		Kind string `json:"typ"`
	}
	return err == nil && json.Unmarshal(decoded, &header) == nil && strings.HasPrefix(header.Kind, "ward-")
}

// readHeader is needed because go-jose gives a chain only once it has verified it by a
// pool of roots, and the chain is what says which site's roots those are.
func readHeader(compact string) (Kind, []*x509.Certificate, error) {
	if len(compact) > wire.MaxTokenBytes {
		return "", nil, errOversized
	}
	malformed := errors.New("it is not a compact JWS")
	parts := strings.Split(compact, ".")
	if len(parts) != 3 || strings.ContainsAny(compact, "\r\n") {
		return "", nil, malformed
	}
	// Strictly, so that no altered spelling of a token passes.
	var decoded [3][]byte
	for i, part := range parts {
		var err error
		if decoded[i], err = base64.RawURLEncoding.Strict().DecodeString(part); err != nil {
			return "", nil, malformed
		}
	}
	var header struct {
		Kind  Kind     `json:"typ"`
		Chain [][]byte `json:"x5c"`
	}
	if json.Unmarshal(decoded[0], &header) != nil {
		return "", nil, malformed
	}
	if header.Kind != Session && header.Kind != Visit {
		return "", nil, fmt.Errorf("its type is %s, not %s or %s", text.Quote(string(header.Kind)), Session, Visit)
	}
	chain, err := wire.DecodeChain(header.Chain)
	if err != nil {
		return "", nil, fmt.Errorf("its x5c: %w", err)
	}
	return header.Kind, chain, nil
}

// MaxIDBytes bounds a person's id.
const MaxIDBytes = 256

// HomeOf returns the site of a person's id, if that is NAME@SITE: in NFC, with one "@",
// and with nothing that a terminal would act on.
func HomeOf(id string) (site string, ok bool) {
	name, site, _ := strings.Cut(id, "@")
	return site, name != "" && site != "" && !strings.Contains(site, "@") && len(id) <= MaxIDBytes && text.NFC(id) == id && text.Safe(id) == id
}
