package identity

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

const day = 24 * time.Hour

var usual = Schedule{Lifetime: 90 * day, Notice: day, Overlap: day}

// replicas share a clock and a store.
type replicas struct {
	*testing.T
	now    time.Time
	shared []byte
}

func (r *replicas) open(data string) *Authority {
	authority := must(Open(data, "valencia"))
	authority.now = func() time.Time { return r.now }
	return authority
}

func copyOf(t *testing.T, data string) string {
	t.Helper()
	copied := t.TempDir()
	if err := os.CopyFS(copied, os.DirFS(data)); err != nil {
		t.Fatal(err)
	}
	return copied
}

// advance moves the clock on, and wants steps with the given words.
func (r *replicas) advance(a *Authority, by time.Duration, schedule Schedule, want ...string) {
	r.Helper()
	r.now = r.now.Add(by)
	next, steps, err := a.Advance(r.shared, schedule)
	if next != nil {
		r.shared = next
	}
	if err := errors.Join(err, a.Adopt(r.shared)); err != nil || !slices.EqualFunc(steps, want, strings.Contains) {
		r.Fatalf("got steps %q and %v, want %q", steps, err, want)
	}
}

func rotating(s Schedule) Schedule { s.Rotate = true; return s }

func TestARotationPublishesThenSignsThenRetires(t *testing.T) {
	r, data := &replicas{T: t, now: time.Now()}, t.TempDir()
	one := r.open(data)
	two := r.open(copyOf(t, data))
	pdp, first := must(one.PDPSource()), one.Bundle()
	signedByFirst := func(source x509svid.Source) bool {
		_, _, err := x509svid.Verify(must(source.GetX509SVID()).Certificates, first, x509svid.WithTime(r.now))
		return err == nil
	}
	r.advance(one, 0, usual)
	r.advance(one, 0, rotating(usual), "is published")
	r.advance(two, day-time.Minute, rotating(usual))
	if !signedByFirst(pdp) || len(must(pdp.GetX509BundleForTrustDomain(one.domain)).X509Authorities()) != 2 || !two.Bundle().Equal(one.Bundle()) {
		t.Error("during the notice, the first must sign and both be in the bundle")
	}
	// Another process issues at the second replica, a minute before the change.
	if !signedByFirst(must(r.open(filepath.Dir(two.dir)).Issue("agent/a", 10*day))) {
		t.Error("the next authority signed early")
	}
	r.advance(two, time.Minute, usual, "signs since")
	if signedByFirst(pdp) || signedByFirst(must(r.open(data).Issue("agent/a", time.Hour))) {
		t.Error("the first still signs")
	}
	r.advance(one, 10*day-2*time.Minute, usual)
	r.advance(one, 2*time.Minute, usual, "has left the bundle")
	if bundle := r.open(data).Bundle(); len(bundle.X509Authorities()) != 1 || bundle.Equal(first) {
		t.Error("the first is still in the data folder's bundle")
	}
}

func TestTheLongestOverlapOfAnyReplicaHolds(t *testing.T) {
	r := &replicas{T: t, now: time.Now()}
	a, long := r.open(t.TempDir()), usual
	long.Overlap = 3 * day
	r.advance(a, 0, long)
	r.advance(a, 0, rotating(usual), "is published")
	r.advance(a, 4*day-time.Second, usual, "signs since")
	r.advance(a, 2*time.Second, usual, "has left")
}

func TestAnAuthorityRotatesByItself(t *testing.T) {
	r := &replicas{T: t, now: time.Now()}
	a := r.open(t.TempDir())
	r.advance(a, 59*day, usual)
	r.advance(a, 2*day, usual, "is published")
	r.advance(a, 3*day, usual, "signs since", "has left")
	// No server ran until an hour before its end, and then none until long after the next one's.
	r.advance(a, 87*day-time.Hour, usual, "is published")
	r.advance(a, 31*time.Minute, usual, "signs since")
	r.advance(a, 1000*day, usual, "is published", "signs since", "has left", "has left")
	must(a.Issue("agent/a", time.Hour))
}

func TestAnAuthorityWithNoNotesStaysUntilItIsRetired(t *testing.T) {
	r := &replicas{T: t}
	a := must(Open(copyOf(t, "testdata/version1"), "fixture"))
	r.now, a.now = a.born(), func() time.Time { return r.now }
	must(a.Issue("agent/a", time.Hour))
	hasty := rotating(usual)
	hasty.Hasten = true
	r.advance(a, 0, hasty, "is published", "signs since")
	r.advance(a, 50*day, usual)
	retiring := usual
	retiring.Retire = true
	r.advance(a, 0, retiring, "retired early")
	r.advance(a, 0, retiring)
}

func TestWhatIsSharedIsSealed(t *testing.T) {
	r := &replicas{T: t, now: time.Now()}
	a := r.open(t.TempDir())
	r.advance(a, 0, rotating(usual), "is published")
	var sealed sealedKeyring
	if err := json.Unmarshal(r.shared, &sealed); err != nil {
		t.Fatal(err)
	}
	for _, g := range a.ring.Load().line {
		key := must(x509.MarshalPKCS8PrivateKey(g.key))
		if bytes.Contains(sealed.Sealed, key) || bytes.Contains(sealed.Sealed, []byte(base64.StdEncoding.EncodeToString(key))) {
			t.Error("a key is in the clear")
		}
	}
	wantError(t, r.open(t.TempDir()).Adopt(r.shared), "belongs with another")
	sealed.Sealed[40] ^= 1
	wantError(t, a.Adopt(must(json.Marshal(sealed))), "damaged")
	wantError(t, a.Adopt([]byte(`{"sealed": 1, "version": 2}`)), "use a newer Ward")

	if err := os.WriteFile(filepath.Join(a.dir, keyringFile), r.shared[:50], 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Open(filepath.Dir(a.dir), "valencia")
	wantError(t, err, "move it away")
}

func TestARestoredStoreDoesNotUndoARotation(t *testing.T) {
	r := &replicas{T: t, now: time.Now()}
	a := r.open(t.TempDir())
	behind := r.open(copyOf(t, filepath.Dir(a.dir)))
	r.advance(a, 0, usual)
	backup := r.shared
	r.advance(a, 0, rotating(usual), "is published")
	r.shared = backup
	r.advance(a, 0, usual)
	r.advance(behind, 0, usual)
	if len(behind.Generations()) != 2 {
		t.Errorf("got %+v", behind.Generations())
	}
}

// The fixture must never change: it stands for folders that are already in use.
func TestRotationFormat1StillOpens(t *testing.T) {
	a := must(Open(copyOf(t, "testdata/rotated1"), "fixture"))
	a.now = func() time.Time { return a.born().Add(2 * day) }
	all := a.Generations()
	if len(all) != 2 || !all[1].Signing || !all[0].Leaves.Equal(a.born().Add(10*day)) || !must(a.issuedUntil(a.issuer)).Equal(all[0].Leaves) {
		t.Fatalf("got %+v", all)
	}
	if err := must(a.Issue("agent/a", time.Hour)).Certificates[0].CheckSignatureFrom(all[1].Certificate); err != nil {
		t.Error(err)
	}
}
