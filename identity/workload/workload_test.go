//go:build unix

package workload_test

import (
	"context"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/identity/workload"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/internal/testing/workloadapitest"
)

func issue(authority *identity.Authority, ttl time.Duration, names ...string) (svids []*x509svid.SVID) {
	for _, name := range names {
		if name == "pdp" {
			svids = append(svids, testkit.Must(testkit.Must(authority.PDPSource()).GetX509SVID()))
		} else {
			svids = append(svids, testkit.Must(authority.Issue(name, ttl)))
		}
	}
	return svids
}

func open(t *testing.T, address, name string) *workload.Source {
	t.Helper()
	source, err := workload.Open(t.Context(), address, name)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { source.Close() })
	return source
}

func has(source identity.Source, want *x509svid.SVID) func() bool {
	return func() bool {
		svid, err := source.GetX509SVID()
		return err == nil && svid.Certificates[0].Equal(want.Certificates[0])
	}
}

func TestOpenPicksOneIdentity(t *testing.T) {
	api, authority := workloadapitest.Start(t), testkit.Authority(t, "valencia")
	svids := issue(authority, time.Hour, "agent/a", "agent/ab", "admin/ada")
	api.Offer(svids, authority.Bundle())
	t.Setenv("SPIFFE_ENDPOINT_SOCKET", api.Address)
	for _, test := range []struct {
		address, name string
		want          int
	}{{api.Address, "agent/ab", 1}, {api.Socket, "spiffe://valencia/agent/a", 0}, {"", "admin/", 2}} {
		if !has(open(t, test.address, test.name), svids[test.want])() {
			t.Errorf("%+v: got another", test)
		}
	}
	for name, words := range map[string]string{"agent/": "name one", "": "offers this process", "agent": `and not "agent"`, "spiffe://leeds/agent/a": "spiffe://valencia/agent/a,"} {
		_, err := workload.Open(t.Context(), api.Address, name)
		testkit.WantError(t, err, words)
	}
}

func TestOpenSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	api := workloadapitest.Start(t)
	for address, words := range map[string]string{api.Address: "none registered", api.Address + ".absent": "nothing answers", "api.sock": "is no address"} {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		_, err := workload.Open(ctx, address, "pdp")
		cancel()
		testkit.WantError(t, err, words)
	}
}

func TestASourceFollowsTheAPI(t *testing.T) {
	t.Parallel()
	api, home, away := workloadapitest.Start(t), testkit.Authority(t, "valencia"), testkit.Authority(t, "leeds")
	first := issue(home, time.Hour, "agent/a")
	api.Offer(first, home.Bundle(), away.Bundle())
	source := open(t, api.Address, "agent/")
	if !testkit.Must(source.GetX509BundleForTrustDomain(away.TrustDomain())).Equal(away.Bundle()) {
		t.Error("the federated bundle differs")
	}

	api.Down()
	second := issue(home, time.Hour, "agent/a")
	api.Offer(second, home.Bundle())
	if !has(source, first[0])() {
		t.Error("the identity went with the API")
	}
	api.Up()
	wardtest.Eventually(t, "the renewal", has(source, second[0]))
	if _, err := source.GetX509BundleForTrustDomain(away.TrustDomain()); err == nil {
		t.Error("a withdrawn bundle stays")
	}

	for what, offer := range map[string][]*x509svid.SVID{"another name": issue(home, time.Hour, "agent/b"), "withdrawal": nil, "expiry": issue(home, time.Second, "agent/a")} {
		api.Offer(offer, home.Bundle())
		wardtest.Eventually(t, what, func() bool { return identity.Ready(source) != nil })
		api.Offer(second, home.Bundle())
		wardtest.Eventually(t, "recovery from "+what, has(source, second[0]))
	}
	source.Close()
	testkit.WantError(t, identity.Ready(source), "closed")
}
