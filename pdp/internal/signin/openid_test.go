package signin_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/oauth2"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/api/apitest"
	"github.com/wardpolicy/ward/pdp/internal/signin"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pep"
)

type providerClaims = map[string]any

// provider signs ada in at once. It holds a client to PKCE, and takes a code once.
type provider struct {
	*httptest.Server
	changes providerClaims
	// info is what UserInfo says, beside sub. faults answer in place of a path's handler.
	info   providerClaims
	faults map[string]http.HandlerFunc
	// log is that of the PDP that uses the provider.
	log          testkit.Buffer
	secret       string
	key, signing *ecdsa.PrivateKey
	down         atomic.Bool
	codes        sync.Map
}

func newKey() *ecdsa.PrivateKey { return testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func (p *provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	switch reply := json.NewEncoder(w); {
	case p.down.Load():
		w.WriteHeader(http.StatusBadGateway)
	case p.faults[r.URL.Path] != nil:
		p.faults[r.URL.Path](w, r)
	case r.URL.Path == "/info":
		info := providerClaims{"sub": "ada"}
		maps.Copy(info, p.info)
		reply.Encode(info)
	case r.URL.Path == "/.well-known/openid-configuration":
		reply.Encode(providerClaims{
			"issuer": p.URL, "authorization_endpoint": p.URL + "/page", "token_endpoint": p.URL + "/token", "jwks_uri": p.URL + "/keys",
			"id_token_signing_alg_values_supported": []string{"ES256"}, "userinfo_endpoint": p.URL + "/info",
		})
	case r.URL.Path == "/keys":
		reply.Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: p.key.Public()}}})
	case r.URL.Path == "/page":
		asked, code := r.URL.Query(), rand.Text()
		p.codes.Store(code, asked)
		http.Redirect(w, r, asked.Get("redirect_uri")+"?"+url.Values{"code": {code}, "state": {asked.Get("state")}}.Encode(), http.StatusFound)
	default:
		stored, _ := p.codes.LoadAndDelete(r.FormValue("code"))
		asked, _ := stored.(url.Values)
		if _, secret, _ := r.BasicAuth(); secret != p.secret || asked.Get("code_challenge_method") != "S256" ||
			asked.Get("code_challenge") != oauth2.S256ChallengeFromVerifier(r.FormValue("code_verifier")) || asked.Get("redirect_uri") != r.FormValue("redirect_uri") {
			w.WriteHeader(http.StatusBadRequest)
			reply.Encode(providerClaims{"error": "invalid_grant"})
			return
		}
		claims := providerClaims{"iss": p.URL, "aud": asked.Get("client_id"), "sub": "ada", "nonce": asked.Get("nonce"), "exp": time.Now().Add(time.Hour).Unix()}
		maps.Copy(claims, p.changes)
		signed := testkit.Must(testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: p.signing}, nil)).Sign(testkit.Must(json.Marshal(claims))))
		reply.Encode(providerClaims{"access_token": "t0ken", "token_type": "Bearer", "id_token": testkit.Must(signed.CompactSerialize())})
	}
}

func (p *provider) start(t *testing.T) {
	if p.key = newKey(); p.signing == nil {
		p.signing = p.key
	}
	p.Server = httptest.NewServer(p)
	t.Cleanup(p.Close)
}

func start(t *testing.T, p *provider, config signin.OpenIDConfig) *pep.Client {
	p.start(t)
	config.Issuer, config.ClientID, config.Site, config.Log = p.URL, "ward", "birmingham", slog.New(slog.NewTextHandler(&p.log, nil))
	home := apitest.Start(t, site.Config{Policy: testkit.Must(pdp.Load("../../../examples/sites/policy", config.Site))}, func(s *apitest.Site, serving *api.Config) {
		signin.Mount(serving, signin.Config{Trust: s.Trust, Module: testkit.Must(signin.NewOpenID(config))})
	})
	client := testkit.Must(pep.NewClient(home.Address, pep.WithIdentity(home.Issue(t, "agent/desk")), pep.WithRetries(0), pep.WithTimeout(time.Minute)))
	t.Cleanup(client.Close)
	return client
}

func visit(page string) int {
	reply := testkit.Must(http.Get(page))
	reply.Body.Close()
	return reply.StatusCode
}

func browse(page string) { visit(page) }

