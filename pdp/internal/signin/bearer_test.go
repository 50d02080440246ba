package signin_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/api/apitest"
	"github.com/wardpolicy/ward/pdp/internal/signin"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pep"
)

// bearerSite accepts its provider's JWTs for two audiences, and knows people by their addresses.
type bearerSite struct {
	provider
	client *pep.Client
	// now stands still until it is advanced, in Unix seconds.
	now       atomic.Int64
	published atomic.Pointer[[]any]
	fetches   atomic.Int32
}

func startBearerSite(t *testing.T) *bearerSite {
	s := &bearerSite{}
	s.now.Store(time.Now().Unix())
	s.faults = map[string]http.HandlerFunc{"/keys": func(w http.ResponseWriter, _ *http.Request) {
		s.fetches.Add(1)
		json.NewEncoder(w).Encode(providerClaims{"keys": *s.published.Load()})
	}}
	s.start(t)
	s.publish(providerClaims{"kty": "of the future"}, jose.JSONWebKey{Key: s.key.Public()})
	config := signin.OpenIDConfig{Issuer: s.URL, Claim: "email", Domain: "uk.example", Site: "birmingham", Log: slog.New(slog.NewTextHandler(&s.log, nil))}
	module := testkit.Must(signin.NewOpenID(config))
	bearers := signin.NewBearers(module, []string{"records", "pharmacy"}, func() time.Time { return time.Unix(s.now.Load(), 0) })
	home := apitest.Start(t, site.Config{Policy: testkit.Must(pdp.Load("../../../examples/sites/policy", config.Site))}, func(s *apitest.Site, serving *api.Config) {
		signin.Mount(serving, signin.Config{Trust: s.Trust, Module: module, Bearers: bearers})
	})
	s.client = testkit.Must(pep.NewClient(home.Address, pep.WithIdentity(home.Issue(t, "agent/gateway")), pep.WithRetries(0), pep.WithTimeout(time.Minute)))
	t.Cleanup(s.client.Close)
	return s
}

func (s *bearerSite) publish(keys ...any) { s.published.Store(&keys) }

// jwt returns a good token for Ada, but for the changes. A nil change removes a claim.
func (s *bearerSite) jwt(key jose.SigningKey, changes providerClaims) string {
	claims := providerClaims{"iss": s.URL, "aud": "records", "sub": "0017", "email": "ada@uk.example", "email_verified": true, "exp": s.now.Load() + 3600}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return testkit.Must(testkit.Must(testkit.Must(jose.NewSigner(key, nil)).Sign(testkit.Must(json.Marshal(claims)))).CompactSerialize())
}

func es256(key any) jose.SigningKey { return jose.SigningKey{Algorithm: jose.ES256, Key: key} }

func (s *bearerSite) want(t *testing.T, when, jwt string, want error) {
	t.Helper()
	if _, err := s.client.ActForBearer(t.Context(), jwt, "records"); !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", when, err, want)
	}
}

