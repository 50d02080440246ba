package pep_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wardpolicy/ward/pdp/server"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func TestClientAgreesWithTheEngine(t *testing.T) {
	site := pdptest.Start(t, policy())
	plain := pdptest.Serve(t, server.Config{Policy: policy(), Plaintext: true}).Address
	requests := []access.Request{read("open"), read("sealed"), read("private-watched"), {}}
	for _, client := range []*pep.Client{
		newClient(t, site.Address, pep.WithIdentity(site.Agent)),
		newClient(t, "https://"+site.Address+"/", pep.WithIdentity(site.Agent)),
		newClient(t, plain, pep.WithPlaintext()),
	} {
		batch := testkit.Must(client.BatchCheck(t.Context(), requests))
		for i, request := range requests {
			for _, got := range []access.Decision{batch[i], testkit.Must(client.Check(t.Context(), request))} {
				want := policy().Decide(request)
				want.ID, want.Revision = got.ID, policy().Revision()
				if diff := cmp.Diff(want, got); diff != "" || got.ID == "" {
					t.Errorf("request %d, decision %q: %s", i, got.ID, diff)
				}
			}
		}
		client.Close()
	}
}

// serveAs shows an identity to any caller, and fails the test if one goes on to ask something.
func serveAs(t *testing.T, source identity.Source) (address string) {
	svid := testkit.Must(source.GetX509SVID())
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("an impostor was asked") }))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{svid.Certificates[0].Raw}, PrivateKey: svid.PrivateKey}}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestClientTalksOnlyToItsOwnPDP(t *testing.T) {
	own, twin, other := testkit.Authority(t, "local"), testkit.Authority(t, "local"), testkit.Authority(t, "other")
	// The agent trusts the other site, as it will have to trust the agents there.
	agent := testkit.Trusting(testkit.Must(own.Issue("agent/a", time.Hour)), own, other)
	for words, impostor := range map[string]identity.Source{
		"is spiffe://local/agent/pdp, not spiffe://local/pdp": testkit.Trusting(testkit.Must(own.Issue("agent/pdp", time.Hour)), own),
		"is spiffe://other/pdp, not spiffe://local/pdp":       testkit.Must(other.PDPSource()),
		"unknown authority": testkit.Must(twin.PDPSource()),
	} {
		_, err := newClient(t, serveAs(t, impostor), pep.WithIdentity(agent), pep.WithRetries(0)).Check(t.Context(), read("open"))
		wantRefusal(t, err, pep.ErrUnavailable, words)
	}
}

// NewClient makes no connection, so nothing is sent to these addresses.
func TestNewClientRefusals(t *testing.T) {
	plain, secure := pep.WithPlaintext(), pep.WithIdentity(testkit.Must(testkit.Authority(t, "local").PDPSource()))
	for _, test := range []struct {
		address, words string
		options        []pep.ClientOption
	}{
		{"localhost:1", "exactly one", nil},
		{"localhost:1", "exactly one", []pep.ClientOption{plain, secure}},
		{"localhost:1", "exactly one", []pep.ClientOption{pep.WithIdentity(nil)}},
		{"localhost:1", "positive", []pep.ClientOption{plain, pep.WithTimeout(0)}},
		{"localhost:1", "cannot retry", []pep.ClientOption{plain, pep.WithRetries(-1)}},
		{"pdp.invalid:1", "loopback", []pep.ClientOption{plain}},
		{"0.0.0.0:1", "loopback", []pep.ClientOption{plain}},
		{"localhost:1@pdp.invalid:1", "HOST:PORT", []pep.ClientOption{plain}},
		{"https://localhost:1", "HOST:PORT", []pep.ClientOption{plain}},
		{"http://localhost:1", "HOST:PORT", []pep.ClientOption{secure}},
		{"localhost:1/path", "HOST:PORT", []pep.ClientOption{secure}},
		{"localhost:99999", "HOST:PORT", []pep.ClientOption{secure}},
		{"localhost", "HOST:PORT", []pep.ClientOption{secure}},
		{":1", "HOST:PORT", []pep.ClientOption{secure}},
		{"", "HOST:PORT", []pep.ClientOption{secure}},
	} {
		_, err := pep.NewClient(test.address, test.options...)
		testkit.WantError(t, err, test.words)
	}
}

// faultyPDP answers as no real one would, and counts its requests.
func faultyPDP(t *testing.T, answer http.HandlerFunc, options ...pep.ClientOption) (*pep.Client, *atomic.Int32) {
	var requests atomic.Int32
	mock := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		io.Copy(io.Discard, r.Body)
		answer(w, r)
	}))
	t.Cleanup(mock.Close)
	return newClient(t, mock.URL, append(options, pep.WithPlaintext())...), &requests
}

func replyWith(decision *wardv1.Decision) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/proto")
		w.Write(testkit.Must(proto.Marshal(&wardv1.CheckResponse{Decision: decision})))
	}
}

