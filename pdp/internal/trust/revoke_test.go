package trust

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
)

func TestAReinstatementAllowsForBackdating(t *testing.T) {
	id, at := spiffeid.RequireFromString("spiffe://a/agent/a"), time.Date(2030, 1, 1, 0, 0, 0, 5e8, time.UTC)
	s := &Site{Revoked: []Revocation{{ID: id, At: at, Reinstated: true}}}
	for name, c := range map[string]struct {
		subject, issuer string
		backdating      time.Duration
		wait            time.Duration
	}{
		"Ward":                         {"Ward", "Ward", 5 * time.Minute, time.Second},
		"SPIRE":                        {"SPIRE", "SPIFFE", 10 * time.Second, time.Second},
		"SPIRE under the name of Ward": {"SPIRE", "Ward", 10 * time.Second, time.Second},
		"SPIRE with other subjects":    {"Hospital", "Hospital", 10 * time.Second, 11 * time.Second},
		"one that does not backdate":   {"Hospital", "Hospital", 0, 11 * time.Second},
	} {
		issuedAt := func(when time.Time) *x509.Certificate {
			return &x509.Certificate{
				Subject: pkix.Name{Organization: []string{c.subject}}, Issuer: pkix.Name{Organization: []string{c.issuer}},
				NotBefore: when.Add(-c.backdating).Truncate(time.Second),
			}
		}
		before := issuedAt(at.Add(-time.Millisecond))
		from := firstGoodIssue(at, before)
		if !s.Bars(id, before) || s.Bars(id, issuedAt(from)) || from.Sub(at) > c.wait {
			t.Errorf("%s: bars the old %v, and the new %v, after a wait of %v", name, s.Bars(id, before), s.Bars(id, issuedAt(from)), from.Sub(at))
		}
	}
}
