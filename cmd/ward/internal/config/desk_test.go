package config

import (
	"os"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestVersion1(t *testing.T) {
	want := Desk{Version: 1, Site: "birmingham", PDP: "127.0.0.1:8443", YellowPages: "127.0.0.1:9443", Identity: "/var/lib/ward/clinician", Token: "a.b.c"}
	dir := t.TempDir()
	if err := want.Write(dir); err != nil {
		t.Fatal(err)
	}
	for _, from := range []string{"testdata/v1", dir} {
		if got := testkit.Must(ReadDesk(from)); got != want {
			t.Errorf("%s: got %v", from, got)
		}
	}
	for content, words := range map[string]string{`{"version": 2}`: "version 2", `{"vers`: "damaged"} {
		if err := os.WriteFile(deskPath(dir), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := ReadDesk(dir)
		testkit.WantError(t, err, words)
	}
}
