package identity

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got error %v, want one with %q", err, words)
	}
}

func TestOpenKeepsOneAuthority(t *testing.T) {
	data := filepath.Join(t.TempDir(), "new", "data")
	first, second := must(Open(data, "valencia")), must(Open(data, "valencia"))
	if !first.Bundle().Equal(second.Bundle()) || first.TrustDomain().Name() != "valencia" {
		t.Errorf("opened %v and then %v", first.certificate.Subject, second.certificate.Subject)
	}
	wantMode(t, data, 0o700)
	wantMode(t, filepath.Join(data, authorityFolder), 0o700)
	wantMode(t, filepath.Join(data, authorityFolder, authorityFile), 0o600)
}

func wantMode(t *testing.T, path string, want fs.FileMode) {
	t.Helper()
	if got := must(os.Stat(path)).Mode().Perm(); got != want && runtime.GOOS != "windows" {
		t.Errorf("%s has mode %v, want %v", path, got, want)
	}
}

func TestRacingProcessesShareOneAuthority(t *testing.T) {
	const variable = "WARD_TEST_DATA"
	if data := os.Getenv(variable); data != "" {
		os.Stdin.Read(make([]byte, 1)) // Every racer starts when its input is closed.
		fmt.Println(must(Open(data, "valencia")).certificate.Subject)
		return
	}

	data := filepath.Join(t.TempDir(), "data")
	gate, start, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer gate.Close()
	var racers []*exec.Cmd
	for range 8 {
		racer := exec.CommandContext(t.Context(), must(os.Executable()), "-test.run=^"+t.Name()+"$")
		racer.Env, racer.Stdin, racer.Stdout = append(os.Environ(), variable+"="+data), gate, new(bytes.Buffer)
		if err := racer.Start(); err != nil {
			t.Fatal(err)
		}
		racers = append(racers, racer)
	}
	start.Close()
	for _, racer := range racers {
		err := racer.Wait()
		if want := must(Open(data, "valencia")).certificate.Subject.String(); err != nil || !strings.Contains(fmt.Sprint(racer.Stdout), want) {
			t.Errorf("a racer ended with %v and had %s, want %s", err, racer.Stdout, want)
		}
	}
	if entries := must(os.ReadDir(data)); len(entries) != 1 {
		t.Errorf("the racers left %v", entries)
	}
}

func TestLosingTheRaceKeepsTheWinner(t *testing.T) {
	data := t.TempDir()
	winner := must(Open(data, "valencia"))
	if err := create(filepath.Join(data, authorityFolder), "valencia", "valencia"); err != nil {
		t.Fatal(err)
	}
	if !must(Open(data, "valencia")).Bundle().Equal(winner.Bundle()) {
		t.Error("the loser replaced the authority")
	}
}

func TestOpenRefusesAnotherSitesFolder(t *testing.T) {
	data := t.TempDir()
	must(Open(data, "valencia", WithTrustDomain("valencia.example")))
	_, err := Open(data, "barcelona")
	wantError(t, err, `belongs to site "valencia"`)
	_, err = Open(data, "valencia", WithTrustDomain("valencia"))
	wantError(t, err, `belongs to trust domain "valencia.example"`)
	if got := must(Open(data, "valencia")).TrustDomain().Name(); got != "valencia.example" {
		t.Errorf("the default domain is %q, want the stored one", got)
	}
}

func TestOpenRefusesAnInvalidDomain(t *testing.T) {
	for _, site := range []string{"St Mary", "València", "Leeds", "a..b", ".a", "a.", "spiffe://a", strings.Repeat("a", 256)} {
		data := filepath.Join(t.TempDir(), "data")
		if _, err := Open(data, site); !errors.Is(err, ErrTrustDomain) {
			t.Errorf("%q: got %v", site, err)
		}
		if _, err := os.Stat(data); err == nil {
			t.Errorf("%q: the refusal left a folder", site)
		}
		must(must(Open(data, site, WithTrustDomain("st_mary-1.example"))).Issue("agent/a", time.Hour))
	}
}

