package server

import (
	"context"
	"fmt"
	"net/http"

	"connectrpc.com/connect"
	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/identity"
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

// authenticate checks each request, because a connection outlives its handshake.
func (s *Server) authenticate(next http.Handler) http.Handler {
	if s.config.Plaintext {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, err := s.endpoint.Caller(r)
		if err != nil {
			s.config.Log.Warn("refused a caller", "address", r.RemoteAddr, "why", err)
			// A client with a new certificate can show it only on a new connection.
			w.Header().Set("Connection", "close")
			writeError(w, r, connect.NewError(connect.CodeUnauthenticated, err))
			return
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, caller)))
	})
}

var errorWriter = connect.NewErrorWriter()

// writeError answers in whichever protocol the request uses.
func writeError(w http.ResponseWriter, r *http.Request, err error) {
	_ = errorWriter.Write(w, r, err) // Only the caller's going away can fail it.
}
