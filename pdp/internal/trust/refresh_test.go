package trust

import (
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/spiffebundle"

	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
)

// otherSite is an endpoint whose identity and answer a test can change.
type otherSite struct {
	identity.Source
	answer atomic.Value // of http.HandlerFunc
	url    string
}

func (o *otherSite) serve(sequence uint64, authorities ...*identity.Authority) {
	bundle := spiffebundle.New(authorities[0].TrustDomain())
	for _, authority := range authorities {
		bundle.AddX509Authority(authority.Bundle().X509Authorities()[0])
	}
	bundle.SetSequenceNumber(sequence)
	o.answer.Store(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Write(testkit.Must(bundle.Marshal())) }))
}

func TestARefreshFollowsARotationAndNothingElse(t *testing.T) {
	old, next, stranger := testkit.Authority(t, "valencia"), testkit.Authority(t, "valencia"), testkit.Authority(t, "valencia")
	other := &otherSite{Source: testkit.Must(old.PDPSource())}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { other.answer.Load().(http.HandlerFunc)(w, r) }))
	server.Listener = tls.NewListener(server.Listener, mtls.Endpoint{Source: other}.ServerOnly())
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Start()
	defer server.Close()
	other.url = server.Listener.Addr().String()

	home := sitetest.Open(t, site.Config{Policy: testkit.Must(pdp.LoadFS(healthagents.Policy(), "birmingham"))})
	r := testkit.Must(New(home, testkit.Must(testkit.Authority(t, "birmingham").PDPSource()), nil))
	known := func() *Site { return testkit.Must(testkit.Must(r.View(t.Context())).Site("valencia")) }
	refresh := func() error { _, err := r.refresh(t.Context(), known()); return err }
	other.serve(5, old)
	if err := r.Add(t.Context(), "", Admission{Site: "valencia", URL: other.url, Fingerprint: Fingerprint(old.Bundle())}); err != nil {
		t.Fatal(err)
	}

	answer := func(handler http.HandlerFunc) func() { return func() { other.answer.Store(handler) } }
	text := func(body string) func() {
		return answer(func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, body) })
	}
	for want, change := range map[string]func(){
		"older than 5":                  func() { other.serve(4, stranger) },
		"not from the site's authority": func() { other.serve(6, stranger); other.Source = testkit.Must(stranger.PDPSource()) },
		"not spiffe://valencia/pdp": func() {
			other.serve(6, stranger)
			other.Source = testkit.Issue(t, old, "agent/a", t.TempDir(), time.Hour)
		},
		"status 302":       answer(func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/", http.StatusFound) }),
		"status 404":       answer(http.NotFound),
		"limit of 4 MiB":   text(strings.Repeat(" ", 4<<20+1)),
		"no SPIFFE bundle": text("<html>"),
		`no member "keys"`: text(`{"keys": null, "spiffe_sequence": 6}`),
	} {
		other.Source = testkit.Must(old.PDPSource())
		change()
		if testkit.WantError(t, refresh(), want); !known().Bundle.Equal(old.Bundle()) {
			t.Fatalf("the bundle changed on: %s", want)
		}
	}

	other.Source = testkit.Must(old.PDPSource())
	other.serve(6, old, next)
	overlap, stale := refresh(), known()
	other.Source = testkit.Must(next.PDPSource())
	other.serve(7, next)
	if err := errors.Join(overlap, refresh()); err != nil || !known().Bundle.Equal(next.Bundle()) {
		t.Errorf("after a rotation: %v", err)
	}

	// A fetch that was under way must not bring a removed site back.
	removing := r.Remove(t.Context(), "", "valencia", "")
	_, refreshing := r.refresh(t.Context(), stale)
	if _, err := testkit.Must(r.View(t.Context())).Site("valencia"); err == nil || removing != nil || refreshing != nil {
		t.Errorf("removing: %v; refreshing: %v; looking up: %v", removing, refreshing, err)
	}
}
