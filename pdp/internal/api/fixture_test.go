package api

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
)

const (
	checkPath = "/ward.v1.DecisionService/Check"
	batchPath = "/ward.v1.DecisionService/BatchCheck"

	allowedJSON = `{"subject":{"id":"ada","organisation":"leeds"},"resource":{"type":"record","id":"r"},"operation":"read"}`
	deniedJSON  = `{"subject":{"id":"ada"},"resource":{"type":"record","id":"r"},"operation":"list"}`
)

var (
	policy = sync.OnceValue(func() *pdp.Policy { return testkit.Must(pdp.Load("testdata/policy", "local")) })
	// lastMoment is the last at which the policy's permit holds.
	lastMoment = time.Date(2029, 12, 31, 23, 59, 59, 0, time.UTC)
)

// fixture is a running server, and an agent's connection to it.
type fixture struct {
	*Server
	url       string
	authority *identity.Authority
	transport *http.Transport
	log       testkit.Buffer
	stop      func() error
	now       func() time.Time
}

// start serves over mutual TLS. Adjust may change the server before it runs.
func start(t *testing.T, adjust ...func(*fixture)) *fixture {
	authority := testkit.Authority(t, "local")
	f := listenWith(t, Config{Identity: testkit.Must(authority.PDPSource())})
	f.url, f.authority = "https://"+f.Address(), authority
	f.transport = testkit.StockTransport(t, authority, testkit.Must(authority.Issue("agent/a", time.Hour)))
	return f.run(t, adjust)
}

func startPlaintext(t *testing.T, adjust ...func(*fixture)) *fixture {
	f := listenWith(t, Config{Plaintext: true})
	f.url, f.transport = "http://"+f.Address(), new(http.Transport)
	return f.run(t, adjust)
}

func openSite(t *testing.T) *site.Site { return sitetest.Open(t, site.Config{Policy: policy()}) }

func listenWith(t *testing.T, config Config) *fixture {
	f := &fixture{now: func() time.Time { return lastMoment }}
	config.Site = sitetest.Open(t, site.Config{Policy: policy(), Now: func() time.Time { return f.now() }})
	config.Address, config.ProbeAddress = "127.0.0.1:0", "127.0.0.1:0"
	config.Log = slog.New(slog.NewTextHandler(&f.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	f.Server = testkit.Must(Listen(config))
	return f
}

func (f *fixture) run(t *testing.T, adjust []func(*fixture)) *fixture {
	for _, apply := range adjust {
		apply(f)
	}
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- f.Serve(ctx) }()
	f.stop = sync.OnceValue(func() error {
		cancel()
		return <-stopped
	})
	t.Cleanup(func() {
		f.transport.CloseIdleConnections()
		if err := f.stop(); err != nil {
			t.Error(err)
		}
	})
	return f
}

// send returns the status and body, or the error, as one line. Headers are pairs.
func (f *fixture) send(method, path string, body io.Reader, headers ...string) string {
	request := testkit.Must(http.NewRequest(method, f.url+path, body))
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	reply, err := (&http.Client{Transport: f.transport, Timeout: time.Minute}).Do(request)
	if err != nil {
		return "failed: " + err.Error()
	}
	defer reply.Body.Close()
	return fmt.Sprintf("%d %s", reply.StatusCode, testkit.Must(io.ReadAll(reply.Body)))
}

func (f *fixture) post(path, body string, headers ...string) string {
	return f.send(http.MethodPost, path, strings.NewReader(body), headers...)
}

func batchOf(requests ...string) string { return `{"requests":[` + strings.Join(requests, ",") + `]}` }

func want(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("got %.400q, without %q", got, part)
		}
	}
}
