package api

import (
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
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
	_, err = Listen(Config{Site: openSite(t), Address: "127.0.0.1:0", Plaintext: true, ProbeAddress: startPlaintext(t).Address()})
	testkit.WantError(t, err, "for probes: cannot listen")
}

// stall starts a request and holds it in the server until finish is called.
func stall(t *testing.T, drain time.Duration) (f *fixture, finish func() string) {
	deciding, proceed, answer := make(chan bool), make(chan bool), make(chan string)
	f = start(t, func(f *fixture) {
		f.config.DrainTimeout = drain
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
	want(t, f.probe("GET", "/readyz"), "503 not ready: the server is stopping")
	want(t, f.probe("GET", "/healthz"), "200 ok")
	want(t, f.probe("GET", "/metrics"), "\nward_draining 1\n", "\nward_requests_in_flight 1\n")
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

func TestADrainingServerIsNotReadyButStillAnswers(t *testing.T) {
	f := start(t)
	f.beginDraining()
	want(t, f.send("GET", "/readyz", nil), "503 not ready: the server is stopping")
	want(t, f.post(checkPath, allowedJSON), `"allowed":true`)
}
