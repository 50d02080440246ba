// Package enrol gets an agent its identity from the site's embedded authority, and
// keeps it fresh. The agent makes each key itself, and sends only a request for its
// certificate. The identity lies in a folder, which [identity.Load] follows.
package enrol

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"time"

	"connectrpc.com/connect"
	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/token"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

const (
	// callTimeout is how long one address has, before the next is tried.
	callTimeout  = 10 * time.Second
	joinAttempts = 3
	firstPause   = 100 * time.Millisecond
)

// Join spends a token of "ward identity invite", and saves the identity in dir. The
// addresses are those of --public-listen at one or more of the site's PDPs. The
// token's secret is sent only to a server that proves to be one of them.
func Join(ctx context.Context, invitation, dir string, addresses ...string) (*x509svid.SVID, error) {
	invited, err := token.ParseInvitation(invitation)
	if err != nil {
		return nil, err
	}
	urls, err := urlsOf(addresses)
	if err != nil {
		return nil, err
	}
	if err := checkWritable(dir); err != nil {
		return nil, fmt.Errorf("cannot save an identity, so the token has not been used: %w", err)
	}
	key, csr, err := newRequest()
	if err != nil {
		return nil, err
	}
	client := anonymousClient(invited.Bundle)
	defer client.CloseIdleConnections()
	// The key stays the same, so a token whose reply was lost still works.
	for attempt := 1; ; attempt++ {
		issued, err := askAny(ctx, urls, callTimeout, func(ctx context.Context, url string) (*wardv1.IssuedIdentity, error) {
			reply, err := wardv1connect.NewEnrolmentServiceClient(client, url, mtls.BoundedReplies()).
				Enrol(ctx, &wardv1.EnrolRequest{Secret: invited.Secret, Csr: csr})
			return reply.GetIdentity(), err
		})
		switch {
		case err == nil:
			return save(dir, issued, key, invited.Bundle.TrustDomain(), spiffeid.ID{})
		case refused(err):
			return nil, fmt.Errorf("cannot enrol: %w", err)
		case attempt == joinAttempts || !sleep(ctx, firstPause<<attempt):
			return nil, fmt.Errorf("cannot enrol at the site's public address (--public-listen): %w", err)
		}
	}
}

func urlsOf(addresses []string) (urls []string, _ error) {
	for _, address := range addresses {
		url, err := mtls.BaseURL(address, false)
		if err != nil {
			return nil, err
		}
		urls = append(urls, url)
	}
	if len(urls) == 0 {
		return nil, errors.New("there is no address of a PDP")
	}
	return urls, nil
}

func checkWritable(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	trial, err := os.MkdirTemp(dir, ".trial-")
	if err != nil {
		return err
	}
	return os.Remove(trial)
}

func newRequest() (key *ecdsa.PrivateKey, csr []byte, err error) {
	key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err == nil {
		csr, err = x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{}, key)
	}
	return key, csr, err
}

// askAny tries each address in turn, until one gives an answer or a refusal.
func askAny(ctx context.Context, urls []string, timeout time.Duration, ask func(context.Context, string) (*wardv1.IssuedIdentity, error)) (*wardv1.IssuedIdentity, error) {
	var failures []error
	for _, url := range urls {
		bounded, cancel := context.WithTimeout(ctx, timeout)
		issued, err := ask(bounded, url)
		cancel()
		if err == nil || refused(err) {
			return issued, err
		}
		failures = append(failures, fmt.Errorf("%s: %w", url, err))
	}
	return nil, errors.Join(failures...)
}

// refused reports whether err is a PDP's refusal, which every other replica would repeat.
func refused(err error) bool {
	switch connect.CodeOf(err) {
	case connect.CodeUnauthenticated, connect.CodePermissionDenied, connect.CodeInvalidArgument, connect.CodeFailedPrecondition:
		return connect.IsWireError(err)
	}
	return false
}

// save verifies an issued identity, and only then writes it to dir. Unless want is zero, it must have that id.
func save(dir string, issued *wardv1.IssuedIdentity, key *ecdsa.PrivateKey, domain spiffeid.TrustDomain, want spiffeid.ID) (*x509svid.SVID, error) {
	svid, bundle, err := assemble(issued, key, domain)
	if err == nil && !want.IsZero() && svid.ID != want {
		err = fmt.Errorf("it is for %s, not %s", svid.ID, want)
	}
	if err != nil {
		return nil, fmt.Errorf("the PDP's certificate is of no use: %w", err)
	}
	if err := identity.Save(dir, svid, bundle); err != nil {
		return nil, err
	}
	return svid, nil
}

func assemble(issued *wardv1.IssuedIdentity, key *ecdsa.PrivateKey, domain spiffeid.TrustDomain) (*x509svid.SVID, *x509bundle.Bundle, error) {
	bundle := x509bundle.New(domain)
	for _, der := range issued.GetAuthorities() {
		authority, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, nil, err
		}
		bundle.AddX509Authority(authority)
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, nil, err
	}
	svid, err := x509svid.ParseRaw(issued.GetCertificate(), der)
	if err == nil {
		_, _, err = x509svid.Verify(svid.Certificates, bundle)
	}
	return svid, bundle, err
}

// sleep waits for pause and returns true, or returns false as soon as ctx ends.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(pause):
		return true
	}
}
