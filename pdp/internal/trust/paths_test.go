package trust

import (
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestAKnownChainStillNeedsItsDatesAndItsAuthority(t *testing.T) {
	authority := testkit.Authority(t, "a")
	chain, bundle, now := testkit.Must(authority.Issue("agent/a", time.Hour)).Certificates, authority.Bundle(), time.Now()
	var r Registry
	for range 2 {
		testkit.WantError(t, r.verifyChain(chain, testkit.Authority(t, "a").Bundle(), now), "unknown authority")
		testkit.WantError(t, r.verifyChain(chain, x509bundle.New(bundle.TrustDomain()), now), "unknown authority")
		testkit.WantError(t, r.verifyChain(chain, bundle, chain[0].NotAfter.Add(time.Second)), "expired")
		testkit.WantError(t, r.verifyChain(chain, bundle, chain[0].NotBefore.Add(-time.Second)), "not yet valid")
		if err := r.verifyChain(chain, bundle, now); err != nil {
			t.Fatal(err)
		}
	}
}
