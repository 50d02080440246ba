// Package servertest runs a real PDP for a test.
package servertest

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/server"
	"github.com/wardpolicy/ward/internal/site"
	"github.com/wardpolicy/ward/internal/site/sitetest"
	"github.com/wardpolicy/ward/internal/testkit"
	"github.com/wardpolicy/ward/pdp"
)

// PDP is a server on loopback, over mutual TLS.
type PDP struct {
	Address   string
	Authority *identity.Authority
	// Agent is spiffe://SITE/agent/test, and AgentDir the folder that holds it.
	Agent    identity.Source
	AgentDir string
	// Site holds the grants and the audit log.
	Site *site.Site
	// Stop ends the server before the test does.
	Stop func()
}

// Start serves a policy until the test ends.
func Start(t testing.TB, policy *pdp.Policy) *PDP {
	authority, dir := testkit.Authority(t, policy.Site()), t.TempDir()
	opened := Site(t, policy)
	address, stop := Serve(t, server.Config{Site: opened, Identity: testkit.Must(authority.PDPSource())})
	return &PDP{address, authority, testkit.Issue(t, authority, "agent/test", dir, time.Hour), dir, opened, stop}
}

// Site opens a site in a new data folder.
func Site(t testing.TB, policy *pdp.Policy) *site.Site {
	return sitetest.Open(t, site.Config{Policy: policy})
}

// Serve runs a server of any configuration on a free loopback port.
func Serve(t testing.TB, config server.Config) (address string, stop func()) {
	config.Address = "127.0.0.1:0"
	listening := testkit.Must(server.Listen(config))
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- listening.Serve(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return listening.Address(), stop
}
