package mtls

import (
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"syscall"
	"time"

	"connectrpc.com/connect"
	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/identity"
)

const (
	maxReplyBytes       = 16 << 20
	maxReplyHeaderBytes = 64 << 10
	connectTimeout      = 10 * time.Second
	// idleTimeout is below the server's, so that the client closes first.
	idleTimeout = 90 * time.Second
	// pingAfter bounds how long a connection that died silently is kept in use.
	pingAfter = 10 * time.Second
)

// BoundedReplies is for every Connect client of a PDP.
func BoundedReplies() connect.ClientOption {
	return connect.WithClientOptions(
		connect.WithReadMaxBytes(maxReplyBytes),
		// Connect inflates the whole of an oversized reply just to measure it.
		connect.WithAcceptCompression("gzip", nil, nil))
}

// BaseURL checks a PDP's address, and returns it as a URL with no path.
func BaseURL(address string, plaintext bool) (string, error) {
	scheme := "https://"
	if plaintext {
		scheme = "http://"
	}
	host := strings.TrimSuffix(strings.TrimPrefix(address, scheme), "/")
	parsed, err := url.Parse(scheme + host)
	if err != nil || parsed.Host != host || parsed.Hostname() == "" || !validPort(parsed.Port(), host != address) {
		return "", fmt.Errorf("the PDP's address %q is neither HOST:PORT nor %sHOST:PORT", address, scheme)
	}
	if plaintext && !IsLoopback(net.JoinHostPort(parsed.Hostname(), parsed.Port())) {
		return "", notLoopback(address)
	}
	return scheme + host, nil
}

func validPort(port string, optional bool) bool {
	n, err := strconv.ParseUint(port, 10, 16)
	return (err == nil && n > 0) || (port == "" && optional)
}

func notLoopback(address string) error {
	return fmt.Errorf("plaintext is for loopback addresses only, and %q is not one", address)
}

// BoundedTransport returns a transport with no proxy, whose waits and headers are bounded.
func BoundedTransport() *http.Transport {
	return &http.Transport{
		DialContext:            (&net.Dialer{Timeout: connectTimeout}).DialContext,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: pingAfter, PingTimeout: pingAfter},
		TLSHandshakeTimeout:    connectTimeout,
		IdleConnTimeout:        idleTimeout,
		MaxIdleConnsPerHost:    64,
		MaxResponseHeaderBytes: maxReplyHeaderBytes,
		DisableCompression:     true,
	}
}

// NoRedirects is a client's CheckRedirect.
func NoRedirects(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

// NewClient returns a client that talks to the address that it is given and
// no other: it has no proxy and follows no redirect. A nil source is plaintext.
func NewClient(source identity.Source) *http.Client {
	base := BoundedTransport()
	var transport closableTransport = base
	if source == nil {
		base.DialContext = (&net.Dialer{Timeout: connectTimeout, Control: onlyLoopback}).DialContext
	} else {
		transport = Endpoint{Source: source, Accept: onlyOwnPDP}.Transport(base)
	}
	return &http.Client{
		Transport:     boundedReplies{transport},
		CheckRedirect: NoRedirects,
	}
}

func onlyLoopback(_, resolved string, _ syscall.RawConn) error {
	if !IsLoopback(resolved) {
		return notLoopback(resolved)
	}
	return nil
}

func onlyOwnPDP(self, peer spiffeid.ID) error {
	if want := identity.PDP(self.TrustDomain()); peer != want {
		return fmt.Errorf("the server is %s, not %s", peer, want)
	}
	return nil
}

type closableTransport interface {
	http.RoundTripper
	CloseIdleConnections()
}

// boundedReplies cuts an oversized reply off, where Connect would read it to its end.
type boundedReplies struct{ closableTransport }

func (b boundedReplies) RoundTrip(r *http.Request) (*http.Response, error) {
	reply, err := b.closableTransport.RoundTrip(r)
	if err == nil {
		reply.Body = http.MaxBytesReader(nil, reply.Body, maxReplyBytes)
	}
	return reply, err
}
