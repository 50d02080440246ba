package identity

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

func TestACrashWhileSavingLosesNothing(t *testing.T) {
	first, second := must(Open(t.TempDir(), "valencia")), must(Open(t.TempDir(), "valencia"))
	for moved, want := range []string{"/agent/old", "/agent/new", "/agent/new", "/agent/new"} {
		dir := t.TempDir()
		issueTo(t, dir, first, "agent/old")
		certificates, key, _ := must(second.Issue("agent/new", time.Hour)).Marshal()
		if err := stage(dir, certificates, key, must(second.Bundle().Marshal())); err != nil {
			t.Fatal(err)
		}
		for _, name := range savedFiles[:moved] {
			if err := os.Rename(filepath.Join(dir, stagingFolder, name), filepath.Join(dir, name)); err != nil {
				t.Fatal(err)
			}
		}
		if got := must(must(Load(dir)).GetX509SVID()).ID.Path(); got != want {
			t.Errorf("with %d files moved: got %s, want %s", moved, got, want)
		}
		issueTo(t, dir, first, "agent/third")
		if got := must(must(Load(dir)).GetX509SVID()).ID.Path(); got != "/agent/third" || len(must(os.ReadDir(dir))) != 3 {
			t.Errorf("with %d files moved, the next save gave %s and left %v", moved, got, must(os.ReadDir(dir)))
		}
	}
}

func TestAnExpiredIdentityIsNotReady(t *testing.T) {
	authority := must(Open(t.TempDir(), "valencia"))
	ready := func() error {
		return Ready(struct {
			*x509svid.SVID
			*x509bundle.Bundle
		}{must(authority.Issue("agent/a", time.Hour)), authority.Bundle()})
	}
	if err := ready(); err != nil {
		t.Error(err)
	}
	authority.now = func() time.Time { return time.Now().Add(-2 * time.Hour) }
	wantError(t, ready(), "agent/a expired at")
}