func failWith(code connect.Code) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		connect.NewErrorWriter().Write(w, r, connect.NewError(code, nil))
	}
}

var permit = replyWith(&wardv1.Decision{Allowed: new(true), Reason: wardv1.Reason_REASON_GLOBAL_PERMIT})

func TestClientFailsClosed(t *testing.T) {
	for name, test := range map[string]struct {
		answer   http.HandlerFunc
		kind     error
		words    string
		requests int32
	}{
		"unavailable":   {failWith(connect.CodeUnavailable), pep.ErrUnavailable, "unavailable", 3},
		"internal":      {failWith(connect.CodeInternal), pep.ErrUnavailable, "internal", 1},
		"not let in":    {failWith(connect.CodePermissionDenied), pep.ErrUnavailable, "permission_denied", 1},
		"bad request":   {failWith(connect.CodeInvalidArgument), pep.ErrDenied, "invalid_argument", 1},
		"empty":         {replyWith(nil), pep.ErrUnavailable, "no decision", 1},
		"contradictory": {replyWith(&wardv1.Decision{Allowed: new(true), Reason: wardv1.Reason_REASON_NO_RULE}), pep.ErrUnavailable, "contradicts", 1},
		"oversized":     {replyWith(&wardv1.Decision{Allowed: new(true), Reason: wardv1.Reason_REASON_DELEGATED, Rule: strings.Repeat("a", 17<<20)}), pep.ErrUnavailable, "limit", 1},
		"garbled": {func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/proto")
			io.WriteString(w, "\xff")
		}, pep.ErrUnavailable, "unmarshal", 1},
		"redirected": {func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/elsewhere" {
				permit(w, r)
			} else {
				http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
			}
		}, pep.ErrUnavailable, "307", 1},
	} {
		t.Run(name, func(t *testing.T) {
			client, requests := faultyPDP(t, test.answer, pep.WithTimeout(time.Minute))
			decision, err := client.Check(t.Context(), read("open"))
			wantRefusal(t, err, test.kind, test.words)
			if decision.Allowed || requests.Load() != test.requests {
				t.Errorf("allowed is %t after %d requests, want %d", decision.Allowed, requests.Load(), test.requests)
			}
		})
	}
}

func TestClientRecoversByRetrying(t *testing.T) {
	var up atomic.Bool
	client, requests := faultyPDP(t, func(w http.ResponseWriter, r *http.Request) {
		if up.Swap(true) {
			permit(w, r)
		} else {
			failWith(connect.CodeUnavailable)(w, r)
		}
	})
	if decision, err := client.Check(t.Context(), read("open")); !decision.Allowed || requests.Load() != 2 {
		t.Errorf("got %v, %v after %d requests", decision, err, requests.Load())
	}
}

func TestClientTimesOut(t *testing.T) {
	hang := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
	for _, answer := range []http.HandlerFunc{hang, failWith(connect.CodeUnavailable)} {
		client, _ := faultyPDP(t, answer, pep.WithTimeout(50*time.Millisecond), pep.WithRetries(1000))
		_, err := client.Check(t.Context(), read("open"))
		wantRefusal(t, err, pep.ErrUnavailable, "deadline")
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%v hides its cause", err)
		}
	}
}

func TestClientSendsOnlyWhatItShould(t *testing.T) {
	client, requests := faultyPDP(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "" || r.Header.Get("Connect-Timeout-Ms") == "" {
			t.Errorf("the headers are %v", r.Header)
		}
		permit(w, r)
	})
	ctx, otherCall := connect.NewClientContext(t.Context())
	otherCall.RequestHeader().Set("Authorization", "for another service")
	_, err := client.BatchCheck(ctx, []access.Request{read("a"), read("b")})
	wantRefusal(t, err, pep.ErrUnavailable, "1 decisions for 2 requests")

	_, err = client.Check(ctx, access.Request{Operation: "\xff"})
	wantRefusal(t, err, pep.ErrDenied, "operation: the text is not valid UTF-8")
	_, err = client.BatchCheck(ctx, make([]access.Request, 1001))
	wantRefusal(t, err, pep.ErrUnavailable, "1000 requests")
	if requests.Load() != 1 {
		t.Errorf("sent %d requests, want 1", requests.Load())
	}
}

func TestReissuingUnderTrafficFailsNoCall(t *testing.T) {
	site := pdptest.Start(t, policy())
	client := newClient(t, site.Address, pep.WithIdentity(site.Agent), pep.WithTimeout(time.Minute))
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for range 100 {
				if decision, err := client.Check(t.Context(), read("open")); !decision.Allowed {
					t.Errorf("got %v, %v", decision, err)
				}
			}
		})
	}
	for range 10 {
		testkit.Issue(t, site.Authority, "agent/test", site.AgentDir, time.Hour)
	}
	callers.Wait()
	client.Close()
}
