package signin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"
	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/trust"
	"github.com/wardpolicy/ward/spec/access"
)

// bearerAlgorithms has none with a shared secret, for which a public key could be passed off.
var bearerAlgorithms = []string{
	oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
}

// Bearers judges the JWTs that the OpenID provider has issued for the site's own services.
type Bearers struct {
	keys      providerKeys
	audiences []string
}

// NewBearers accepts tokens for the audiences. It does not call the provider, which may be down.
func NewBearers(provider *OpenID, audiences []string, now func() time.Time) *Bearers {
	return &Bearers{keys: providerKeys{provider: provider, now: now}, audiences: audiences}
}

// signatureCheck keeps the error of one check, which go-oidc would turn into plain text.
type signatureCheck struct {
	keys *providerKeys
	err  error
}

func (c *signatureCheck) VerifySignature(ctx context.Context, jwt string) (payload []byte, _ error) {
	payload, c.err = c.keys.verify(ctx, jwt)
	return payload, c.err
}

// verify returns the id that a token's claims give, and its end. An error that is not the token's fault is Connect's.
func (b *Bearers) verify(ctx context.Context, jwt, audience string) (id string, expires time.Time, _ error) {
	if len(jwt) > wire.MaxTokenBytes {
		return "", expires, fmt.Errorf("it is over the limit of %d bytes", wire.MaxTokenBytes)
	}
	provider, check := b.keys.provider, &signatureCheck{keys: &b.keys}
	config := &oidc.Config{ClientID: audience, SupportedSigningAlgs: bearerAlgorithms, Now: b.keys.now}
	verified, err := oidc.NewVerifier(provider.config.Issuer, check, config).Verify(ctx, jwt)
	if check.err != nil && !errors.Is(check.err, errBadSignature) {
		return "", expires, outage("the PDP cannot get the OpenID provider's keys; its log says why")
	}
	var claims providerClaims
	if err == nil {
		err = verified.Claims(&claims)
	}
	notBefore, _ := claims["nbf"].(float64)
	switch {
	case err != nil:
		return "", expires, err
	case notBefore > float64(b.keys.now().Add(clockSkew).Unix()):
		return "", expires, errors.New("it is not valid yet; compare this clock with the provider's")
	case claims["cnf"] != nil:
		return "", expires, errors.New("it is bound to a key (cnf), so to bear it proves nothing")
	case claims["events"] != nil:
		return "", expires, errors.New("it reports an event, such as a logout, and gives no access")
	}
	id, err = provider.personOf(claims)
	return id, verified.Expiry, err
}

// verifyBearer judges a token of the OpenID provider's that an agent of the given site shows.
func (s *service) verifyBearer(ctx context.Context, view *trust.View, jwt, audience string, from *trust.Site) (subject access.Subject, expires time.Time, _ error) {
	if s.Bearers == nil || !slices.Contains(s.Bearers.audiences, audience) {
		return subject, expires, connect.NewError(connect.CodeFailedPrecondition,
			fmt.Errorf("the PDP accepts no tokens for the audience %s: see its --oidc-audience", text.Quote(audience)))
	}
	if from.ID != view.Own().ID {
		return subject, expires, errors.New("the provider's tokens are good only within this site")
	}
	id, expires, err := s.Bearers.verify(ctx, jwt, audience)
	directory := s.site.Policy().Compiled().Users
	if err == nil && s.Bearers.keys.provider.IgnoresCase() {
		id, err = spellingIn(directory, id)
	}
	if err == nil {
		subject.Roles, err = s.directoryRoles(id)
	}
	if err != nil {
		return access.Subject{}, expires, fmt.Errorf("the token is refused: %w", err)
	}
	subject.ID, subject.Organisation = id, from.ID
	subject.Attributes, err = view.Facts(from)
	return subject, expires, err
}
