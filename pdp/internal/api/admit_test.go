package api

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

func useHTTP2(f *fixture) { f.transport.ForceAttemptHTTP2 = true }

func overBothHTTPs(t *testing.T, test func(t *testing.T, version func(*fixture))) {
	t.Run("HTTP1", func(t *testing.T) { test(t, func(*fixture) {}) })
	t.Run("HTTP2", func(t *testing.T) { test(t, useHTTP2) })
}

func (f *fixture) request(path, body string) *http.Request {
	request := testkit.Must(http.NewRequest("POST", f.url+path, strings.NewReader(body)))
	request.Header.Set("Content-Type", "application/json")
	return request
}

// beginSending holds back the end of a request until finish is called.
func (f *fixture) beginSending(t *testing.T, path, text string) (finish func() string) {
	body, sender := io.Pipe()
	answer, before := make(chan string, 1), f.work.gate.inFlight()
	go func() { answer <- f.send("POST", path, body) }()
	io.WriteString(sender, text[:len(text)-1])
	t.Cleanup(func() { sender.Close() })
	wardtest.Eventually(t, "the request to arrive", func() bool { return f.work.gate.inFlight() > before })
	return func() string {
		io.WriteString(sender, text[len(text)-1:])
		sender.Close()
		return <-answer
	}
}

func places(n int, slowAfter time.Duration) func(*fixture) {
	return func(f *fixture) { f.work.gate.maxPlaces, f.work.gate.slowAfter = n, slowAfter }
}

func TestPastTheLimitRequestsAreRefused(t *testing.T) {
	overBothHTTPs(t, func(t *testing.T, version func(*fixture)) {
		f := start(t, places(1, time.Hour), func(f *fixture) {
			f.transport = testkit.StockTransport(t, f.authority, testkit.Must(f.authority.Issue("admin/a", time.Hour)))
		}, version)
		finish := f.beginSending(t, checkPath, allowedJSON)

		want(t, f.post(checkPath, allowedJSON), `503 {"code":"unavailable"`, "limit of requests in flight")
		want(t, f.post(batchPath, padded(batchOf(allowedJSON), mebibyte)), `503 {"code":"unavailable"`)
		client := &http.Client{Transport: f.transport}
		for _, protocol := range []connect.ClientOption{connect.WithGRPC(), connect.WithGRPCWeb()} {
			_, err := wardv1connect.NewDecisionServiceClient(client, f.url, protocol).Check(t.Context(), &wardv1.CheckRequest{})
			testkit.WantError(t, err, "unavailable: the PDP is at its limit")
		}
		f.wantAuthZENRefusal(t, 503, "the PDP is at its limit")

		want(t, f.send("GET", "/healthz", nil), "200 ok")
		want(t, f.send("GET", "/readyz", nil), "200 ok")
		want(t, f.post(healthCheckPath, "{}"), "200 ", "SERVING")
		want(t, f.post(wardv1connect.AdminServiceGetStatusProcedure, "{}"), `200 {"site":"local"`)
		want(t, f.probe("GET", "/metrics"), `ward_requests_refused_total{cause="in_flight"} 5`, "\nward_requests_in_flight 1\n")

		want(t, finish(), `"allowed":true`)
		f.awaitEmpty(t)
		want(t, f.post(checkPath, allowedJSON), `"allowed":true`)
	})
}

func (f *fixture) awaitEmpty(t *testing.T) {
	t.Helper()
	wardtest.Eventually(t, "every place to be given back", func() bool { return f.work.gate.inFlight() == 0 })
	if f.heldBytes() != 0 || !f.work.lanes.small.TryAcquire(smallLane) || !f.work.lanes.large.TryAcquire(largeLane) {
		t.Fatal("some bytes were not given back")
	}
	f.work.lanes.small.Release(smallLane)
	f.work.lanes.large.Release(largeLane)
}

func (f *fixture) heldBytes() int {
	f.work.gate.mu.Lock()
	defer f.work.gate.mu.Unlock()
	return f.work.gate.bytes
}

func (f *fixture) wantAuthZENRefusal(t *testing.T, status int, words string) {
	t.Helper()
	request := f.request(authzenPrefix+"evaluation", "{}")
	request.Header.Set(requestIDHeader, "r-1")
	reply := testkit.Must(f.transport.RoundTrip(request))
	defer reply.Body.Close()
	want(t, fmt.Sprintf("%d id=%s %s", reply.StatusCode, reply.Header.Get(requestIDHeader), testkit.Must(io.ReadAll(reply.Body))),
		fmt.Sprintf("%d id=r-1 %s", status, words))
}

func TestAnExpiredCallerGetsItsRequestIDBack(t *testing.T) {
	clock := new(testkit.Clock)
	f := start(t, func(f *fixture) { f.endpoint.Now = clock.Now }, useHTTP2)
	want(t, f.post(checkPath, allowedJSON), `"allowed":true`)
	clock.Advance(2 * time.Hour)
	f.wantAuthZENRefusal(t, 401, "the peer's certificate is refused")
	want(t, f.probe("GET", "/metrics"), `ward_requests_refused_total{cause="unauthenticated"} 1`)
}

// untilAllowed asks again, as a client does that is told "unavailable".
func (f *fixture) untilAllowed(t *testing.T, path, body string) {
	t.Helper()
	wardtest.Eventually(t, "an answer", func() bool { return strings.Contains(f.post(path, body), `"allowed":true`) })
}

func (f *fixture) awaitMetric(t *testing.T, line string) {
	t.Helper()
	wardtest.Eventually(t, line, func() bool { return strings.Contains(f.probe("GET", "/metrics"), "\n"+line+"\n") })
}