func TestWhomTheProviderSignsIn(t *testing.T) {
	const ada = "ada@birmingham until"
	bySub, byEmail := signin.OpenIDConfig{Claim: "sub"}, signin.OpenIDConfig{Claim: "email", Domain: "uk.example"}
	for name, c := range map[string]struct {
		config   signin.OpenIDConfig
		provider *provider
		want     string
	}{
		"a name":                 {bySub, &provider{}, ada},
		"a whole id":             {bySub, &provider{changes: providerClaims{"sub": "ada@birmingham"}}, ada},
		"an address":             {byEmail, &provider{changes: providerClaims{"email": "ada@UK.example", "email_verified": true}}, ada},
		"a client with a secret": {signin.OpenIDConfig{Claim: "sub", ClientSecret: "s3"}, &provider{secret: "s3"}, ada},
		"a missing secret":       {bySub, &provider{secret: "s3"}, "invalid_grant"},
		"an unverified address":  {byEmail, &provider{changes: providerClaims{"email": "ada@uk.example"}}, "has not verified"},
		"another domain":         {byEmail, &provider{changes: providerClaims{"email": "ada@other.example", "email_verified": true}}, "not one of this site's"},
		"another site":           {bySub, &provider{changes: providerClaims{"sub": "ada@valencia"}}, "not one of this site's"},
		"not in the directory":   {bySub, &provider{changes: providerClaims{"sub": "eve"}}, "directory"},
		"no claim":               {byEmail, &provider{}, "no name in the claim"},
		"another nonce":          {bySub, &provider{changes: providerClaims{"nonce": "old"}}, "nonce"},
		"another audience":       {bySub, &provider{changes: providerClaims{"aud": "other"}}, "audience"},
		"another client":         {bySub, &provider{changes: providerClaims{"aud": []string{"ward", "other"}, "azp": "other"}}, "another client"},
		"another issuer":         {bySub, &provider{changes: providerClaims{"iss": "other"}}, "different provider"},
		"expired":                {bySub, &provider{changes: providerClaims{"exp": 1}}, "expired"},
		"two audiences, for us":  {bySub, &provider{changes: providerClaims{"aud": []string{"ward", "other"}, "azp": "ward"}}, ada},
		"two audiences, no azp":  {bySub, &provider{changes: providerClaims{"aud": []string{"ward", "other"}}}, "second audience"},
		"sub in another case":    {bySub, &provider{changes: providerClaims{"sub": "Ada"}}, "directory"},
		"verified, as text":      {byEmail, &provider{changes: providerClaims{"email": "ADA@uk.example", "email_verified": "true"}}, ada},
		"unverified, as text":    {byEmail, &provider{changes: providerClaims{"email": "ada@uk.example", "email_verified": "false"}}, "has not verified"},
		"a Kelvin sign":          {byEmail, &provider{changes: providerClaims{"email": "ada@u\u212A.example", "email_verified": true}}, "not one of this site's"},
		"managed by another":     {byEmail, &provider{changes: providerClaims{"email": "ada@uk.example", "email_verified": true, "hd": "other.example"}}, "not managed by"},
		"verified in UserInfo":   {byEmail, &provider{changes: providerClaims{"email": "ada@uk.example"}, info: providerClaims{"email": "ada@uk.example", "email_verified": true}}, ada},
		"another is verified":    {byEmail, &provider{changes: providerClaims{"email": "ada@uk.example"}, info: providerClaims{"email": "eve@uk.example", "email_verified": true}}, "has not verified"},
		"verified, but not this": {byEmail, &provider{changes: providerClaims{"email_verified": true}, info: providerClaims{"email": "ada@uk.example"}}, "has not verified"},
		"another's UserInfo":     {byEmail, &provider{info: providerClaims{"sub": "eve", "email": "ada@uk.example", "email_verified": true}}, "someone other"},
		"another key":            {bySub, &provider{signing: newKey()}, "signature"},
	} {
		t.Run(name, func(t *testing.T) {
			session, err := start(t, c.provider, c.config).SignInWithBrowser(t.Context(), browse)
			if got := fmt.Sprint(session, err); !strings.Contains(got, c.want) || errors.Is(err, pep.ErrDenied) == (c.want == ada) {
				t.Errorf("got %s, want %q", got, c.want)
			}
		})
	}
}

