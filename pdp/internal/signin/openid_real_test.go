package signin_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/providertest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
	"github.com/wardpolicy/ward/pep"
)

// relyingSite is a whole server that signs people in at a provider, with an agent of its own.
type relyingSite struct {
	*pep.Client
	log testkit.Buffer
}

func startRelyingSite(t *testing.T, provider server.OIDC) *relyingSite {
	s, data := &relyingSite{}, t.TempDir()
	desk := testkit.Issue(t, testkit.Must(identity.Open(data, "birmingham")), "agent/desk", t.TempDir(), time.Hour)
	running := testkit.Must(server.Start(t.Context(), server.Config{
		Policy: testkit.Must(pdp.Load("../../../examples/sites/policy", "birmingham")),
		Data:   data, Listen: "127.0.0.1:0", OIDC: provider, Log: slog.New(slog.NewTextHandler(&s.log, nil)),
	}))
	t.Cleanup(func() { check(t, running.Stop()) })
	s.Client = testkit.Must(pep.NewClient(running.Address(), pep.WithIdentity(desk), pep.WithTimeout(time.Minute)))
	t.Cleanup(s.Close)
	return s
}

// signInAs returns the session or the error, as text. It gives up if the provider does not redirect.
func (s *relyingSite) signInAs(t *testing.T, account string) (string, error) {
	ctx, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	session, err := s.SignInWithBrowser(ctx, func(page string) {
		browser := &http.Client{Jar: testkit.Must(cookiejar.New(nil))}
		reply := testkit.Must(browser.Get(page + "&login_hint=" + account))
		reply.Body.Close()
		if reply.Request.URL.Path != "/callback" {
			giveUp()
		}
	})
	return fmt.Sprint(session, err), err
}

// Like Okta and Dex, this provider wants a web client's redirect to match exactly. Its ID
// tokens hold no claim of a scope, so every name but sub comes from UserInfo.
func TestARealProviderWithAFixedPort(t *testing.T) {
	t.Parallel()
	address := netip.MustParseAddrPort(wardtest.FreeAddress(t))
	issuer := providertest.Start(t, map[string]any{"client_id": "ward", "client_secret": "s3 &+", "redirect_uris": []string{fmt.Sprintf("http://%s/callback", address)}})
	siteWith := func(change func(*server.OIDC)) *relyingSite {
		config := server.OIDC{Issuer: issuer, ClientID: "ward", ClientSecret: "s3 &+", Claim: "email", Domain: "uk.example", RedirectPort: int(address.Port())}
		change(&config)
		return startRelyingSite(t, config)
	}
	usual := siteWith(func(*server.OIDC) {})
	entra := siteWith(func(c *server.OIDC) { c.VerifiedClaim = "xms_edov" })
	wrongSecret := siteWith(func(c *server.OIDC) { c.ClientSecret = "stale" })
	const ada = "ada@birmingham until"
	for _, c := range []struct {
		at            *relyingSite
		account, want string
		kind          error
	}{
		{usual, "ada", ada, nil},
		{usual, "capitals", ada, nil},
		{usual, "unverified", "has not verified", pep.ErrDenied},
		{usual, "entra", "--oidc-verified-claim", pep.ErrDenied},
		{usual, "nobody", "access_denied", pep.ErrDenied},
		{entra, "entra", ada, nil},
		{entra, "silent", "has not verified", pep.ErrDenied},
		{entra, "unverified", "has not verified", pep.ErrDenied},
		{wrongSecret, "ada", "cannot use the OpenID provider", pep.ErrUnavailable},
		{usual, "ada&prompt=misspelt", "invalid_request", pep.ErrUnavailable},
		{siteWith(func(c *server.OIDC) { c.Claim, c.Domain = "preferred_username", "" }), "ada", ada, nil},
		{siteWith(func(c *server.OIDC) { c.RedirectPort = 0 }), "ada", "did not come back", pep.ErrUnavailable},
	} {
		if got, err := c.at.signInAs(t, c.account); !strings.Contains(got, c.want) || !errors.Is(err, c.kind) {
			t.Errorf("%s: got %s, want %q and %v", c.account, got, c.want, c.kind)
		}
	}
	want(t, wrongSecret.log.String(), "invalid_client")
	want(t, usual.log.String(), "invalid_request", "prompt")

	taken := testkit.Must(net.Listen("tcp", address.String()))
	defer taken.Close()
	_, err := usual.SignInWithBrowser(t.Context(), func(string) { t.Error("the page is shown, though its code would go to another program") })
	testkit.WantError(t, err, "another sign-in may be under way")
}

// RFC 8252, section 7.3, has a provider take any port on loopback from a native client.
func TestARealProviderWithAPublicClientOnAnyPort(t *testing.T) {
	t.Parallel()
	issuer := providertest.Start(t, map[string]any{
		"client_id": "ward", "application_type": "native", "token_endpoint_auth_method": "none", "redirect_uris": []string{"http://127.0.0.1/callback"},
	})
	got, _ := startRelyingSite(t, server.OIDC{Issuer: issuer, ClientID: "ward"}).signInAs(t, "ada")
	want(t, got, "ada@birmingham until")
}
