package pep

import (
	"context"
	"errors"
	"log/slog"
	"time"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Session is a person's sign-in at their home site.
type Session struct {
	// Token is for [Client.ActFor]. Keep it as you would a password.
	Token   string
	Subject access.Subject
	Expires time.Time
}

// String leaves the token out.
func (s Session) String() string { return s.Subject.ID + " until " + s.Expires.Format(time.RFC3339) }

// LogValue leaves the token out.
func (s Session) LogValue() slog.Value { return slog.StringValue(s.String()) }

// SignIn signs one of the site's people in with a password. The user is NAME or
// NAME@SITE. An error that matches [ErrDenied] has a reason that is fit to show them.
func (c *Client) SignIn(ctx context.Context, user, password string) (Session, error) {
	if !utf8.ValidString(user) || !utf8.ValidString(password) {
		return Session{}, denied(errors.New("the name or the password is not UTF-8"))
	}
	return c.signIn(ctx, &wardv1.SignInRequest{User: user, Password: password})
}

func (c *Client) signIn(ctx context.Context, credentials *wardv1.SignInRequest) (Session, error) {
	if _, err := c.ownSVID(); err != nil {
		return Session{}, err
	}
	// A code works once, and a wrong password must count once.
	return callOnce(ctx, c, func(ctx context.Context, r *replica) (Session, error) {
		reply, err := r.users.SignIn(ctx, credentials)
		if err != nil {
			return Session{}, userError(err)
		}
		subject, err := wire.DecodeSubject(reply.GetSubject())
		return Session{reply.GetToken(), subject, reply.GetExpires().AsTime()}, err
	})
}

// ActFor verifies a session's token, and returns a context that acts for its person: a
// guard judges them, and [Client.Agent] carries them to other agents. An error that
// matches [ErrDenied] means that they must sign in again. With an error comes a context
// under which everything is refused.
func (c *Client) ActFor(ctx context.Context, token string) (context.Context, error) {
	return c.ActForBearer(ctx, token, "")
}

// ActForBearer is [Client.ActFor] for a token that may also be a JWT which the site's OpenID
// provider has issued for the audience. The PDP must list that in its --oidc-audience, and an
// empty one admits only sessions. Under a JWT a guard judges the person, but they cannot
// manage grants or be carried to other agents.
func (c *Client) ActForBearer(ctx context.Context, token, audience string) (context.Context, error) {
	nobody := principal{verified: true}.into(ctx) // Its zero expiry has passed, so every access is refused.
	svid, err := c.ownSVID()
	if err != nil {
		return nobody, err
	}
	p, err := c.verify(ctx, svid.Certificates, &token, audience)
	if err != nil {
		return nobody, err
	}
	if !p.session && !p.fromProvider {
		return nobody, denied(errors.New("the token is not a session's"))
	}
	// The agent that sent the request stays its peer. Another verified subject's onward sites are dropped.
	before := principalOf(ctx)
	p.peer = before.peer
	if !before.verified {
		p.onward = before.onward
	} else if !p.peer.ID.IsZero() {
		p.bringer, p.chain = p.peer.ID, before.chain
	}
	return p.into(ctx), nil
}
