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
	var p paths
	for range 2 {
		testkit.WantError(t, p.verify(chain, testkit.Authority(t, "a").Bundle(), now), "unknown authority")
		testkit.WantError(t, p.verify(chain, x509bundle.New(bundle.TrustDomain()), now), "unknown authority")
		testkit.WantError(t, p.verify(chain, bundle, chain[0].NotAfter.Add(time.Second)), "expired")
		testkit.WantError(t, p.verify(chain, bundle, chain[0].NotBefore.Add(-time.Second)), "not yet valid")
		if err := p.verify(chain, bundle, now); err != nil {
			t.Fatal(err)
		}
	}
}
