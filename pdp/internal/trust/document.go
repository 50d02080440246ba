package trust

import (
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/internal/support/text"
)

// fetched is what an endpoint served.
type fetched struct {
	additions
	// additionsErr is why Ward's own members cannot be read. The keys count all the same.
	additionsErr error
	// bundle is empty if the site has withdrawn its keys, or has none that Ward can use.
	bundle *x509bundle.Bundle
	// sequence means nothing unless the document is numbered.
	sequence uint64
	numbered bool
	hint     time.Duration
}

// olderThan is false for a document with no number: the last one fetched is then the newest.
func (f *fetched) olderThan(sequence uint64) bool { return f.numbered && f.sequence < sequence }

// parseDocument reads a SPIFFE bundle. It passes over whatever it cannot use, where
// go-spiffe refuses the whole document, and so would leave withdrawn keys in force.
func parseDocument(domain spiffeid.TrustDomain, document []byte) (*fetched, error) {
	var standard struct {
		Keys     []json.RawMessage `json:"keys"`
		Sequence json.RawMessage   `json:"spiffe_sequence"`
		Hint     json.RawMessage   `json:"spiffe_refresh_hint"`
	}
	err := json.Unmarshal(document, &standard)
	if err == nil && standard.Keys == nil {
		err = errors.New(`it has no member "keys"`)
	}
	if err != nil {
		return nil, fmt.Errorf("the endpoint serves no SPIFFE bundle: %s", text.Shorten(err.Error(), 200))
	}

	f := &fetched{bundle: x509bundle.New(domain)}
	for _, key := range standard.Keys {
		if authority := authorityIn(key); authority != nil {
			f.bundle.AddX509Authority(authority)
		}
	}
	if sequence, err := strconv.ParseUint(string(standard.Sequence), 10, 64); err == nil {
		f.sequence, f.numbered = sequence, true
	}
	if seconds, err := strconv.ParseUint(string(standard.Hint), 10, 32); err == nil {
		f.hint = time.Duration(seconds) * time.Second
	}
	if err := json.Unmarshal(document, &f.additions); err != nil {
		f.additionsErr = fmt.Errorf("the bundle's ward_site or ward_revoked cannot be read: %s", text.Shorten(err.Error(), 200))
	}
	return f, nil
}

var knownKeyTypes = []string{"EC", "RSA", "OKP"}

// authorityIn returns the X.509 authority that a JSON Web Key holds, or nil if the key
// is to be ignored. Only the first certificate counts (X509-SVID, section 6.2).
func authorityIn(raw json.RawMessage) *x509.Certificate {
	var key struct {
		Type  string            `json:"kty"`
		Use   string            `json:"use"`
		Chain []json.RawMessage `json:"x5c"`
	}
	if json.Unmarshal(raw, &key) != nil || key.Use != "x509-svid" || !slices.Contains(knownKeyTypes, key.Type) || len(key.Chain) == 0 {
		return nil
	}
	var der []byte
	if json.Unmarshal(key.Chain[0], &der) != nil {
		return nil
	}
	authority, err := x509.ParseCertificate(der)
	if err != nil || authority.PublicKeyAlgorithm == x509.UnknownPublicKeyAlgorithm {
		return nil
	}
	return authority
}
