package pep

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/wire"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// connections are those to one agent. A transport does not say which it will use, so
// all are checked before a request, and all are left behind if one fails.
type connections struct {
	mu      sync.Mutex
	current *pool
}

// pool is the connections that were made with one certificate of our own.
type pool struct {
	*http.Transport
	own  *x509.Certificate
	peer string
	// shown is the peer's chains. It is guarded by connections.mu, and only appended to.
	shown []*wardv1.Chain
}

// checkedPool asks the PDP whether the agent and the certificates that it has shown are still trusted.
// It returns the current pool if so, and a new, empty one if the PDP says to reconnect.
func (s *connections) checkedPool(ctx context.Context, c *Client, own *x509svid.SVID, question *wardv1.PrepareCallRequest) (*pool, *wardv1.PrepareCallResponse, error) {
	s.mu.Lock()
	asked := s.current
	if asked != nil {
		question.Chains = asked.shown
	}
	s.mu.Unlock()
	answer, err := call(ctx, c, func(ctx context.Context, r *replica) (*wardv1.PrepareCallResponse, error) {
		answer, err := r.users.PrepareCall(ctx, question)
		return answer, userError(err)
	})
	if err != nil {
		return nil, nil, err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	// A pool that is newer than the one asked about has been verified since this request began.
	if p := s.current; p != nil {
		if (p != asked || !answer.GetReconnect()) && p.peer == answer.GetId() && p.own.Equal(own.Certificates[0]) {
			return p, answer, nil
		}
		go p.CloseIdleConnections() // Busy ones finish their requests and then idle out.
	}
	fresh := &pool{Transport: mtls.BoundedTransport(), own: own.Certificates[0], peer: answer.GetId()}
	_, name, _ := strings.Cut(strings.TrimPrefix(fresh.peer, "spiffe://"), "/")
	fresh.TLSClientConfig = &tls.Config{
		MinVersion: tls.VersionTLS13,
		// The agent may share its port with others.
		NextProtos: mtls.Route(name),
		// The peer is verified below, by its SPIFFE id instead of a host name.
		InsecureSkipVerify:   true,
		VerifyConnection:     func(state tls.ConnectionState) error { return s.admit(c, fresh, state.PeerCertificates) },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return mtls.Certificate(own), nil },
	}
	s.current = fresh
	return fresh, answer, nil
}

func (s *connections) admit(c *Client, into *pool, chain []*x509.Certificate) error {
	if id, err := x509svid.IDFromCert(chain[0]); err != nil || id.String() != into.peer {
		return denied(fmt.Errorf("the server is %.200q, not %s", id, into.peer))
	}
	// It is noted first, so that a request that begins after this check makes its own.
	shown := wire.EncodeChain(chain)
	s.mu.Lock()
	if !slices.ContainsFunc(into.shown, func(known *wardv1.Chain) bool { return proto.Equal(known, shown) }) {
		into.shown = append(into.shown, shown)
	}
	s.mu.Unlock()
	_, err := c.verify(context.Background(), chain, nil, "")
	return err
}

// CloseIdleConnections is what [http.Client] calls.
func (s *connections) CloseIdleConnections() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current != nil {
		s.current.CloseIdleConnections()
	}
}
