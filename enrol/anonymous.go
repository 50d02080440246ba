package enrol

import (
	"crypto/tls"
	"fmt"
	"net/http"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/transport/mtls"
)

// anonymousClient shows no certificate, and talks only to the PDP of a bundle's site.
func anonymousClient(bundle *x509bundle.Bundle) *http.Client {
	verify := func(state tls.ConnectionState) error {
		id, _, err := x509svid.Verify(state.PeerCertificates, bundle)
		if err != nil {
			return fmt.Errorf("the server is not the one that made the token, or its authority has since rotated: %w", err)
		}
		if want := identity.PDP(bundle.TrustDomain()); id != want {
			return fmt.Errorf("the server is %s, not %s", id, want)
		}
		return nil
	}
	return &http.Client{
		// The server is verified by its SPIFFE id instead of a host name.
		Transport:     &http.Transport{TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS13, InsecureSkipVerify: true, VerifyConnection: verify}},
		CheckRedirect: mtls.NoRedirects,
	}
}