func patientServer(f *fixture) { f.http.ReadTimeout, f.http.WriteTimeout = time.Hour, time.Hour }

func TestASlowSenderLosesItsPlaceToANewcomer(t *testing.T) {
	overBothHTTPs(t, func(t *testing.T, version func(*fixture)) {
		f := start(t, places(1, time.Millisecond), patientServer, version)
		finish := f.beginSending(t, checkPath, allowedJSON)
		f.untilAllowed(t, checkPath, allowedJSON)
		f.awaitMetric(t, `ward_requests_refused_total{cause="slow_client"} 1`)
		if got := finish(); strings.Contains(got, "decision") {
			t.Errorf("the slow sender got %s", got)
		}
		f.awaitEmpty(t)
	})
}

func TestASlowReaderLosesItsPlaceToANewcomer(t *testing.T) {
	f := start(t, places(1, time.Millisecond), patientServer, useHTTP2)
	if !f.neverRead(t) || f.work.gate.inFlight() != 1 {
		t.Fatal("the reply did not have to wait")
	}
	f.untilAllowed(t, checkPath, allowedJSON)
	f.awaitMetric(t, `ward_request_duration_seconds_count{call="BatchCheck"} 1`)
	f.awaitEmpty(t)
}

func TestBodiesShareALimitThatSparesSmallOnes(t *testing.T) {
	large := padded(allowedJSON, mebibyte)
	overBothHTTPs(t, func(t *testing.T, version func(*fixture)) {
		for _, slowAfter := range []time.Duration{time.Hour, time.Millisecond} {
			f := start(t, places(10, slowAfter), func(f *fixture) { f.work.gate.maxBytes = mebibyte }, patientServer, version)
			finish := f.beginSending(t, checkPath, large)
			wardtest.Eventually(t, "the body to arrive", func() bool { return f.heldBytes() > mebibyte-2*smallBytes })
			want(t, f.post(checkPath, padded(allowedJSON, smallBytes)), `"allowed":true`)
			if slowAfter == time.Hour {
				want(t, f.post(checkPath, large), "503 ", "limit of bytes in flight")
				want(t, finish(), `"allowed":true`)
			} else {
				f.untilAllowed(t, checkPath, large)
			}
			f.awaitEmpty(t)
		}
	})
}

func TestLargeMessagesTakeTurns(t *testing.T) {
	deciding, proceed := make(chan bool), make(chan bool)
	var once sync.Mutex
	f := startPlaintext(t, func(f *fixture) {
		f.work.lanes.patience = time.Millisecond
		f.now = func() time.Time {
			if once.TryLock() {
				close(deciding)
				<-proceed
			}
			return lastMoment
		}
	})
	// It is a few kilobytes as sent.
	packed := gzipped(padded(batchOf(allowedJSON), 5*mebibyte))
	first := make(chan string)
	go func() { first <- f.post(batchPath, packed, "Content-Encoding", "gzip") }()
	<-deciding
	want(t, f.post(batchPath, packed, "Content-Encoding", "gzip"), "503 ", "limit of bytes in flight")
	want(t, f.post(authzenPrefix+"evaluations", packed, "Content-Encoding", "gzip"), "503 ", "limit of bytes in flight")
	want(t, f.post(checkPath, allowedJSON), `"allowed":true`)
	want(t, f.post(batchPath, batchOf(allowedJSON)), `"allowed":true`)
	close(proceed)
	want(t, <-first, `"allowed":true`)
	f.awaitEmpty(t)
}

func TestARequestWaitsItsTurn(t *testing.T) {
	l := newLanes()
	l.patience = time.Hour
	first, entered := l.enter(t.Context(), largeLane), make(chan bool)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	if l.enter(gone, mebibyte) != (turn{}) {
		t.Error("a full lane let a request in")
	}
	go func() { entered <- l.enter(t.Context(), mebibyte) != turn{} }()
	first.end()
	if !<-entered {
		t.Error("the turn never came")
	}
}

func TestBodiesAreWeighedAsTheyWillBeDecoded(t *testing.T) {
	envelope := func(flags byte, message string) string {
		return string(binary.BigEndian.AppendUint32([]byte{flags}, uint32(len(message)))) + message
	}
	packed := gzipped(strings.Repeat(" ", 5000))
	for name, c := range map[string]struct {
		body   string
		weight int64
	}{
		"empty":               {"", 0},
		"JSON":                {"{}", 2},
		"gzip":                {packed, 5000},
		"gzip in two parts":   {packed + packed, 10_000},
		"gzip past the limit": {strings.Repeat(packed, 100), 20_001},
		"damaged gzip":        {packed[:len(packed)-1], 5000},
		"gRPC":                {envelope(0, "abc"), 3},
		"gRPC with gzip":      {envelope(1, packed), 5000},
		"a second message":    {envelope(0, "abc") + envelope(1, packed), 5003},
		"a false length":      {"\x00\xff\xff\xff\xffabc", 3},
		"half a prefix":       {"\x01\x00", 0},
	} {
		if got := decodedBytes([]byte(c.body), 20_000); got != c.weight {
			t.Errorf("%s weighs %d, want %d", name, got, c.weight)
		}
	}
}

func TestEveryProcedureIsAKnownCall(t *testing.T) {
	calls := startPlaintext(t).calls
	for _, service := range []string{wardv1connect.DecisionServiceName, wardv1connect.AdminServiceName} {
		methods := serviceNamed(service).Methods()
		for i := range methods.Len() {
			if name := string(methods.Get(i).Name()); calls["/"+service+"/"+name].name != name {
				t.Errorf("%s is counted as \"other\", and held to 1 MiB", name)
			}
		}
	}
}
