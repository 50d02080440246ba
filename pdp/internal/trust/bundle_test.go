package trust

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
)

// followed is Valencia's endpoint, and Birmingham's registry that has admitted it as bundle 5.
type followed struct {
	*Registry
	t         *testing.T
	authority *identity.Authority
	admission Admission
	document  atomic.Value // of string
}

func follow(t *testing.T, profile string) *followed {
	home := sitetest.Open(t, site.Config{Policy: testkit.Must(pdp.LoadFS(healthagents.Policy(), "birmingham"))})
	f := &followed{t: t, authority: testkit.Authority(t, "valencia")}
	f.Registry = testkit.Must(New(home, testkit.Must(testkit.Authority(t, "birmingham").PDPSource()), nil))
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/loop":
			http.Redirect(w, r, "/loop", http.StatusTemporaryRedirect)
		case r.URL.Query().Has("to"):
			http.Redirect(w, r, r.URL.Query().Get("to"), http.StatusTemporaryRedirect)
		default:
			io.WriteString(w, f.document.Load().(string))
		}
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	f.admission = Admission{Site: "valencia", Profile: profile, URL: server.Listener.Addr().String(), Fingerprint: Fingerprint(f.authority.Bundle())}
	if profile == profileWeb {
		server.StartTLS()
		f.admission.Domain, f.webRoots = "valencia", x509.NewCertPool()
		f.webRoots.AddCert(server.Certificate())
	} else {
		server.Listener = tls.NewListener(server.Listener, mtls.Endpoint{Source: testkit.Must(f.authority.PDPSource())}.ServerOnly())
		server.Start()
	}
	t.Cleanup(server.Close)
	f.document.Store(`{"spiffe_sequence": 5, "keys": [` + keyOf(f.authority) + `]}`)
	testkit.Must(0, f.Add(t.Context(), "", f.admission))
	return f
}

func keyOf(authority *identity.Authority) string {
	return fmt.Sprintf(`{"kty": "EC", "use": "x509-svid", "x5c": [%q]}`, base64.StdEncoding.EncodeToString(authority.Bundle().X509Authorities()[0].Raw))
}

func (f *followed) view() *View { return testkit.Must(f.View(f.t.Context())) }

// serve has the registry refresh from a document.
func (f *followed) serve(document string) error {
	f.document.Store(document)
	_, err := f.refresh(f.t.Context(), f.view().byID["valencia"])
	return err
}

func (f *followed) verifies(chain []*x509.Certificate) bool {
	_, _, err := f.view().Verify(chain)
	return err == nil
}

func agentOf(authority *identity.Authority) []*x509.Certificate {
	return testkit.Must(authority.Issue("agent/a", time.Hour)).Certificates
}

func TestABundleWithNoKeysEndsTheTrust(t *testing.T) {
	for _, profile := range []string{profileSPIFFE, profileWeb} {
		for name, document := range map[string]string{
			"empty":        `{"spiffe_sequence": 6, "keys": []}`,
			"same number":  `{"spiffe_sequence": 5, "keys": []}`,
			"unnumbered":   `{"keys": [], "ward_revoked": 1}`,
			"none of ours": `{"spiffe_sequence": 6, "keys": [{"kty": "AKP", "use": "x509-svid"}, {"kty": "EC", "use": "jwt-svid"}]}`,
		} {
			t.Run(profile+"/"+name, func(t *testing.T) {
				f := follow(t, profile)
				agent := agentOf(f.authority)
				if !f.verifies(agent) {
					t.Fatal("it is not trusted at first")
				}
				if err := f.serve(document); !errors.Is(err, errNoKeys) || f.verifies(agent) {
					t.Fatalf("the trust goes on: %v", err)
				}
				_, err := f.view().Site("valencia")
				testkit.WantError(t, err, "no longer trusted")
				testkit.WantError(t, f.standings()[1].RefreshFailure, "no X.509 authority")
				testkit.WantError(t, f.Add(t.Context(), "", f.admission), "no X.509 authority")
				changes := sitetest.Records(t, store.Location{Data: f.site.Data()}, audit.KindSiteChanged)
				if len(changes) != 1 || !strings.Contains(changes[0].Detail, "none of its identities") {
					t.Errorf("the log holds %v", changes)
				}

				// Withdrawn keys cannot vouch for an endpoint that offers them again.
				err = f.serve(`{"spiffe_sequence": 7, "keys": [` + keyOf(f.authority) + `]}`)
				if f.verifies(agent) != (profile == profileWeb) {
					t.Errorf("with keys again: %v", err)
				}
				if err := f.Add(t.Context(), "", f.admission); err != nil || !f.verifies(agent) {
					t.Errorf("added afresh: %v", err)
				}
			})
		}
	}
}

