package identity

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func sharedFileOf(data string) string { return filepath.Join(data, authorityFolder, authorityFile) }

func TestASharedAuthorityIsCopiedOnceAndNeverReplaced(t *testing.T) {
	home, replica, other := t.TempDir(), t.TempDir(), t.TempDir()
	first := must(Open(home, "leeds", WithTrustDomain("leeds.example")))
	for _, file := range []string{sharedFileOf(home), sharedFileOf(home), ""} {
		copied := must(Open(replica, "leeds", WithSharedFile(file)))
		if !copied.Bundle().Equal(first.Bundle()) {
			t.Fatalf("with %q, the replica has another authority", file)
		}
		if until := must(copied.issuedUntil(copied.issuer)); !until.Equal(first.certificate.NotAfter) {
			t.Errorf("the replica cannot know what was issued elsewhere, but takes it all to end by %v", until)
		}
	}

	own := must(Open(other, "leeds"))
	_, err := Open(other, "leeds", WithSharedFile(sharedFileOf(home)))
	wantError(t, err, "has another authority")
	if !must(Open(other, "leeds")).Bundle().Equal(own.Bundle()) {
		t.Error("the folder's own authority was replaced")
	}
}

func TestASharedFileThatDoesNotFitMakesNoAuthority(t *testing.T) {
	home := t.TempDir()
	must(Open(home, "leeds"))
	good := string(must(os.ReadFile(sharedFileOf(home))))
	for want, c := range map[string]struct{ content, site, domain string }{
		"cannot read":             {site: "leeds"},
		"is no exact copy":        {content: good[:len(good)/2], site: "leeds"},
		"use a newer Ward":        {content: strings.Replace(good, `"version": 1`, `"version": 2`, 1), site: "leeds"},
		`of site "leeds"`:         {content: good, site: "york"},
		`of trust domain "leeds"`: {content: good, site: "leeds", domain: "york"},
	} {
		data, file := t.TempDir(), filepath.Join(t.TempDir(), "authority.json")
		if c.content != "" {
			if err := os.WriteFile(file, []byte(c.content), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		_, err := Open(data, c.site, WithSharedFile(file), WithTrustDomain(c.domain))
		wantError(t, err, want)
		if left := must(os.ReadDir(data)); len(left) > 0 {
			t.Errorf("%s: the data folder has %v", want, left)
		}
	}
}
