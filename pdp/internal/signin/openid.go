package signin

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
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
	Issuer, ClientID string
	// ClientSecret is "" for a public client.
	ClientSecret string
	// Claim holds NAME or NAME@Site; or, if there is a Domain, NAME@Domain.
	Claim, Domain string
	Site          string
	Log           *slog.Logger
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
	if config.ClientID == "" || config.Claim == "" {
		return nil, errors.New("OpenID Connect needs a client id and a claim")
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

func (m *OpenID) outage(err error) error {
	m.config.Log.Warn("cannot use the OpenID provider", "why", text.Shorten(err.Error(), 500))
	return outage("the PDP cannot use the OpenID provider; its log says why")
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
	if m.config.Claim == "email" {
		flow.Scopes = append(flow.Scopes, "email")
	} else if m.config.Claim != "sub" {
		flow.Scopes = append(flow.Scopes, "profile")
	}
	return provider, flow, nil
}

// Begin implements [Module].
func (m *OpenID) Begin(ctx context.Context, request *wardv1.BeginSignInRequest) (string, error) {
	if request.GetState() == "" || request.GetNonce() == "" || request.GetCodeChallenge() == "" {
		return "", site.Refusef(site.ErrInvalid, "a sign-in needs a state, a nonce and a code_challenge")
	}
	_, flow, err := m.flow(ctx, request.GetRedirectUri())
	if err != nil {
		return "", err
	}
	return flow.AuthCodeURL(request.GetState(), oidc.Nonce(request.GetNonce()),
		oauth2.SetAuthURLParam("code_challenge", request.GetCodeChallenge()), oauth2.SetAuthURLParam("code_challenge_method", "S256")), nil
}

// Authenticate implements [Module].
func (m *OpenID) Authenticate(ctx context.Context, request *wardv1.SignInRequest) (id, stamp string, err error) {
	if request.GetCode() == "" || request.GetCodeVerifier() == "" || request.GetNonce() == "" {
		return "", "", forbidden("this site signs people in with OpenID Connect, in a browser, not with a password")
	}
	provider, flow, err := m.flow(ctx, request.GetRedirectUri())
	if err != nil {
		return "", "", err
	}
	ctx = oidc.ClientContext(ctx, m.client)
	granted, err := flow.Exchange(ctx, request.GetCode(), oauth2.VerifierOption(request.GetCodeVerifier()))
	// The provider's own words are left out, as they may repeat the code.
	switch answer, answered := errors.AsType[*oauth2.RetrieveError](err); {
	case answered && answer.Response.StatusCode < http.StatusInternalServerError:
		return "", "", forbidden("the provider refused the code: %s", text.Quote(answer.ErrorCode))
	case answered:
		return "", "", m.outage(fmt.Errorf("its token endpoint answers with status %d", answer.Response.StatusCode))
	case err != nil:
		return "", "", m.outage(err)
	}
	raw, _ := granted.Extra("id_token").(string)
	verified, err := provider.Verifier(&oidc.Config{ClientID: m.config.ClientID}).Verify(ctx, raw)
	var claims map[string]any
	if err == nil {
		err = verified.Claims(&claims)
	}
	switch party, named := claims["azp"]; {
	case err != nil:
		return "", "", forbidden("the provider's ID token is refused: %s", text.Safe(text.Shorten(err.Error(), 300)))
	case verified.Nonce != request.GetNonce():
		return "", "", forbidden("the provider's ID token is for another sign-in: its nonce differs")
	case named && party != m.config.ClientID:
		return "", "", forbidden("the provider's ID token was issued to another client")
	}
	id, err = m.personOf(claims)
	return id, m.config.Issuer, err
}

func (m *OpenID) personOf(claims map[string]any) (string, error) {
	value, _ := claims[m.config.Claim].(string)
	name, domain, qualified := strings.Cut(text.NFC(value), "@")
	switch {
	case name == "":
		return "", forbidden("the provider's ID token has no name in the claim %s", text.Quote(m.config.Claim))
	case m.config.Claim == "email" && claims["email_verified"] != true:
		return "", forbidden("the provider has not verified the address %s", text.Quote(value))
	case m.config.Domain != "" && !(text.IsASCII(domain) && strings.EqualFold(domain, m.config.Domain)),
		m.config.Domain == "" && qualified && domain != m.config.Site:
		return "", forbidden("%s is not one of this site's people", text.Quote(value))
	}
	return name + "@" + m.config.Site, nil
}

// Stamp ends every session if the site changes its provider.
func (m *OpenID) Stamp(string) (string, error) { return m.config.Issuer, nil }