func TestNothingThatIsIgnoredFreezesTheOldBundle(t *testing.T) {
	next, stranger := testkit.Authority(t, "valencia"), testkit.Authority(t, "valencia")
	odd := func(old, changed string) string { return strings.Replace(keyOf(stranger), old, changed, 1) }
	for name, rest := range map[string]string{
		"no number":           `]`,
		"a null number":       `], "spiffe_sequence": null`,
		"an odd hint":         `], "spiffe_sequence": 6, "spiffe_refresh_hint": "soon"`,
		"an unknown key type": `, ` + odd(`"EC"`, `"AKP"`) + `], "spiffe_sequence": 6`,
		"an unknown use":      `, ` + odd(`x509-svid`, `X509-SVID`) + `], "spiffe_sequence": 6`,
		"a damaged key":       `, ` + odd(`["`, `["AAAA`) + `, 7, null], "spiffe_sequence": 6`,
		"no certificate":      `, {"kty": "EC", "use": "x509-svid", "x5c": []}], "spiffe_sequence": 6`,
		"a second in x5c":     `, ` + odd(`{"kty": "EC", "use": "x509-svid", "x5c": [`, strings.TrimSuffix(keyOf(next), "]}")+",") + `]`,
	} {
		t.Run(name, func(t *testing.T) {
			f := follow(t, profileSPIFFE)
			err := f.serve(`{"keys": [` + keyOf(next) + rest + `}`)
			if got := f.view().byID["valencia"].Bundle; err != nil || !got.Equal(next.Bundle()) || f.verifies(agentOf(f.authority)) {
				t.Errorf("got %d authorities, %v", len(got.X509Authorities()), err)
			}
		})
	}
}

func TestAnOddDocumentUndoesNeitherARevocationNorANumber(t *testing.T) {
	f, next := follow(t, profileWeb), testkit.Authority(t, "valencia")
	testkit.Must(0, f.serve(`{"keys": [`+keyOf(f.authority)+`], "ward_revoked": [{"id": "spiffe://valencia/agent/a"}]}`))
	testkit.WantError(t, f.serve(`{"keys": [`+keyOf(next)+`], "ward_revoked": "none"}`), "cannot be read")
	if !f.view().byID["valencia"].Bundle.Equal(next.Bundle()) || f.verifies(agentOf(next)) {
		t.Error("want the new key, and the old revocation")
	}
	testkit.WantError(t, f.serve(`{"keys": [], "spiffe_sequence": 4}`), "older than 5")
}

func TestAWebEndpointIsKnownByItsHostName(t *testing.T) {
	f := follow(t, profileWeb)
	address := f.admission.URL
	for want, change := range map[string]func(*Admission){
		"not localhost":                  func(a *Admission) { a.URL = strings.Replace(address, "127.0.0.1", "localhost", 1) },
		"is https://HOST:PORT":           func(a *Admission) { a.URL += "/?to=http://" + address },
		"no user or password":            func(a *Admission) { a.URL += "/?to=https://ada@" + address },
		"more than 5 times":              func(a *Admission) { a.URL += "/loop" },
		"does not have that fingerprint": func(a *Admission) { a.Domain = "barcelona" },
		"needs its URL and the trust":    func(a *Admission) { a.Domain = "" },
		"has no SPIFFE id":               func(a *Admission) { a.EndpointID = "spiffe://valencia/pdp" },
		"give --profile https_web":       func(a *Admission) { a.Profile, a.Domain = "", "" },
		`not "web"`:                      func(a *Admission) { a.Profile = "web" },
	} {
		admission := f.admission
		change(&admission)
		testkit.WantError(t, f.Add(t.Context(), "", admission), want)
	}
	f.admission.URL += "/?to=/bundle.json"
	testkit.Must(0, f.Add(t.Context(), "", f.admission))

	f.webRoots = x509.NewCertPool()
	testkit.WantError(t, f.serve(`{"keys": []}`), "unknown authority")
	if !f.verifies(agentOf(f.authority)) {
		t.Error("an endpoint that nobody vouches for has ended the trust")
	}
}
