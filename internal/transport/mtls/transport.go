package mtls

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"slices"
	"sync"
)

// Transport sends requests only over connections on which both certificates are
// current. When one is not, it leaves its connections behind and dials afresh.
type Transport struct {
	endpoint Endpoint
	template *http.Transport

	mu   sync.Mutex
	pool *pool
}

// pool is the connections that were made with one certificate of our own.
type pool struct {
	*http.Transport
	own   *x509.Certificate
	peers []*peer // Guarded by Transport.mu, and only ever appended to.
}

// Transport returns a transport whose settings, but for TLS, are template's.
func (e Endpoint) Transport(template *http.Transport) *Transport {
	return &Transport{endpoint: e, template: template}
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	current, err := t.currentPool()
	if err == nil && r.URL.Scheme != "https" {
		err = errors.New("mutual TLS needs an https URL")
	}
	if err != nil {
		if r.Body != nil {
			r.Body.Close()
		}
		return nil, err
	}
	return current.RoundTrip(r)
}

// CloseIdleConnections closes the connections that carry no request.
func (t *Transport) CloseIdleConnections() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.pool != nil {
		t.pool.CloseIdleConnections()
	}
}

func (t *Transport) currentPool() (*pool, error) {
	svid, err := t.endpoint.Source.GetX509SVID()
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.pool != nil {
		// Not recheck, which would have the source look at its files once more.
		lapsed := func(p *peer) bool { return t.endpoint.stillTrusts(p) != nil || t.endpoint.Accept(svid.ID, p.id) != nil }
		if t.pool.own.Equal(svid.Certificates[0]) && !slices.ContainsFunc(t.pool.peers, lapsed) {
			return t.pool, nil
		}
		// Busy connections finish their requests and then idle out.
		go t.pool.CloseIdleConnections()
	}

	fresh := &pool{Transport: t.template.Clone(), own: svid.Certificates[0]}
	fresh.TLSClientConfig = &tls.Config{
		MinVersion: tls.VersionTLS13,
		// The peer is verified below, by its SPIFFE id instead of a host name.
		InsecureSkipVerify: true,
		VerifyConnection:   func(state tls.ConnectionState) error { return t.admit(fresh, state) },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return Certificate(svid), nil
		},
	}
	t.pool = fresh
	return fresh, nil
}

func (t *Transport) admit(into *pool, state tls.ConnectionState) error {
	server, err := t.endpoint.verify(state.PeerCertificates)
	if err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if !slices.ContainsFunc(into.peers, func(p *peer) bool { return p.chain[0].Equal(server.chain[0]) }) {
		into.peers = append(into.peers, server)
	}
	return nil
}
