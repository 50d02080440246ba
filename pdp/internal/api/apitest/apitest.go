// Package apitest serves a site for the tests that need its parts. Other tests use pdptest.
package apitest

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/pdp/internal/trust"
	"github.com/wardpolicy/ward/spec/access"
)

// Site is a PDP on loopback, with its bundle endpoint.
type Site struct {
	*site.Site
	Trust     *trust.Registry
	Authority *identity.Authority
	// Source is the PDP's identity.
	Source          identity.Source
	Address, Public string
	// Stop ends the server before the test does.
	Stop func()
}

// Start serves a site until the test ends. Each of add may add to the server's
// configuration before it listens.
func Start(t testing.TB, config site.Config, add ...func(*Site, *api.Config)) *Site {
	t.Helper()
	if config.Data == "" {
		config.Data = t.TempDir()
	}
	s := &Site{Authority: testkit.Must(identity.Open(config.Data, config.Policy.Site())), Site: sitetest.Open(t, config)}
	s.Source = testkit.Must(s.Authority.PDPSource())
	s.Trust = testkit.Must(trust.New(s.Site, s.Source, config.Log))
	serving := api.Config{Site: s.Site, Identity: s.Source, Address: "127.0.0.1:0", PublicAddress: "127.0.0.1:0", Log: config.Log}
	s.Trust.Mount(&serving, time.Second)
	for _, apply := range add {
		apply(s, &serving)
	}
	listening := testkit.Must(api.Listen(serving))
	s.Address, s.Public = listening.Address(), listening.PublicAddress()
	s.Stop = run(t, listening, func(ctx context.Context) { s.Trust.Follow(ctx, time.Second) })
	return s
}

// Admission is what another site's admin would say of this one.
func (s *Site) Admission(facts access.Attributes) trust.Admission {
	bundle := testkit.Must(s.Source.GetX509BundleForTrustDomain(s.Authority.TrustDomain()))
	return trust.Admission{Site: s.Policy().Site(), URL: s.Public, Fingerprint: trust.Fingerprint(bundle), Facts: facts}
}

// Admit makes this site trust another.
func (s *Site) Admit(t testing.TB, other *Site, facts access.Attributes) {
	t.Helper()
	if err := s.Trust.Add(context.Background(), "", other.Admission(facts)); err != nil {
		t.Fatal(err)
	}
}

// Issue returns an identity such as "agent/records", which lasts an hour.
func (s *Site) Issue(t testing.TB, name string) identity.Source {
	return testkit.Issue(t, s.Authority, name, t.TempDir(), time.Hour)
}

// Serve runs a server of any configuration on a free loopback port.
func Serve(t testing.TB, config api.Config) (address string, stop func()) {
	config.Address = "127.0.0.1:0"
	listening := testkit.Must(api.Listen(config))
	return listening.Address(), run(t, listening, func(context.Context) {})
}

// run serves, with other work beside, until stop is called or the test ends.
func run(t testing.TB, server *api.Server, beside func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { beside(ctx) })
	running.Go(func() {
		if err := server.Serve(ctx); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}
