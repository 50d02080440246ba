// Package pdptest runs a real PDP in a test's own process.
package pdptest

import (
	"cmp"
	"context"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
)

// PDP is a server on loopback.
type PDP struct {
	Address   string
	Store     store.Location
	Authority *identity.Authority
	// Agent is spiffe://SITE/agent/test, and AgentDir the folder that holds it.
	Agent    identity.Source
	AgentDir string
	// Stop ends the server before the test does.
	Stop func()
}

// Start serves a policy over mutual TLS until the test ends.
func Start(t testing.TB, policy *pdp.Policy) *PDP { return Serve(t, server.Config{Policy: policy}) }

// Serve is Start for any configuration with a Policy. The data folder is new unless one is given.
func Serve(t testing.TB, config server.Config) *PDP {
	t.Helper()
	config.Listen, config.Data = "127.0.0.1:0", cmp.Or(config.Data, t.TempDir())
	p := &PDP{Store: store.Location{Data: config.Data, Database: config.Database}, AgentDir: t.TempDir()}
	running, err := server.Start(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	p.Address, p.Authority = running.Address(), testkit.Must(identity.Open(config.Data, config.Policy.Site()))
	p.Stop = sync.OnceFunc(func() {
		if err := running.Stop(); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(p.Stop)
	p.Agent = testkit.Issue(t, p.Authority, "agent/test", p.AgentDir, time.Hour)
	return p
}

// Records returns a log's records of some kinds, or all of them if none is given.
func Records(t testing.TB, where store.Location, kinds ...audit.Kind) []*audit.Record {
	t.Helper()
	records, err := store.Records(context.Background(), where, audit.Filter{Kinds: kinds})
	if err != nil {
		t.Fatal(err)
	}
	return records
}
