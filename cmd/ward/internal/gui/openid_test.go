package gui_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/providertest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pdp/server"
)

// fromProvider begins a sign-in, and returns the address to which the provider sends the browser back.
func (c *client) fromProvider(account string) string {
	providerPage := strings.TrimPrefix(c.post("/sign-in", "").Header.Get("Refresh"), "0; url=")
	query := testkit.Must(url.Parse(providerPage)).Query()
	if query.Get("code_challenge_method") != "S256" || query.Get("nonce") == "" || query.Get("state") == "" {
		c.t.Errorf("the provider's page is %s", providerPage)
	}
	atProvider := *c.Client
	atProvider.CheckRedirect = func(next *http.Request, _ []*http.Request) error {
		if next.URL.Path == "/callback" {
			return http.ErrUseLastResponse
		}
		return nil
	}
	response := testkit.Must(atProvider.Get(providerPage + "&login_hint=" + account))
	defer response.Body.Close()
	return strings.TrimPrefix(response.Header.Get("Location"), c.base)
}

func TestSigningInAtARealProvider(t *testing.T) {
	t.Parallel()
	// To a browser, localhost is another site than the provider's 127.0.0.1.
	address := wardtest.FreeAddress(t)
	listening := testkit.Must(gui.Listen(gui.Config{Listen: address, URL: "http://" + strings.Replace(address, "127.0.0.1", "localhost", 1)}))
	t.Cleanup(listening.Close)
	issuer := providertest.Start(t, map[string]any{"client_id": "ward", "client_secret": "secret", "redirect_uris": []string{listening.URL() + "callback"}})
	s := startSite(t, "birmingham", hospital.Config{Server: server.Config{OIDC: server.OIDC{
		Issuer: issuer, ClientID: "ward", ClientSecret: "secret", Claim: "email", Domain: "uk.example", RedirectPort: 1,
	}}})
	page := s.serve(listening)

	ada, other := page.client(), page.client()
	ada.get("/").has(http.StatusOK, "hospital account").lacks("Password")
	answer := ada.fromProvider("ada")
	pending := ada.cookie()
	ada.get("/").asksToSignIn()
	other.get(answer).asksToSignIn()
	other.fromProvider("ben")
	other.get(answer).has(http.StatusForbidden, "not the sign-in that was begun in this browser")
	ada.get(answer).has(http.StatusOK)
	ada.get("/").has(http.StatusOK, "ada@birmingham")
	page.client().get("/", "Cookie", pending).asksToSignIn()
	page.client().get(answer, "Cookie", pending).has(http.StatusForbidden, "refused the code")
	for account, words := range map[string]string{"nobody": "refused the sign-in", "unverified": "has not verified"} {
		c := page.client()
		c.get(c.fromProvider(account)).has(http.StatusForbidden, words)
	}

	// The site's fixed port is for the command line, and would bring a browser back to nothing.
	elsewhere := s.serve(listen(gui.Config{}))
	elsewhere.client().get("/").has(http.StatusServiceUnavailable)
	if !strings.Contains(elsewhere.log.String(), "back to port 1") {
		t.Errorf("the log is:\n%s", elsewhere.log.String())
	}

	t.Run("two people at one browser", func(t *testing.T) {
		b := (&served{Page: listening, t: t}).browse()
		for _, name := range []string{"ada", "ben"} {
			b.Click("#sign-in")
			b.Enter("account", name)
			b.Press(kb.Enter)
			b.Sees("#person", name+"@birmingham")
			b.follow("#sign-out")
		}
	})
}
