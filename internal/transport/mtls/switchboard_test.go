package mtls_test

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/mtls"
)

func TestASwitchboardConnectsEachCallerToTheServerThatItNames(t *testing.T) {
	board := mtls.NewSwitchboard(testkit.Must(net.Listen("tcp", "127.0.0.1:0")))
	defer board.Close()
	address, authority := board.Addr().String(), testkit.Authority(t, "leeds")
	serve := func(line, name string) *http.Server {
		certificate := mtls.Certificate(testkit.Must(authority.Issue(name, time.Hour)))
		server := &http.Server{Handler: http.NotFoundHandler(), TLSConfig: &tls.Config{Certificates: []tls.Certificate{*certificate}}}
		go server.ServeTLS(board.Line(line), "", "")
		t.Cleanup(func() { server.Close() })
		return server
	}
	// who returns the name on the certificate that answers, or "" if nobody does.
	who := func(offered ...string) (name string) {
		transport := &http.Transport{ForceAttemptHTTP2: true, DisableKeepAlives: true, TLSClientConfig: &tls.Config{NextProtos: offered, InsecureSkipVerify: true}}
		reply, err := (&http.Client{Transport: transport}).Get("https://" + address)
		if err != nil {
			return ""
		}
		defer reply.Body.Close()
		if reply.ProtoMajor != 2 {
			t.Errorf("offering %q gave %s", offered, reply.Proto)
		}
		return nameOn(reply.TLS.PeerCertificates[0])
	}
	serve("", "agent/front")
	serve("agent/a", "agent/a")
	b := serve("agent/b", "agent/b")
	silent := testkit.Must(net.Dial("tcp", address))
	defer silent.Close()

	// This hello takes more than one TLS record.
	long := append(slices.Repeat([]string{strings.Repeat("x", 255)}, 80), mtls.Route("agent/b")...)
	for _, test := range []struct {
		offered []string
		want    string
	}{
		{nil, "agent/front"},
		{mtls.Route("agent/a"), "agent/a"},
		{mtls.Route("agent/b"), "agent/b"},
		{long, "agent/b"},
		{mtls.Route("agent/c"), ""},
		{mtls.Route("agent/" + strings.Repeat("n", 300)), "agent/front"},
	} {
		if got := who(test.offered...); got != test.want {
			t.Errorf("offering %.60q reached %q, want %q", test.offered, got, test.want)
		}
	}

	b.Close()
	if got := who(mtls.Route("agent/b")...); got != "" {
		t.Errorf("%s answers for a server that has stopped", got)
	}
	serve("agent/b", "agent/again")
	if got := who(mtls.Route("agent/b")...); got != "agent/again" {
		t.Errorf("after a restart, %q answers", got)
	}

	plain := testkit.Must((&http.Client{Transport: new(http.Transport)}).Get("http://" + address))
	defer plain.Body.Close()
	if told, _ := io.ReadAll(plain.Body); !strings.Contains(string(told), "HTTP request to an HTTPS server") {
		t.Errorf("a caller without TLS is told %q", told)
	}
}

func nameOn(certificate *x509.Certificate) string { return certificate.URIs[0].Path[1:] }
