package wire

import (
	"crypto/x509"
	"fmt"
	"strings"

	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Limits on what one agent shows another.
const (
	MaxTokenBytes  = 16 << 10
	MaxOnwardSites = 16
	// MaxChains bounds the certificates that one agent may have open connections under.
	MaxChains       = 8
	maxCertificates = 8
)

// EncodeChain converts a certificate chain.
func EncodeChain(chain []*x509.Certificate) *wardv1.Chain {
	message := new(wardv1.Chain)
	for _, certificate := range chain {
		message.Certificates = append(message.Certificates, certificate.Raw)
	}
	return message
}

// DecodeChain parses a chain of DER certificates, and verifies nothing.
func DecodeChain(raw [][]byte) (chain []*x509.Certificate, err error) {
	if len(raw) == 0 || len(raw) > maxCertificates {
		return nil, fmt.Errorf("a chain has from 1 to %d certificates, not %d", maxCertificates, len(raw))
	}
	chain = make([]*x509.Certificate, len(raw))
	for i, der := range raw {
		if chain[i], err = x509.ParseCertificate(der); err != nil {
			return nil, err
		}
	}
	return chain, nil
}

// FitToken makes any header's value fit in a message. A token that it changes is still
// a bad one, which the PDP can then refuse and record.
func FitToken(token string) string {
	return strings.ToValidUTF8(token[:min(len(token), MaxTokenBytes+1)], "?")
}
