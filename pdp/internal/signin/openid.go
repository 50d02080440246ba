package signin

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/pdp/internal/site"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

const (
	providerTimeout = 10 * time.Second
	maxReplyBytes   = 1 << 20
)

// OpenIDConfig describes the provider, and how its people are the site's.
type OpenIDConfig struct {
	// ClientID is "" for a provider that only [Bearers] uses.
	Issuer, ClientID string
	// ClientSecret is "" for a public client.
	ClientSecret string
	// Claim holds NAME or NAME@Site; or, if there is a Domain, NAME@Domain.
	Claim, Domain string
	// VerifiedClaim stands in for email_verified where the provider sends none.
	VerifiedClaim string
	// RedirectPort, unless it is 0, is the one port of 127.0.0.1 that the provider redirects to.
	RedirectPort int
	Site         string
	Log          *slog.Logger
}

// OpenID is a [Module].
type OpenID struct {
	config   OpenIDConfig
	client   *http.Client
	provider atomic.Pointer[oidc.Provider]
}

// NewOpenID does not call the provider, which may be down.
func NewOpenID(config OpenIDConfig) (*OpenID, error) {
	if !secure(config.Issuer) {
		return nil, errors.New("the OpenID issuer must be an https URL, or an http one on loopback")
	}
	if config.Claim == "" {
		return nil, errors.New("OpenID Connect needs a claim")
	}
	if config.VerifiedClaim != "" && config.Claim != emailClaim {
		return nil, errors.New("--oidc-verified-claim says that an address is verified, so it goes with --oidc-claim email")
	}
	if config.RedirectPort < 0 || config.RedirectPort > math.MaxUint16 {
		return nil, errors.New("--oidc-redirect-port must be from 1 to 65535")
	}
	return &OpenID{config: config, client: &http.Client{Transport: guarded{}, Timeout: providerTimeout, CheckRedirect: mtls.NoRedirects}}, nil
}

func secure(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Host != "" && u.User == nil && (u.Scheme == "https" || u.Scheme == "http" && mtls.IsLoopback(net.JoinHostPort(u.Hostname(), "0")))
}

// guarded is a transport that calls only secure URLs, and bounds their replies.
type guarded struct{}

func (guarded) RoundTrip(r *http.Request) (*http.Response, error) {
	if !secure(r.URL.String()) {
		return nil, errors.New("the provider's endpoint is not an https URL")
	}
	reply, err := http.DefaultTransport.RoundTrip(r)
	if err == nil {
		reply.Body = http.MaxBytesReader(nil, reply.Body, maxReplyBytes)
	}
	return reply, err
}

// outage is for a fault of the provider's, or of the site's registration there. The
// person is not to blame, and only an admin can mend it.
func (m *OpenID) outage(err error) error {
	m.config.Log.Warn("cannot use the OpenID provider", "why", text.Shorten(err.Error(), 500))
	return outage("the PDP cannot use the OpenID provider; its log says why")
}

// distrust refuses what the provider has said of a sign-in. It may be forged, or the
// provider may be set up wrongly, so an admin hears of it too.
func (m *OpenID) distrust(format string, args ...any) error {
	err := forbidden(format, args...)
	m.config.Log.Warn("refused an answer of the OpenID provider's", "why", err)
	return err
}

func (m *OpenID) flow(ctx context.Context, redirect string) (*oidc.Provider, *oauth2.Config, error) {
	if !secure(redirect) {
		return nil, nil, site.Refusef(site.ErrInvalid, "redirect_uri must be an https URL, or an http one on loopback")
	}
	provider := m.provider.Load()
	if provider == nil {
		var err error
		if provider, err = oidc.NewProvider(oidc.ClientContext(ctx, m.client), m.config.Issuer); err != nil {
			return nil, nil, m.outage(err)
		} else if !secure(provider.Endpoint().AuthURL) {
			return nil, nil, m.outage(errors.New("its authorization_endpoint is not an https URL"))
		}
		m.provider.Store(provider)
	}
	flow := &oauth2.Config{ClientID: m.config.ClientID, ClientSecret: m.config.ClientSecret, Endpoint: provider.Endpoint(), RedirectURL: redirect}
	// Left to guess, the library would send a code twice.
	flow.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
	if flow.ClientSecret == "" {
		flow.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	}
	flow.Scopes = []string{oidc.ScopeOpenID}
	if m.config.Claim == emailClaim {
		flow.Scopes = append(flow.Scopes, "email")
	} else if m.config.Claim != "sub" {
		flow.Scopes = append(flow.Scopes, "profile")
	}
	return provider, flow, nil
}

// Begin implements [Module].
func (m *OpenID) Begin(ctx context.Context, request *wardv1.BeginSignInRequest) (*wardv1.BeginSignInResponse, error) {
	if request.GetState() == "" || request.GetNonce() == "" || request.GetCodeChallenge() == "" {
		return nil, site.Refusef(site.ErrInvalid, "a sign-in needs a state, a nonce and a code_challenge")
	}
	_, flow, err := m.flow(ctx, request.GetRedirectUri())
	if err != nil {
		return nil, err
	}
	reply := &wardv1.BeginSignInResponse{}
	redirect, _ := url.Parse(flow.RedirectURL) // flow has checked it.
	if m.config.RedirectPort != 0 && redirect.Scheme == "http" && redirect.Hostname() == "127.0.0.1" {
		redirect.Host = net.JoinHostPort(redirect.Hostname(), strconv.Itoa(m.config.RedirectPort))
		flow.RedirectURL, reply.RedirectPort = redirect.String(), uint32(m.config.RedirectPort)
	}
	reply.Url = flow.AuthCodeURL(request.GetState(), oidc.Nonce(request.GetNonce()),
		oauth2.SetAuthURLParam("code_challenge", request.GetCodeChallenge()), oauth2.SetAuthURLParam("code_challenge_method", "S256"))
	return reply, nil
}

