package gateway

import (
	"bufio"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/lang/declared"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
)

const (
	exampleDir = "../../../../examples/gateway/"
	password   = "correct horse"
	ownRecord  = "/units/cardiology/records/r1"
)

func example(name string) string { return string(testkit.Must(os.ReadFile(exampleDir + name))) }

func save(t testing.TB, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
}

// edited replaces old, which must be there, with its new text, and so on in pairs.
func edited(t testing.TB, content string, oldAndNew ...string) string {
	t.Helper()
	for i := 0; i < len(oldAndNew); i += 2 {
		if !strings.Contains(content, oldAndNew[i]) {
			t.Fatalf("there is no %q to replace", oldAndNew[i])
		}
	}
	return strings.NewReplacer(oldAndNew...).Replace(content)
}

func declarationsOf(t testing.TB, policy string) *declared.Policy {
	dir := t.TempDir()
	save(t, filepath.Join(dir, "policy.hcl"), policy)
	return testkit.Must(declared.Decode(declared.Encode(testkit.Must(pdp.Load(dir, "")).Compiled())))
}

// site is a real PDP that follows the example's policy. It has a password for Ada, and an OpenID provider's JWTs for all.
type site struct {
	t        *testing.T
	config   server.Config
	pdp      *server.Server
	stopPDP  func()
	identity identity.Source
	provider *httptest.Server
	key      *ecdsa.PrivateKey
}

func startSite(t *testing.T) *site {
	s := &site{t: t, key: testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
	s.provider = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		issuer := "http://" + r.Host
		json.NewEncoder(w).Encode(map[string]any{"issuer": issuer, "jwks_uri": issuer, "keys": []jose.JSONWebKey{{Key: s.key.Public()}}})
	}))
	t.Cleanup(s.provider.Close)
	s.config = server.Config{
		Dir: t.TempDir(), Data: t.TempDir(), Listen: wardtest.FreeAddress(t),
		OIDC: server.OIDC{Issuer: s.provider.URL}, OIDCAudiences: []string{"records"},
	}
	s.setPolicy()
	s.identity = testkit.Issue(t, testkit.Must(identity.Open(s.config.Data, "local")), "agent/gateway", t.TempDir(), time.Hour)
	s.startPDP()
	return s
}

func (s *site) startPDP() {
	running := testkit.Must(server.Start(s.t.Context(), s.config))
	s.pdp, s.stopPDP = running, sync.OnceFunc(func() { running.Stop() })
	s.t.Cleanup(s.stopPDP)
}

// setPolicy puts the example's policy in force, with edits.
func (s *site) setPolicy(oldAndNew ...string) {
	save(s.t, filepath.Join(s.config.Dir, "records.hcl"), edited(s.t, example("policy/records.hcl"), oldAndNew...))
	if s.pdp != nil {
		revision := testkit.Must(pdp.Load(s.config.Dir, "")).Revision()
		s.pdp.Reload()
		wardtest.Eventually(s.t, "the policy to load", func() bool { return s.pdp.Policy().Revision() == revision })
	}
}

func (s *site) jwt(name, audience string) string {
	claims := testkit.Must(json.Marshal(map[string]any{"iss": s.provider.URL, "aud": audience, "sub": name, "exp": time.Now().Add(time.Hour).Unix()}))
	signer := testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: s.key}, nil))
	return testkit.Must(testkit.Must(signer.Sign(claims)).CompactSerialize())
}

// as returns the header by which a person proves who they are.
func (s *site) as(name string) string { return "Authorization: Bearer " + s.jwt(name, "records") }

// running is a gateway on loopback.
type running struct {
	*Gateway
	address, probes string
	log             testkit.Buffer
	stop            func()
}

// newGateway returns one that is not served, and so follows nothing until its follower is told to look.
func (s *site) newGateway(proxy, routes string) (*running, error) {
	g := &running{}
	config := Config{
		Routes: filepath.Join(s.t.TempDir(), "routes.hcl"), Proxy: proxy, PDP: []string{s.config.Listen}, Identity: s.identity,
		Audience: "records", Log: slog.New(slog.NewTextHandler(&g.log, &slog.HandlerOptions{Level: slog.LevelDebug})),
	}
	save(s.t, config.Routes, routes)
	var err error
	if g.Gateway, err = New(s.t.Context(), config); err == nil {
		s.t.Cleanup(func() { g.client.Close(); g.follower.http.CloseIdleConnections() })
	}
	return g, err
}

func (s *site) startGateway(proxy, routes string) *running {
	g := testkit.Must(s.newGateway(proxy, routes))
	listener, probes := testkit.Must(Listen(wardtest.FreeAddress(s.t), nil)), testkit.Must(Listen("127.0.0.1:0", nil))
	g.address, g.probes = listener.Addr().String(), probes.Addr().String()
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := g.Serve(ctx, listener, probes); err != nil {
			s.t.Error(err)
		}
	})
	g.stop = func() { cancel(); serving.Wait() }
	s.t.Cleanup(g.stop)
	wardtest.Eventually(s.t, "the declarations", func() bool { return g.inForce.Load().policy != nil })
	return g
}

// session signs Ada in with a password, and returns her header.
func (s *site) session(g *running) string {
	if err := passwords.Set(s.t.Context(), passwords.In(s.config.Data), "ada@local", password); err != nil {
		s.t.Fatal(err)
	}
	s.stopPDP() // It would take a second to notice.
	s.startPDP()
	return "Authorization: Bearer " + testkit.Must(g.client.SignIn(s.t.Context(), "ada", password)).Token
}

// forwarded returns the question that nginx, Caddy and Traefik ask about "METHOD TARGET".
func forwarded(line string, headers ...string) *http.Request {
	method, target, _ := strings.Cut(line, " ")
	r := httptest.NewRequest("GET", checkPath, nil)
	r.RemoteAddr = "127.0.0.1:50000"
	r.Header.Set(methodHeader, method)
	r.Header.Set(targetHeader, target)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	return r
}

func (g *running) answer(r *http.Request) *httptest.ResponseRecorder {
	reply := httptest.NewRecorder()
	g.ServeHTTP(reply, r)
	return reply
}

func (g *running) want(t *testing.T, status int, line string, headers ...string) http.Header {
	t.Helper()
	reply := g.answer(forwarded(line, headers...))
	if reply.Code != status {
		t.Errorf("%s: got %d, want %d; the log is:\n%s", line, reply.Code, status, &g.log)
	}
	return reply.Header()
}

// send writes "METHOD TARGET" and the headers byte for byte, which no HTTP client would.
func send(t *testing.T, address, line string, headers ...string) *http.Response {
	t.Helper()
	return sendBody(t, address, "", line, headers...)
}

func sendBody(t *testing.T, address, body, line string, headers ...string) *http.Response {
	t.Helper()
	connection := testkit.Must(net.Dial("tcp", address))
	defer connection.Close()
	connection.SetDeadline(time.Now().Add(2 * time.Minute))
	fmt.Fprintf(connection, "%s HTTP/1.1\r\n%s\r\n\r\n%s", line, strings.Join(append([]string{"Host: " + address}, headers...), "\r\n"), body)
	method, _, _ := strings.Cut(line, " ")
	reply, err := http.ReadResponse(bufio.NewReader(connection), &http.Request{Method: method})
	if err != nil {
		t.Fatalf("%q: %v", line, err)
	}
	io.Copy(io.Discard, reply.Body)
	return reply
}
