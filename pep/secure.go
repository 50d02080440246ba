package pep

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/url"
	"strings"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/wire"
)

// maxHandshakes bounds the questions that strangers, who need no key to start a
// handshake, can make one server put to its PDP at once.
const maxHandshakes = 16

// Secure makes a server one for other agents, of this site and of those that it trusts.
// Call it once the server has its handler, and then ServeTLS with no files.
//
// The PDP is asked about the caller's certificate in each handshake, and about the
// certificate and the person's token on each request. The handler runs only if both are
// good, and finds them with [SubjectFromContext] and [PeerFromContext]. A caller that
// sends no token is itself the subject. Any other gets 403 or permission_denied, or with
// the PDP down 503 or unavailable, and the reason goes to the server's ErrorLog.
//
// Secure says who is calling. What they may do is for a [Guard] to enforce.
func (c *Client) Secure(server *http.Server) error {
	if c.settings.source == nil {
		return errNoIdentity
	}
	if server.Handler == nil || server.TLSConfig != nil {
		return errors.New("a server that is to be secured needs its Handler, and no TLSConfig")
	}
	handshakes := make(chan struct{}, maxHandshakes)
	server.TLSConfig = &tls.Config{
		MinVersion: tls.VersionTLS13,
		ClientAuth: tls.RequireAnyClientCert,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			svid, err := c.ownSVID()
			if err != nil {
				return nil, err
			}
			return mtls.Certificate(svid), nil
		},
		// VerifyPeerCertificate would not be called for a resumed session.
		VerifyConnection: func(state tls.ConnectionState) error {
			ctx, cancel := context.WithTimeout(context.Background(), c.settings.timeout)
			defer cancel()
			select {
			case handshakes <- struct{}{}:
				defer func() { <-handshakes }()
			case <-ctx.Done():
				return errors.New("too many handshakes are waiting for the PDP")
			}
			// With no PDP the handshake ends well, so that the request can be told why it fails.
			if _, err := c.verify(ctx, state.PeerCertificates, nil, ""); errors.Is(err, ErrDenied) {
				return err
			}
			return nil
		},
	}
	server.Handler = c.authenticate(server, server.Handler)
	return nil
}

func (c *Client) authenticate(server *http.Server, next http.Handler) http.Handler {
	rpc := connect.NewErrorWriter(connect.WithRequireConnectProtocolHeader())
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, err := c.callerOf(r)
		if err == nil {
			// The handler has no use for the tokens, and might log them or pass them on.
			r = r.Clone(p.into(r.Context()))
			r.Header.Del(tokenHeader)
			r.Header.Del(onwardHeader)
			next.ServeHTTP(w, r)
			return
		}
		cmp.Or(server.ErrorLog, log.Default()).Printf("pep: refused a request from %s: %q", r.RemoteAddr, err)
		// A caller with a new certificate can show it only on a new connection.
		w.Header().Set("Connection", "close")
		if rpc.IsSupported(r) {
			_ = rpc.Write(w, r, asRefusal(err, unavailable).public()) // Only the caller's going away can fail it.
		} else {
			WriteError(w, err)
		}
	})
}

func (c *Client) callerOf(r *http.Request) (principal, error) {
	if r.TLS == nil {
		return principal{}, denied(errors.New("the request did not come over TLS: serve with ServeTLS"))
	}
	onward, err := url.ParseQuery(strings.Join(r.Header.Values(onwardHeader), "&"))
	if err != nil || len(onward) > wire.MaxOnwardSites {
		return principal{}, denied(fmt.Errorf("the header %s is malformed, or has more than %d sites", onwardHeader, wire.MaxOnwardSites))
	}
	var token *string
	if values := r.Header.Values(tokenHeader); len(values) > 0 {
		token = new(strings.Join(values, ",")) // Several tokens join into an invalid one, which is refused.
	}
	p, err := c.verify(r.Context(), r.TLS.PeerCertificates, token, "")
	p.onward = onward
	return p, err
}
