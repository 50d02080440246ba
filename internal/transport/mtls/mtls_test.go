package mtls

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func anyone(_, _ spiffeid.ID) error { return nil }

// echo serves the caller's id, or 401.
type echo struct {
	url                   string
	connections, requests atomic.Int32
}

func serve(t *testing.T, endpoint Endpoint) *echo {
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	e := &echo{url: "https://" + listener.Addr().String()}
	server := &http.Server{
		ErrorLog: log.New(io.Discard, "", 0),
		ConnState: func(_ net.Conn, state http.ConnState) {
			if state == http.StateNew {
				e.connections.Add(1)
			}
		},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			e.requests.Add(1)
			if id, err := endpoint.Caller(r); err != nil {
				http.Error(w, err.Error(), http.StatusUnauthorized)
			} else {
				fmt.Fprintf(w, "%s resumed=%t", id.Path(), r.TLS.DidResume)
			}
		}),
	}
	endpoint.Secure(server)
	go server.ServeTLS(listener, "", "")
	t.Cleanup(func() { server.Close() })
	return e
}

func (e *echo) get(through http.RoundTripper) (string, error) {
	reply, err := (&http.Client{Transport: through, Timeout: time.Minute}).Get(e.url)
	if err != nil {
		return "", err
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if reply.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s: %s", reply.Status, body)
	}
	return string(body), err
}

func (e *echo) want(t *testing.T, through http.RoundTripper, body string, connections int32) {
	t.Helper()
	if got, err := e.get(through); got != body || e.connections.Load() != connections {
		t.Fatalf("got %q, %v on connection %d; want %q on %d", got, err, e.connections.Load(), body, connections)
	}
}

func transport(t *testing.T, endpoint Endpoint) *Transport {
	made := endpoint.Transport(&http.Transport{ForceAttemptHTTP2: true})
	t.Cleanup(made.CloseIdleConnections)
	return made
}

// The clock that moves is not crypto/tls's, so that its own check of a session's
// expiry cannot stand in for the one under test.
func TestTrustEndsOnOpenAndResumedConnections(t *testing.T) {
	for _, cause := range []string{"expired", "withdrawn"} {
		t.Run(cause, func(t *testing.T) {
			authority, clock := testkit.Authority(t, "valencia"), new(testkit.Clock)
			source := testkit.Trusting(testkit.Must(authority.PDPSource()), authority)
			server := serve(t, Endpoint{Source: source, Accept: anyone, Now: clock.Now})
			client := testkit.StockTransport(t, authority, testkit.Must(authority.Issue("agent/a", time.Hour)))
			server.want(t, client, "/agent/a resumed=false", 1)
			client.CloseIdleConnections()
			server.want(t, client, "/agent/a resumed=true", 2)
			server.want(t, client, "/agent/a resumed=true", 2)

			if cause == "expired" {
				clock.Advance(2 * time.Hour)
			} else {
				source.Add(testkit.Authority(t, "valencia").Bundle())
			}
			_, err := server.get(client)
			testkit.WantError(t, err, "401")

			client.CloseIdleConnections()
			before := server.requests.Load()
			if _, err := server.get(client); err == nil || server.requests.Load() != before {
				t.Errorf("a resumed session got past the handshake: %v", err)
			}
		})
	}
}

func TestTransportRedialsForANewCertificate(t *testing.T) {
	authority, dir := testkit.Authority(t, "valencia"), t.TempDir()
	server := serve(t, Endpoint{Source: testkit.Must(authority.PDPSource()), Accept: anyone})
	client := transport(t, Endpoint{Source: testkit.Issue(t, authority, "agent/old", dir, time.Hour), Accept: anyone})
	server.want(t, client, "/agent/old resumed=false", 1)
	server.want(t, client, "/agent/old resumed=false", 1)
	testkit.Issue(t, authority, "agent/new", dir, time.Hour)
	server.want(t, client, "/agent/new resumed=false", 2)
}

type swappable struct{ atomic.Pointer[x509svid.SVID] }

func (s *swappable) GetX509SVID() (*x509svid.SVID, error) { return s.Load(), nil }

func TestTransportSendsNothingToAnExpiredServer(t *testing.T) {
	authority, clock, own := testkit.Authority(t, "valencia"), new(testkit.Clock), new(swappable)
	own.Store(testkit.Must(authority.Issue("agent/server", time.Hour)))
	server := serve(t, Endpoint{Source: testkit.Trusting(own, authority), Accept: anyone})
	client := transport(t, Endpoint{Source: testkit.Issue(t, authority, "agent/a", t.TempDir(), 9*time.Hour), Accept: anyone, Now: clock.Now})
	server.want(t, client, "/agent/a resumed=false", 1)

	clock.Advance(2 * time.Hour)
	_, err := server.get(client)
	testkit.WantError(t, err, "expired")
	if got := server.requests.Load(); got != 1 {
		t.Errorf("the server saw %d requests, want 1", got)
	}

	own.Store(testkit.Must(authority.Issue("agent/server", 9*time.Hour)))
	server.want(t, client, "/agent/a resumed=false", 3)

	server.url = "http" + server.url[len("https"):]
	_, err = server.get(client)
	testkit.WantError(t, err, "needs an https URL")
}

func TestIsLoopback(t *testing.T) {
	for address, want := range map[string]bool{
		"127.0.0.1:1": true, "127.9.9.9:1": true, "[::1]:1": true, "localhost:1": true,
		":1": false, "0.0.0.0:1": false, "[::]:1": false, "192.0.2.1:1": false,
		"localhost.test:1": false, "127.0.0.1.test:1": false, "127.0.0.1": false, "": false,
	} {
		if IsLoopback(address) != want {
			t.Errorf("%q: want %t", address, want)
		}
	}
}