func TestDamageIsReportedAndLeftAlone(t *testing.T) {
	stored := func(data string) (s storedAuthority) {
		must(Open(data, "valencia"))
		if err := json.Unmarshal(must(os.ReadFile(filepath.Join(data, authorityFolder, authorityFile))), &s); err != nil {
			t.Fatal(err)
		}
		return s
	}
	good, other := stored(t.TempDir()), stored(t.TempDir())
	edited := func(edit func(*storedAuthority)) []byte {
		s := good
		edit(&s)
		return must(json.Marshal(s))
	}
	for name, test := range map[string]struct {
		content []byte
		want    string
	}{
		"missing":        {nil, "damaged"},
		"empty":          {[]byte{}, "damaged"},
		"cut short":      {must(json.Marshal(good))[:200], "damaged"},
		"no version":     {edited(func(s *storedAuthority) { s.Version = 0 }), "damaged"},
		"another key":    {edited(func(s *storedAuthority) { s.Key = other.Key }), "damaged"},
		"no certificate": {edited(func(s *storedAuthority) { s.Certificate = "" }), "damaged"},
		"another domain": {edited(func(s *storedAuthority) { s.TrustDomain = "leeds" }), "damaged"},
		"newer":          {[]byte(`{"version": 2, "key": []}`), "use a newer Ward"},
	} {
		t.Run(name, func(t *testing.T) {
			data := t.TempDir()
			path := filepath.Join(data, authorityFolder, authorityFile)
			err := os.Mkdir(filepath.Dir(path), 0o700)
			if test.content != nil {
				err = errors.Join(err, os.WriteFile(path, test.content, 0o600))
			}
			if err != nil {
				t.Fatal(err)
			}
			_, err = Open(data, "valencia")
			wantError(t, err, test.want)
			if after, _ := os.ReadFile(path); !bytes.Equal(after, test.content) {
				t.Error("the file was changed")
			}
		})
	}
}

// The fixture must never change: it stands for folders that are already in use.
func TestFormatVersion1StillOpens(t *testing.T) {
	authority := must(Open(filepath.Join("testdata", "version1"), "fixture"))
	then := authority.certificate.NotBefore.Add(time.Hour)
	authority.now = func() time.Time { return then }
	svid := must(authority.Issue("agent/records", time.Hour))
	id, _, err := x509svid.Verify(svid.Certificates, authority.Bundle(), x509svid.WithTime(then))
	if err != nil || id.String() != "spiffe://fixture.test/agent/records" {
		t.Errorf("issued %v: %v", id, err)
	}
}

func TestIssueRefusals(t *testing.T) {
	authority := must(Open(t.TempDir(), "valencia"))
	for _, name := range []string{"", "pdp", "records", "agent", "agent/", "/agent/a", "agent/a/b", "agent/..", "Agent/a", "agent/núria", "agent/a b", "user/a"} {
		_, err := authority.Issue(name, time.Hour)
		wantError(t, err, "agent/NAME or admin/NAME")
	}
	_, err := authority.Issue("agent/"+strings.Repeat("a", maxIDBytes), time.Hour)
	wantError(t, err, "the limit is")
	_, err = authority.Issue("agent/a", 0)
	wantError(t, err, "too short")
	_, err = authority.Issue("agent/a", 2*authorityLifetime)
	wantError(t, err, "outlasts")

	authority.now = func() time.Time { return authority.certificate.NotAfter.Add(time.Second) }
	_, err = authority.Issue("agent/a", time.Hour)
	wantError(t, err, "authority expired")
	_, err = authority.PDPSource()
	wantError(t, err, "authority expired")
}

func TestRoleOf(t *testing.T) {
	for path, want := range map[string]Role{"/agent/a": RoleAgent, "/admin/A.b_c-1": RoleAdmin, "": "", "/pdp": "", "/agent": "", "/agent/a/b": "", "/agents/a": ""} {
		if got, ok := RoleOf(spiffeid.RequireFromString("spiffe://valencia" + path)); got != want || ok != (want != "") {
			t.Errorf("%q: got %q, %t", path, got, ok)
		}
	}
}
