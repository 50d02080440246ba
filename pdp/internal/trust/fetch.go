package trust

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/transport/mtls"
)

const (
	fetchTimeout   = 10 * time.Second
	maxBundleBytes = 4 << 20
	maxRedirects   = 5
)

// The profiles of SPIFFE Federation, which say how an endpoint proves who it is.
const (
	// profileSPIFFE is by an SVID that the site's own bundle vouches for.
	profileSPIFFE = "https_spiffe"
	// profileWeb is by a certificate for its host name, from an authority that this machine trusts.
	profileWeb = "https_web"
)

// endpointURL takes HOST:PORT too.
func endpointURL(address string) (string, error) {
	if !strings.Contains(address, "://") {
		address = "https://" + address
	}
	parsed, err := url.Parse(address)
	if err != nil || parsed.Scheme != "https" || parsed.Hostname() == "" || parsed.User != nil {
		return "", errors.New("a bundle endpoint is https://HOST:PORT, with no user or password")
	}
	return parsed.String(), nil
}

// fetch reads the endpoint of a site that is trusted already.
func (r *Registry) fetch(ctx context.Context, s *Site) (*fetched, error) {
	if s.Web {
		return r.fetchWeb(ctx, s)
	}
	if s.Bundle.Empty() {
		return nil, errNoKeys // Nothing is left to vouch for the endpoint.
	}
	document, _, err := download(ctx, spiffeClient(func(chain []*x509.Certificate) error { return checkEndpoint(chain, s.Bundle, s.EndpointID) }), s.URL)
	if err != nil {
		return nil, err
	}
	return parseDocument(s.Domain, document)
}

// fetchUnknown reads an https_spiffe endpoint that nothing vouches for yet. It checks
// only that the endpoint belongs to the bundle that it serves.
func fetchUnknown(ctx context.Context, s *Site) (*fetched, error) {
	document, chain, err := download(ctx, spiffeClient(func([]*x509.Certificate) error { return nil }), s.URL)
	if err != nil {
		return nil, fmt.Errorf("%w (the endpoint is the address of its --public-listen)", err)
	}
	server, err := x509svid.IDFromCert(chain[0])
	if err != nil {
		return nil, fmt.Errorf("the endpoint has no SPIFFE identity (for an ordinary web server, give --profile %s): %w", profileWeb, err)
	}
	f, err := parseDocument(server.TrustDomain(), document)
	if err != nil {
		return nil, err
	}
	if f.bundle.Empty() {
		return nil, errNoKeys
	}
	return f, checkEndpoint(chain, f.bundle, s.EndpointID)
}

// fetchWeb reads an https_web endpoint. It follows redirects, each to a valid endpoint's URL.
func (r *Registry) fetchWeb(ctx context.Context, s *Site) (*fetched, error) {
	transport := newTransport(&tls.Config{RootCAs: r.webRoots})
	transport.Proxy = http.ProxyFromEnvironment
	client := &http.Client{Transport: transport, CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
		if len(earlier) > maxRedirects {
			return fmt.Errorf("the endpoint redirects more than %d times", maxRedirects)
		}
		_, err := endpointURL(next.URL.String())
		return err
	}}
	document, _, err := download(ctx, client, s.URL)
	if err != nil {
		return nil, err
	}
	return parseDocument(s.Domain, document)
}

// spiffeClient calls an endpoint whose certificate passes check.
func spiffeClient(check func([]*x509.Certificate) error) *http.Client {
	return &http.Client{CheckRedirect: mtls.NoRedirects, Transport: newTransport(&tls.Config{
		// The endpoint is known by its SPIFFE id, not by a host name.
		InsecureSkipVerify: true,
		VerifyConnection:   func(state tls.ConnectionState) error { return check(state.PeerCertificates) },
	})}
}

func newTransport(config *tls.Config) *http.Transport {
	config.MinVersion = tls.VersionTLS12
	return &http.Transport{DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: 16 << 10, TLSClientConfig: config}
}

// download returns an endpoint's document and its certificates. go-spiffe's own client
// takes http://, any status, any redirect and any size, and leaks its connections.
func download(ctx context.Context, client *http.Client, address string) ([]byte, []*x509.Certificate, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, nil, err
	}
	reply, err := client.Do(request)
	if err != nil {
		return nil, nil, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return nil, nil, fmt.Errorf("the endpoint answered with status %d", reply.StatusCode)
	}
	document, err := io.ReadAll(io.LimitReader(reply.Body, maxBundleBytes+1))
	if err != nil {
		return nil, nil, err
	}
	if len(document) > maxBundleBytes {
		return nil, nil, errors.New("the bundle is larger than the limit of 4 MiB")
	}
	return document, reply.TLS.PeerCertificates, nil
}

// checkEndpoint wants the site's PDP, unless another id is named.
func checkEndpoint(chain []*x509.Certificate, bundle *x509bundle.Bundle, named string) error {
	id, _, err := x509svid.Verify(chain, bundle)
	if err != nil {
		return fmt.Errorf("the endpoint's certificate is not from the site's authority: %w", err)
	}
	want := identity.PDP(bundle.TrustDomain())
	if named != "" {
		if want, err = spiffeid.FromString(named); err != nil {
			return fmt.Errorf("the endpoint's id: %w", err)
		}
	}
	if id != want {
		return fmt.Errorf("the endpoint is %s, not %s", id, want)
	}
	return nil
}
