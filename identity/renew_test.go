package identity

import (
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

func TestPDPSourceNamesItsHosts(t *testing.T) {
	svid := must(must(must(Open(t.TempDir(), "valencia")).PDPSource("pdp.test", "127.0.0.2", "0.0.0.0", "")).GetX509SVID())
	if svid.ID.String() != "spiffe://valencia/pdp" {
		t.Errorf("the id is %v", svid.ID)
	}
	for host, want := range map[string]bool{"localhost": true, "127.0.0.1": true, "::1": true, "pdp.test": true, "127.0.0.2": true, "0.0.0.0": false, "other.test": false} {
		if err := svid.Certificates[0].VerifyHostname(host); (err == nil) != want {
			t.Errorf("%s: %v", host, err)
		}
	}
}

func TestPDPSourceRenews(t *testing.T) {
	authority := must(Open(t.TempDir(), "valencia"))
	now := time.Now()
	authority.now = func() time.Time { return now }
	source := must(authority.PDPSource())

	for _, step := range []struct {
		name    string
		wait    time.Duration
		renewed bool
	}{
		{"early in its life", pdpLifetime / 4, false},
		{"at half of its life", pdpLifetime / 4, true},
		{"after a long sleep", 100 * pdpLifetime, true},
		{"after the clock is set back", -time.Hour, true},
		{"as the authority runs out", authorityLifetime - 101*pdpLifetime, true},
	} {
		before := must(source.GetX509SVID())
		now = now.Add(step.wait)
		after := must(source.GetX509SVID())
		if renewed := after != before; renewed != step.renewed {
			t.Errorf("%s: renewed is %t", step.name, renewed)
		}
		if _, _, err := x509svid.Verify(after.Certificates, source, x509svid.WithTime(now)); err != nil {
			t.Errorf("%s: %v", step.name, err)
		}
		if after.Certificates[0].NotAfter.After(authority.certificate.NotAfter) {
			t.Errorf("%s: it outlasts its authority", step.name)
		}
	}
}
