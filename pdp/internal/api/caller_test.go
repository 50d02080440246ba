package api

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestWhoIsLetIn(t *testing.T) {
	twin, stranger, partner := testkit.Authority(t, "local"), testkit.Authority(t, "stranger"), testkit.Authority(t, "partner")
	clock := new(testkit.Clock)
	clock.Advance(time.Minute)
	f := start(t, func(f *fixture) {
		f.endpoint.Source, f.endpoint.Now = testkit.Trusting(f.config.Identity, f.authority, partner), clock.Now
	})
	as := func(svid *x509svid.SVID) {
		f.transport.CloseIdleConnections()
		f.transport = testkit.StockTransport(t, f.authority, svid)
	}

	for _, name := range []string{"agent/a", "admin/a"} {
		as(testkit.Must(f.authority.Issue(name, time.Hour)))
		want(t, f.post(checkPath, allowedJSON), `"allowed":true`)
		want(t, f.send("GET", "/healthz", nil), "200 ok")
		want(t, f.send("GET", "/readyz", nil), "200 ok")
	}

	refused := map[string]*x509svid.SVID{
		"didn't provide a certificate":      nil,
		"unknown authority":                 testkit.Must(twin.Issue("agent/a", time.Hour)),
		"no X.509 bundle for trust domain":  testkit.Must(stranger.Issue("agent/a", time.Hour)),
		"is not in trust domain":            testkit.Must(partner.Issue("admin/a", time.Hour)),
		"certificate has expired":           testkit.Must(f.authority.Issue("agent/a", time.Second)),
		"neither agent/NAME nor admin/NAME": testkit.Must(f.config.Identity.GetX509SVID()),
	}
	for why, svid := range refused {
		as(svid)
		if got := f.post(checkPath, allowedJSON); !strings.HasPrefix(got, "failed: ") {
			t.Errorf("%s: got %s", why, got)
		}
	}
	f.stop() // The log is complete once every connection has ended.
	for why := range refused {
		want(t, f.log.String(), why)
	}
}

func TestExpiryEndsAnOpenConnection(t *testing.T) {
	for _, http2 := range []bool{false, true} {
		clock := new(testkit.Clock)
		f := start(t, func(f *fixture) { f.endpoint.Now = clock.Now })
		f.transport.ForceAttemptHTTP2 = http2
		want(t, f.post(checkPath, allowedJSON), `"allowed":true`)
		clock.Advance(2 * time.Hour)
		want(t, f.post(checkPath, allowedJSON), `401 {"code":"unauthenticated"`, "expired")
		if got := f.post(checkPath, allowedJSON); strings.Contains(got, "decision") {
			t.Errorf("the next request got %s", got)
		}
	}
}

func TestTheCallerIsInTheContext(t *testing.T) {
	echo := func(f *fixture) {
		f.http.Handler = f.guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			id, ok := Caller(r.Context())
			fmt.Fprint(w, ok, id)
		}))
	}
	want(t, start(t, echo).send("GET", "/", nil), "200 true spiffe://local/agent/a")
	want(t, startPlaintext(t, echo).send("GET", "/", nil), "200 false")
}
