package pep

import (
	"context"
	"crypto/x509"
	"errors"

	"connectrpc.com/connect"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/transport/wire"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// The headers in which a principal travels.
const (
	tokenHeader  = "Ward-Token"
	onwardHeader = "Ward-Onward"
)

var errNoIdentity = errors.New("a client in plaintext has no identity: use WithIdentity")

// verify asks the PDP about a certificate and, unless it is nil, a token. With an audience,
// the token may be the OpenID provider's.
func (c *Client) verify(ctx context.Context, chain []*x509.Certificate, token *string, audience string) (principal, error) {
	request := &wardv1.VerifyPeerRequest{Chain: wire.EncodeChain(chain), Audience: audience}
	if token != nil {
		request.Token = new(wire.FitToken(*token))
	}
	return call(ctx, c, func(ctx context.Context, r *replica) (principal, error) {
		reply, err := r.users.VerifyPeer(ctx, request)
		if err != nil {
			return principal{}, userError(err)
		}
		id, idErr := spiffeid.FromString(reply.GetId())
		subject, err := wire.DecodeSubject(reply.GetSubject())
		p := principal{
			subject: subject, known: true, verified: true, peer: Peer{id, reply.GetSite()}, bringer: id, chain: request.Chain.Certificates,
			expires: reply.GetExpires().AsTime(), session: reply.GetSession(), fromProvider: reply.GetFromProvider(),
		}
		if !p.fromProvider {
			p.token = request.GetToken()
		}
		return p, errors.Join(idErr, err)
	})
}

// userError turns an answer that every replica would give into a *Refusal, in the PDP's own words.
func userError(err error) error {
	answer, ok := errors.AsType[*connect.Error](err)
	if ok && connect.IsWireError(err) && (answer.Code() == connect.CodePermissionDenied || answer.Code() == connect.CodeResourceExhausted) {
		return denied(errors.New(answer.Message()))
	}
	return err
}

func (c *Client) ownSVID() (*x509svid.SVID, error) {
	if c.settings.source == nil {
		return nil, unavailable(errNoIdentity)
	}
	svid, err := c.settings.source.GetX509SVID()
	if err != nil {
		return nil, unavailable(err)
	}
	return svid, nil
}

// ActForPeer returns a context that acts for the agent that sent a request to a server under
// [Client.Secure], and not for the person whom it carries. A guard judges that agent under its
// SPIFFE id, so a handler can ask about both. Errors are as for [Client.ActFor].
func (c *Client) ActForPeer(ctx context.Context) (context.Context, error) {
	nobody := principal{verified: true}.into(ctx)
	caller := principalOf(ctx)
	if caller.peer.ID.IsZero() {
		return nobody, denied(errors.New("the context is not that of a request from another agent"))
	}
	if caller.token == "" && !caller.fromProvider {
		return ctx, nil
	}
	chain, err := wire.DecodeChain(caller.chain)
	if err != nil {
		return nobody, denied(err)
	}
	peer, err := c.verify(ctx, chain, nil, "")
	if err != nil {
		return nobody, err
	}
	return peer.into(ctx), nil
}

// ActAsSelf returns a context in which a guard judges this agent itself, as another agent's would:
// under its SPIFFE id, with the facts about its site. It is for work that the agent does for nobody.
// With an error comes a context under which everything is refused.
func (c *Client) ActAsSelf(ctx context.Context) (context.Context, error) {
	nobody := principal{verified: true}.into(ctx)
	svid, err := c.ownSVID()
	if err != nil {
		return nobody, err
	}
	self, err := c.verify(ctx, svid.Certificates, nil, "")
	if err != nil {
		return nobody, err
	}
	self.peer = Peer{}
	return self.into(ctx), nil
}
