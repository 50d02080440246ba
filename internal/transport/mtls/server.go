package mtls

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync/atomic"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
)

type peerKey struct{}

// ServerOnly shows the endpoint's identity, and asks the client for none.
func (e Endpoint) ServerOnly() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			svid, err := e.Source.GetX509SVID()
			if err != nil {
				return nil, err
			}
			return Certificate(svid), nil
		},
	}
}

// Secure makes a server demand an acceptable certificate in each handshake. Its
// handler must call [Endpoint.Caller] for each request.
func (e Endpoint) Secure(server *http.Server) {
	server.TLSConfig = e.ServerOnly()
	server.TLSConfig.ClientAuth = tls.RequireAnyClientCert
	// VerifyPeerCertificate would not be called for a resumed session.
	server.TLSConfig.VerifyConnection = func(state tls.ConnectionState) error {
		_, err := e.verify(state.PeerCertificates)
		return err
	}
	server.ConnContext = func(ctx context.Context, _ net.Conn) context.Context {
		return context.WithValue(ctx, peerKey{}, new(atomic.Pointer[peer]))
	}
}

// Caller returns the id of a request's sender, if that is still acceptable.
func (e Endpoint) Caller(r *http.Request) (spiffeid.ID, error) {
	known, ok := r.Context().Value(peerKey{}).(*atomic.Pointer[peer])
	if !ok || r.TLS == nil {
		return spiffeid.ID{}, errors.New("the request did not come over mutual TLS")
	}
	if caller := known.Load(); caller != nil && e.recheck(caller) == nil {
		return caller.id, nil
	}
	caller, err := e.verify(r.TLS.PeerCertificates)
	if err != nil {
		return spiffeid.ID{}, err
	}
	known.Store(caller)
	return caller.id, nil
}