func TestAProvidersFaultIsUnavailableAndLogged(t *testing.T) {
	answer := func(status int, body string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status); fmt.Fprint(w, body) }
	}
	sendBack := func(query string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, r.FormValue("redirect_uri")+"?state="+r.FormValue("state")+query, http.StatusFound)
		}
	}
	for logged, faults := range map[string]map[string]http.HandlerFunc{
		"invalid_client":          {"/token": answer(401, `{"error": "invalid_client"}`)},
		"status 429":              {"/token": answer(429, `slow down`)},
		"status 500":              {"/token": answer(500, `{"error": "invalid_grant"}`)},
		"cannot parse":            {"/token": answer(200, `<html>`)},
		"no signed ID token":      {"/token": answer(200, `{"access_token": "t0ken"}`)},
		"get keys failed":         {"/keys": answer(503, ``)},
		"failed to decode keys":   {"/keys": answer(200, `<html>`)},
		"UserInfo endpoint: 401":  {"/info": answer(401, `t0ken is unknown`)},
		"temporarily_unavailable": {"/page": sendBack("&error=temporarily_unavailable&error_description=%ff%0a")},
		"sent a browser back":     {"/page": sendBack("")},
	} {
		t.Run(logged, func(t *testing.T) {
			p := &provider{faults: faults}
			_, err := start(t, p, signin.OpenIDConfig{Claim: "email"}).SignInWithBrowser(t.Context(), browse)
			log := p.log.String()
			if !errors.Is(err, pep.ErrUnavailable) || errors.Is(err, pep.ErrDenied) || !strings.Contains(log, logged) || strings.Contains(log, "t0ken") {
				t.Errorf("got %v, and the log %s", err, log)
			}
		})
	}
}

func TestOnlyOurOwnAnswerCounts(t *testing.T) {
	client := start(t, &provider{}, signin.OpenIDConfig{Claim: "sub"})
	callback := func(page, query string) string {
		asked := testkit.Must(url.Parse(page)).Query()
		return asked.Get("redirect_uri") + "?" + strings.ReplaceAll(query, "STATE", asked.Get("state"))
	}
	if _, err := client.SignInWithBrowser(t.Context(), func(page string) {
		if status := visit(callback(page, "code=planted&state=guess")); status != http.StatusBadRequest {
			t.Errorf("an answer with the wrong state got status %d", status)
		}
		browse(page)
	}); err != nil {
		t.Error(err)
	}

	_, err := client.SignInWithBrowser(t.Context(), func(page string) { browse(strings.Replace(page, "code_challenge=", "code_challenge=x", 1)) })
	testkit.WantError(t, err, "invalid_grant")
	_, err = client.SignInWithBrowser(t.Context(), func(page string) { browse(callback(page, "error=access_denied&state=STATE")) })
	testkit.WantError(t, err, `the provider refused the sign-in: "access_denied"`)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err = client.SignInWithBrowser(ctx, func(string) { cancel() })
	testkit.WantError(t, err, "did not come back")
	_, err = client.SignIn(t.Context(), "ada", "a password")
	testkit.WantError(t, err, "in a browser")
}

func TestOnlySignInsNeedTheProvider(t *testing.T) {
	p := &provider{}
	p.down.Store(true)
	client := start(t, p, signin.OpenIDConfig{Claim: "sub"})
	_, atFirst := client.SignInWithBrowser(t.Context(), browse)
	p.down.Store(false)
	session := testkit.Must(client.SignInWithBrowser(t.Context(), browse))
	_, midway := client.SignInWithBrowser(t.Context(), func(page string) { browse(page); p.down.Store(true) })
	if !errors.Is(atFirst, pep.ErrUnavailable) || !errors.Is(midway, pep.ErrUnavailable) {
		t.Errorf("got %v and %v, want unavailable", atFirst, midway)
	}
	if _, err := client.ActFor(t.Context(), session.Token); err != nil {
		t.Error(err)
	}
}

func TestAnIssuerNeedsTLS(t *testing.T) {
	for _, issuer := range []string{"http://provider.invalid", "provider.invalid", "https://user:word@provider.invalid"} {
		_, err := signin.NewOpenID(signin.OpenIDConfig{Issuer: issuer, ClientID: "ward", Claim: "sub"})
		testkit.WantError(t, err, "must be an https URL")
	}
}
