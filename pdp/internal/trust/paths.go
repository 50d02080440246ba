package trust

import (
	"crypto/x509"
	"slices"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/wire"
)

// verified is a chain with its path to its authority. The signatures along that cannot
// change, so only its dates and its authority are checked again.
type verified struct{ chain, path []*x509.Certificate }

// DecodeChain is wire.DecodeChain, and verifies nothing either. It does not parse again a
// chain that was once verified, so its result must not be changed.
func (r *Registry) DecodeChain(raw [][]byte) ([]*x509.Certificate, error) {
	if known, ok := r.paths.Get(mtls.MemoKeyOf(raw...)); ok {
		return known.chain, nil
	}
	return wire.DecodeChain(raw)
}

// verifyChain is x509svid.Verify, given the bundle of the chain's own trust domain.
func (r *Registry) verifyChain(chain []*x509.Certificate, bundle *x509bundle.Bundle, now time.Time) error {
	raw := make([][]byte, len(chain))
	for i, certificate := range chain {
		raw[i] = certificate.Raw
	}
	key := mtls.MemoKeyOf(raw...)
	outOfDate := func(c *x509.Certificate) bool { return now.Before(c.NotBefore) || now.After(c.NotAfter) }
	if known, ok := r.paths.Get(key); ok && !slices.ContainsFunc(known.path, outOfDate) && bundle.HasX509Authority(known.path[len(known.path)-1]) {
		return nil
	}
	_, found, err := x509svid.Verify(chain, bundle, x509svid.WithTime(now))
	if err == nil {
		r.paths.Put(key, verified{chain, found[0]})
	}
	return err
}
