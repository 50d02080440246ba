package trust

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/spiffebundle"
	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	fetchTimeout   = 10 * time.Second
	maxBundleBytes = 4 << 20
)

// fetched is what an endpoint served.
type fetched struct {
	additions
	bundle   *x509bundle.Bundle
	sequence uint64
	hint     time.Duration
	// chain is the endpoint's own.
	chain []*x509.Certificate
}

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

// fetch reads an endpoint whose certificate passes check. go-spiffe's own client
// takes http://, any status, redirects and any size, and leaks its connections.
func fetch(ctx context.Context, address string, check func([]*x509.Certificate) error) (*fetched, error) {
	transport := &http.Transport{
		DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: 16 << 10,
		TLSClientConfig: &tls.Config{
			MinVersion: tls.VersionTLS12,
			// The endpoint is known by its SPIFFE id, not by a host name.
			InsecureSkipVerify: true,
			VerifyConnection:   func(state tls.ConnectionState) error { return check(state.PeerCertificates) },
		},
	}
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	reply, err := transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the endpoint answered with status %d", reply.StatusCode)
	}
	document, err := io.ReadAll(io.LimitReader(reply.Body, maxBundleBytes+1))
	if err != nil {
		return nil, err
	} else if len(document) > maxBundleBytes {
		return nil, errors.New("the bundle is larger than the limit of 4 MiB")
	}
	return parse(document, reply.TLS.PeerCertificates)
}

func parse(document []byte, chain []*x509.Certificate) (*fetched, error) {
	server, err := x509svid.IDFromCert(chain[0])
	if err != nil {
		return nil, fmt.Errorf("the endpoint has no SPIFFE identity: %w", err)
	}
	f := &fetched{chain: chain}
	bundle, err := spiffebundle.Parse(server.TrustDomain(), document)
	if err == nil {
		err = json.Unmarshal(document, &f.additions)
	}
	if err != nil {
		return nil, fmt.Errorf("the endpoint serves no SPIFFE bundle: %s", text.Shorten(err.Error(), 200))
	}
	if f.bundle = bundle.X509Bundle(); f.bundle.Empty() {
		return nil, errors.New("the bundle has no X.509 authority")
	}
	f.sequence, _ = bundle.SequenceNumber()
	f.hint, _ = bundle.RefreshHint()
	return f, nil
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
