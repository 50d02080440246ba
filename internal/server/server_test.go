package server

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testkit"
)

func TestListenRefusals(t *testing.T) {
	for _, address := range []string{":0", "0.0.0.0:0", "[::]:0", "pdp.invalid:0"} {
		_, err := CheckAddress(address, true)
		testkit.WantError(t, err, "needs a loopback address")
	}
	for address, words := range map[string]string{
		":0":                        "needs a loopback address",
		"8443":                      "HOST:PORT",
		"":                          "HOST:PORT",
		startPlaintext(t).Address(): "cannot listen",
	} {
		_, err := Listen(Config{Site: openSite(t), Address: address, Plaintext: true})
		testkit.WantError(t, err, words)
	}
	_, err := Listen(Config{Site: openSite(t), Address: "127.0.0.1:0"})
	testkit.WantError(t, err, "either an identity or plaintext")
}

func TestSlowClientsAreCutOff(t *testing.T) {
	hurry := func(f *fixture) {
		if f.http.ReadHeaderTimeout == 0 || f.http.ReadTimeout == 0 || f.http.WriteTimeout == 0 || f.http.IdleTimeout == 0 {
			t.Error("a time-out is missing")
		}
		f.http.ReadHeaderTimeout, f.http.ReadTimeout = 50*time.Millisecond, 50*time.Millisecond
	}
	head := "POST " + checkPath + " HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
	for sent, f := range map[string]*fixture{
		"":                                  start(t, hurry),
		head:                                startPlaintext(t, hurry),
		head + "Content-Length: 9\r\n\r\n{": startPlaintext(t, hurry),
	} {
		conn := testkit.Must(net.Dial("tcp", f.Address()))
		conn.SetDeadline(time.Now().Add(time.Minute))
		io.WriteString(conn, sent)
		if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the server still waits after %q", sent)
		}
		conn.Close()
	}
}

// stall starts a request and holds it in the server until finish is called.
func stall(t *testing.T, drain time.Duration) (f *fixture, finish func() string) {
	deciding, proceed, answer := make(chan bool), make(chan bool), make(chan string)
	f = start(t, func(f *fixture) {
		f.drainTimeout = drain
		f.now = func() time.Time {
			close(deciding)
			<-proceed
			return lastMoment
		}
	})
	go func() { answer <- f.post(checkPath, allowedJSON) }()
	<-deciding
	return f, func() string {
		close(proceed)
		return <-answer
	}
}

func TestShutdownFinishesRequests(t *testing.T) {
	f, finish := stall(t, time.Minute)
	draining := make(chan bool)
	f.http.RegisterOnShutdown(func() { close(draining) })
	go f.stop()
	<-draining
	want(t, f.send("GET", "/readyz", nil), "failed: ")
	want(t, finish(), `"allowed":true`)
}

func TestShutdownDoesNotWaitForEver(t *testing.T) {
	f, finish := stall(t, time.Millisecond)
	if err := f.stop(); err != nil {
		t.Error(err)
	}
	want(t, finish(), "failed: ")
	want(t, f.log.String(), "did not finish in time")
}
