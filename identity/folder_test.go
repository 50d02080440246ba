package identity

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/support/files"
)

func issueTo(t *testing.T, dir string, authority *Authority, name string) {
	t.Helper()
	if err := Save(dir, must(authority.Issue(name, time.Hour)), authority.Bundle()); err != nil {
		t.Fatal(err)
	}
}

func copyFile(t *testing.T, name, from, to string) {
	t.Helper()
	if err := files.Write(filepath.Join(to, name), must(os.ReadFile(filepath.Join(from, name))), privateFile); err != nil {
		t.Fatal(err)
	}
}

func TestSavedFilesAreStandard(t *testing.T) {
	authority, dir := must(Open(t.TempDir(), "valencia")), filepath.Join(t.TempDir(), "out")
	issueTo(t, dir, authority, "agent/old")
	key := filepath.Join(dir, "svid_key.pem")
	if err := os.Chmod(key, 0o644); err != nil {
		t.Fatal(err)
	}
	issueTo(t, dir, authority, "admin/ada")

	svid := must(x509svid.Load(filepath.Join(dir, "svid.pem"), key))
	bundle := must(x509bundle.Load(authority.TrustDomain(), filepath.Join(dir, "svid_bundle.pem")))
	if id, _, err := x509svid.Verify(svid.Certificates, bundle); err != nil || id.String() != "spiffe://valencia/admin/ada" {
		t.Errorf("verified %v: %v", id, err)
	}
	wantMode(t, dir, 0o700)
	wantMode(t, key, 0o600)
	if entries := must(os.ReadDir(dir)); len(entries) != 3 {
		t.Errorf("the folder holds %v", entries)
	}
}

func TestLoadFollowsTheFiles(t *testing.T) {
	first, second := must(Open(t.TempDir(), "valencia")), must(Open(t.TempDir(), "valencia"))
	dir, next := t.TempDir(), t.TempDir()
	issueTo(t, dir, first, "agent/old")
	issueTo(t, next, second, "agent/new")
	source := must(Load(dir))
	want := func(when, path string, issuer *Authority) {
		t.Helper()
		svid, bundle := must(source.GetX509SVID()), must(source.GetX509BundleForTrustDomain(issuer.TrustDomain()))
		if svid.ID.Path() != path || !bundle.Equal(issuer.Bundle()) {
			t.Errorf("%s: got %v, want %s with its own bundle", when, svid.ID, path)
		}
	}

	copyFile(t, bundleFile, next, dir)
	want("with one file replaced", "/agent/old", first)
	copyFile(t, keyFile, next, dir)
	want("with two files replaced", "/agent/old", first)
	copyFile(t, svidFile, next, dir)
	want("with all replaced", "/agent/new", second)
	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	want("with none", "/agent/new", second)

	source.(*folder).now = func() time.Time { return time.Now().Add(2 * time.Hour) }
	_, err := source.GetX509SVID()
	wantError(t, err, "agent/new expired at")
}

func TestLoadRefusals(t *testing.T) {
	authority, other := must(Open(t.TempDir(), "valencia")), t.TempDir()
	issueTo(t, other, must(Open(t.TempDir(), "valencia")), "agent/a")
	for name, words := range map[string]string{keyFile: "does not match", bundleFile: "does not vouch"} {
		dir := t.TempDir()
		issueTo(t, dir, authority, "agent/a")
		copyFile(t, name, other, dir)
		_, err := Load(dir)
		wantError(t, err, words)
	}
	_, err := Load(t.TempDir())
	wantError(t, err, "svid.pem")

	authority.now = func() time.Time { return time.Now().Add(-2 * time.Hour) }
	issueTo(t, other, authority, "agent/a")
	_, err = Load(other)
	wantError(t, err, "issue it again")
}