func TestWhichOfTheProvidersJWTsAreAccepted(t *testing.T) {
	s := startBearerSite(t)
	with := func(changes providerClaims) string { return s.jwt(es256(s.key), changes) }
	parts := strings.Split(with(nil), ".")
	const ada = "is ada@birmingham"
	for name, c := range map[string]struct{ jwt, want string }{
		"a good one":              {with(nil), ada},
		"an address in capitals":  {with(providerClaims{"email": "Ada@UK.example"}), ada},
		"a second audience":       {with(providerClaims{"aud": []string{"account", "records"}, "azp": "app"}), ada},
		"a clock slightly ahead":  {with(providerClaims{"nbf": s.now.Load() + 30}), ada},
		"roles of its own":        {with(providerClaims{"roles": []string{"intruder"}}), ada},
		"another service's":       {with(providerClaims{"aud": "pharmacy"}), "expected audience"},
		"no audience":             {with(providerClaims{"aud": nil}), "expected audience"},
		"another issuer":          {with(providerClaims{"iss": s.URL + "/other"}), "different provider"},
		"expired":                 {with(providerClaims{"exp": s.now.Load() - 1}), "expired"},
		"no expiry":               {with(providerClaims{"exp": nil}), "expired"},
		"not valid yet":           {with(providerClaims{"nbf": s.now.Load() + 120}), "not valid yet"},
		"bound to a key":          {with(providerClaims{"cnf": providerClaims{"jkt": "x"}}), "bound to a key"},
		"a logout token":          {with(providerClaims{"events": providerClaims{}}), "reports an event"},
		"an unverified address":   {with(providerClaims{"email_verified": false}), "has not verified"},
		"another domain":          {with(providerClaims{"email": "ada@other.example"}), "not one of this site's"},
		"not in the directory":    {with(providerClaims{"email": "eve@uk.example"}), "not in the site's directory"},
		"too large":               {with(providerClaims{"more": strings.Repeat("x", 20000)}), "over the limit"},
		"another key":             {s.jwt(es256(newKey()), nil), "no key of the provider's"},
		"a shared secret":         {s.jwt(jose.SigningKey{Algorithm: jose.HS256, Key: make([]byte, 32)}, nil), "algorithm"},
		"no signature":            {base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".", "algorithm"},
		"another token's payload": {parts[0] + "." + strings.Split(with(providerClaims{"sub": "1"}), ".")[1] + "." + parts[2], "no key of the provider's"},
		"no JWT":                  {"opaque", "malformed"},
	} {
		ctx, err := s.client.ActForBearer(t.Context(), c.jwt, "records")
		subject, _ := pep.SubjectFromContext(ctx)
		got := "is " + subject.ID
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) || err != nil && !errors.Is(err, pep.ErrDenied) || strings.Contains(strings.Join(subject.Roles, " "), "intruder") {
			t.Errorf("%s: got %s with the roles %q, want %s", name, got, subject.Roles, c.want)
		}
	}
	if s.fetches.Load() != 1 {
		t.Errorf("the keys were fetched %d times within one instant", s.fetches.Load())
	}
}

func TestAProvidersJWTIsNoSession(t *testing.T) {
	s := startBearerSite(t)
	jwt := s.jwt(es256(s.key), nil)
	if _, err := s.client.ActFor(t.Context(), jwt); !errors.Is(err, pep.ErrDenied) {
		t.Errorf("with no audience: %v", err)
	}
	_, err := s.client.ActForBearer(t.Context(), s.jwt(es256(s.key), providerClaims{"aud": "unlisted"}), "unlisted")
	if !errors.Is(err, pep.ErrUnavailable) {
		t.Errorf("with an audience that the PDP does not list: %v", err)
	}
	testkit.WantError(t, err, "--oidc-audience")

	ctx := testkit.Must(s.client.ActForBearer(context.Background(), jwt, "records"))
	testkit.WantError(t, s.client.RevokeGrant(ctx, "g1", "no longer needed"), "only by a person who has signed in")
	request := testkit.Must(http.NewRequestWithContext(ctx, "GET", "https://"+s.Listener.Addr().String(), nil))
	_, err = s.client.Agent("birmingham", "agent/records").Do(request)
	testkit.WantError(t, err, "has no token")
}

func TestTheProvidersKeysRotateAndGoDown(t *testing.T) {
	s := startBearerSite(t)
	nextKey := newKey()
	old, next := s.jwt(es256(s.key), nil), s.jwt(es256(nextKey), nil)

	s.down.Store(true)
	s.want(t, "down from the start", old, pep.ErrUnavailable)
	s.want(t, "no JWT, while it is down", "opaque", pep.ErrDenied)
	s.down.Store(false)
	s.now.Add(1)
	s.want(t, "up", old, nil)
	s.want(t, "a key that is not published", next, pep.ErrDenied)

	s.publish(jose.JSONWebKey{Key: s.key.Public()}, jose.JSONWebKey{Key: nextKey.Public()})
	s.now.Add(1)
	s.want(t, "a new key", next, nil)
	s.want(t, "the old key beside it", old, nil)

	s.publish(jose.JSONWebKey{Key: s.key.Public(), Use: "enc"}, jose.JSONWebKey{Key: nextKey.Public()})
	s.now.Add(5 * 60)
	s.want(t, "a withdrawn key, though no other token has come", old, pep.ErrDenied)

	s.down.Store(true)
	s.now.Add(1)
	s.want(t, "an unknown key, while it is down", old, pep.ErrUnavailable)
	s.want(t, "a known key, while it is down", next, nil)
	s.now.Add(5 * 60)
	s.want(t, "a known key, after a long outage", next, pep.ErrUnavailable)
	if !strings.Contains(s.log.String(), "502") {
		t.Errorf("the PDP's log does not say why:\n%s", &s.log)
	}
}