// Authenticate implements [Module].
func (m *OpenID) Authenticate(ctx context.Context, request *wardv1.SignInRequest) (id, stamp string, err error) {
	if fault := request.GetProviderError(); fault != "" {
		return "", "", m.outage(fmt.Errorf("it sent a browser back with the error %q", text.Shorten(fault, 300)))
	}
	if request.GetCode() == "" || request.GetCodeVerifier() == "" || request.GetNonce() == "" {
		return "", "", forbidden("this site signs people in with OpenID Connect, in a browser, not with a password")
	}
	provider, flow, err := m.flow(ctx, request.GetRedirectUri())
	if err != nil {
		return "", "", err
	}
	ctx = oidc.ClientContext(ctx, m.client)
	granted, err := flow.Exchange(ctx, request.GetCode(), oauth2.VerifierOption(request.GetCodeVerifier()))
	if err != nil {
		return "", "", m.exchangeError(err)
	}
	claims, err := m.verifiedClaims(ctx, provider, granted, request.GetNonce())
	if err != nil {
		return "", "", err
	}
	if m.lacksClaims(claims) && provider.UserInfoEndpoint() != "" {
		info, err := m.userInfo(ctx, provider, granted, claims.text("sub"))
		if err != nil {
			return "", "", err
		}
		m.complete(claims, info)
	}
	id, err = m.personOf(claims)
	return id, m.config.Issuer, err
}

// exchangeError leaves out the provider's own description, which may repeat the code.
func (m *OpenID) exchangeError(err error) error {
	answer, answered := errors.AsType[*oauth2.RetrieveError](err)
	if !answered {
		return m.outage(err)
	}
	// The other errors of RFC 6749, section 5.2, are about the client, such as its secret.
	aboutThisSignIn := answer.ErrorCode == "invalid_grant" || answer.ErrorCode == "access_denied"
	if aboutThisSignIn && answer.Response.StatusCode < http.StatusInternalServerError {
		return forbidden("the provider refused the code: %s", text.Quote(answer.ErrorCode))
	}
	return m.outage(fmt.Errorf("its token endpoint answers with status %d and the error %s", answer.Response.StatusCode, text.Quote(answer.ErrorCode)))
}

// verifiedClaims returns those of the ID token, if it is good for this client and this sign-in.
func (m *OpenID) verifiedClaims(ctx context.Context, provider *oidc.Provider, granted *oauth2.Token, nonce string) (providerClaims, error) {
	raw, _ := granted.Extra("id_token").(string)
	if strings.Count(raw, ".") != 2 {
		return nil, m.outage(errors.New("its token endpoint sends no signed ID token"))
	}
	verified, err := provider.Verifier(&oidc.Config{ClientID: m.config.ClientID}).Verify(ctx, raw)
	var claims providerClaims
	if err == nil {
		err = verified.Claims(&claims)
	}
	party, named := claims["azp"]
	switch {
	// Only by its words does go-oidc tell keys that cannot be fetched from a bad signature.
	case err != nil && strings.HasPrefix(err.Error(), "failed to verify signature: fetching keys"):
		return nil, m.outage(err)
	case err != nil:
		return nil, m.distrust("the provider's ID token is refused: %s", text.Safe(text.Shorten(err.Error(), 300)))
	case verified.Subject == "":
		return nil, m.outage(errors.New("its ID token has no sub"))
	case verified.Nonce != nonce:
		return nil, m.distrust("the provider's ID token is for another sign-in: its nonce differs")
	case named && party != m.config.ClientID:
		return nil, m.distrust("the provider's ID token was issued to another client")
	case !named && slices.ContainsFunc(verified.Audience, func(audience string) bool { return audience != m.config.ClientID }):
		return nil, m.distrust("the provider's ID token has a second audience, and no azp to say which client it was issued to")
	}
	return claims, nil
}

// userInfo returns the claims of the UserInfo endpoint, which must be about the ID token's subject.
func (m *OpenID) userInfo(ctx context.Context, provider *oidc.Provider, granted *oauth2.Token, subject string) (providerClaims, error) {
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(granted))
	var claims providerClaims
	if err == nil {
		err = info.Claims(&claims)
	}
	if err != nil {
		return nil, m.outage(fmt.Errorf("its UserInfo endpoint: %s", strings.ReplaceAll(err.Error(), granted.AccessToken, "[the access token]")))
	}
	if claims.text("sub") != subject {
		return nil, m.distrust("the provider's UserInfo is about someone other than its ID token")
	}
	return claims, nil
}

// Stamp ends every session if the site changes its provider.
func (m *OpenID) Stamp(string) (string, error) { return m.config.Issuer, nil }
