package api

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func TestSlowClientsAreCutOff(t *testing.T) {
	const (
		head      = "POST " + checkPath + " HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
		probe     = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n"
		preface   = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
		settings  = "\x00\x00\x00\x04\x00\x00\x00\x00\x00"
		halfFrame = "\x00\x00\x20\x01\x04\x00\x00\x00\x01\x82"
	)
	header := func(f *fixture) *time.Duration { return &f.http.ReadHeaderTimeout }
	idle := func(f *fixture) *time.Duration { return &f.http.IdleTimeout }
	probeRead := func(f *fixture) *time.Duration { return &f.probes.ReadTimeout }
	for name, c := range map[string]struct {
		start   func(*testing.T, ...func(*fixture)) *fixture
		timeout func(*fixture) *time.Duration
		address func(*Server) string
		sent    string
	}{
		"no handshake":     {start, header, (*Server).Address, ""},
		"half the headers": {startPlaintext, header, (*Server).Address, head},
		"half a body": {
			startPlaintext, func(f *fixture) *time.Duration { return &f.http.ReadTimeout }, (*Server).Address, head + "Content-Length: 9\r\n\r\n{",
		},
		"idle":                     {startPlaintext, idle, (*Server).Address, probe + "\r\n"},
		"HTTP/2, idle":             {startPlaintext, idle, (*Server).Address, preface + settings},
		"HTTP/2, half the headers": {startPlaintext, idle, (*Server).Address, preface + settings + halfFrame},
		"probe, silent":            {start, probeRead, (*Server).ProbeAddress, ""},
		"probe, half the headers":  {start, probeRead, (*Server).ProbeAddress, probe},
		"probe, half a body":       {start, probeRead, (*Server).ProbeAddress, probe + "Content-Length: 9\r\n\r\n{"},
		"probe, idle":              {start, func(f *fixture) *time.Duration { return &f.probes.IdleTimeout }, (*Server).ProbeAddress, probe + "\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := c.start(t, func(f *fixture) {
				for _, other := range []*time.Duration{
					&f.http.ReadHeaderTimeout, &f.http.ReadTimeout, &f.http.WriteTimeout, &f.http.IdleTimeout,
					&f.probes.ReadTimeout, &f.probes.WriteTimeout, &f.probes.IdleTimeout,
				} {
					if *other == 0 {
						t.Error("a time-out is missing")
					}
					*other = time.Hour
				}
				*c.timeout(f) = 50 * time.Millisecond
			})
			conn := testkit.Must(net.Dial("tcp", c.address(f.Server)))
			defer conn.Close()
			conn.SetDeadline(time.Now().Add(time.Minute))
			io.WriteString(conn, c.sent)
			if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
				t.Error("the server still waits")
			}
		})
	}
}

func TestASlowHTTP2SenderIsCutOff(t *testing.T) {
	f := start(t, func(f *fixture) { f.http.ReadTimeout = 300 * time.Millisecond }, useHTTP2)
	// The time-out bounds the handshake too, which a busy machine may need to repeat.
	wardtest.Eventually(t, "a time-out", func() bool {
		body, sender := io.Pipe()
		defer sender.Close()
		return strings.HasPrefix(f.send("POST", checkPath, body), `504 {"code":"deadline_exceeded"`)
	})
}

// neverRead asks over HTTP/2 for a reply that is larger than the client has room for.
func (f *fixture) neverRead(t *testing.T) (begun bool) {
	transport := f.transport.Clone()
	transport.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 1 << 10}
	transport.DisableCompression = true
	t.Cleanup(transport.CloseIdleConnections)
	reply, err := transport.RoundTrip(f.request(batchPath, batchOf(slices.Repeat([]string{allowedJSON}, 200)...)))
	if err == nil {
		t.Cleanup(func() { reply.Body.Close() })
	}
	return err == nil && reply.StatusCode == http.StatusOK
}

func TestASlowHTTP2ReaderIsCutOff(t *testing.T) {
	f := start(t, func(f *fixture) { f.http.WriteTimeout = time.Second }, useHTTP2)
	wardtest.Eventually(t, "a reply to begin", func() bool { return f.neverRead(t) })
	wardtest.Eventually(t, "the request to end", func() bool { return f.work.gate.inFlight() == 0 })
}
