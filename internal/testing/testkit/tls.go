package testkit

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
)

// Source pairs any identity with any bundles.
type Source struct {
	x509svid.Source
	*x509bundle.Set
}

// Trusting returns a source that presents own and trusts the authorities.
func Trusting(own x509svid.Source, authorities ...*identity.Authority) Source {
	set := x509bundle.NewSet()
	for _, authority := range authorities {
		set.Add(authority.Bundle())
	}
	return Source{own, set}
}

// Clock is the real time, plus however far a test has moved it on.
type Clock struct{ ahead atomic.Int64 }

// Now returns the clock's time.
func (c *Clock) Now() time.Time { return time.Now().Add(time.Duration(c.ahead.Load())) }

// Advance moves the clock on.
func (c *Clock) Advance(by time.Duration) { c.ahead.Add(int64(by)) }

// StockTransport knows nothing of SPIFFE: it verifies the server by host name,
// resumes sessions, and presents svid unless that is nil.
func StockTransport(t testing.TB, trusted *identity.Authority, svid *x509svid.SVID) *http.Transport {
	config := &tls.Config{RootCAs: x509.NewCertPool(), ClientSessionCache: tls.NewLRUClientSessionCache(1)}
	config.RootCAs.AddCert(trusted.Bundle().X509Authorities()[0])
	if svid != nil {
		config.Certificates = []tls.Certificate{{Certificate: [][]byte{svid.Certificates[0].Raw}, PrivateKey: svid.PrivateKey}}
	}
	transport := &http.Transport{TLSClientConfig: config}
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}
