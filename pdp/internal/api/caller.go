package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"connectrpc.com/connect"
	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

type callerKey struct{}

// Caller returns the SPIFFE id of the agent or admin that sent a request. Under
// plaintext there is none.
func Caller(ctx context.Context) (spiffeid.ID, bool) {
	id, ok := ctx.Value(callerKey{}).(spiffeid.ID)
	return id, ok
}

// onlyOwnAgents checks the trust domain itself, since a source may trust other
// sites, whose agents still may not ask this PDP.
func onlyOwnAgents(self, peer spiffeid.ID) error {
	if !peer.MemberOf(self.TrustDomain()) {
		return fmt.Errorf("%s is not in trust domain %q", peer, self.TrustDomain())
	}
	if _, ok := identity.RoleOf(peer); !ok {
		return fmt.Errorf("%s is neither agent/NAME nor admin/NAME", peer)
	}
	return nil
}

// authenticate checks each request, because a connection outlives its handshake. It
// answers one that it refuses.
func (s *Server) authenticate(w *reply, r *http.Request) (_ *http.Request, ok bool) {
	if s.config.Plaintext {
		return r, true
	}
	caller, err := s.endpoint.Caller(r)
	if err == nil && s.config.Admit != nil {
		// With the store down nobody can be admitted, except to be told so by a probe or the status.
		if err = s.config.Admit(r.Context(), caller, r.TLS.PeerCertificates[0]); err != nil && !errors.Is(err, site.ErrUnauthenticated) {
			if s.callOf(r).capacity != s.reserve {
				s.refuse(w, r, refusedStoreDown, connect.NewError(connect.CodeUnavailable, errStorage))
				return r, false
			}
			err = nil
		}
	}
	if err != nil {
		s.config.Log.Warn("refused a caller", "address", r.RemoteAddr, "why", err)
		// A client with a new certificate can show it only on a new connection.
		w.Header().Set("Connection", "close")
		s.refuse(w, r, refusedUnauthenticated, connect.NewError(connect.CodeUnauthenticated, err))
		return r, false
	}
	return r.WithContext(context.WithValue(r.Context(), callerKey{}, caller)), true
}
