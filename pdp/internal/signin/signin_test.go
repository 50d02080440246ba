package signin_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
)

func TestSignInByPassword(t *testing.T) {
	a := newHospital(t, "a", store.Location{})
	a.setPassword("nu\u0301ria@a", "contrasen\u0303a")
	for _, typed := range [][2]string{{"núria", "contraseña"}, {" nu\u0301ria@a ", "contrasen\u0303a"}} {
		session := testkit.Must(a.desk.SignIn(t.Context(), typed[0], typed[1]))
		if printed := fmt.Sprintf("%v %+v", session, &session); !strings.HasPrefix(printed, "núria@a until") || strings.Contains(printed, session.Token) {
			t.Errorf("the session prints as %s", printed)
		}
	}
	want(t, a.last(audit.KindSignedIn).String(), "núria@a")

	for _, name := range []string{"núria", "ada", "nobody", "typed-my-password"} {
		if _, err := a.desk.SignIn(t.Context(), name, "a-wrong-guess"); fmt.Sprint(err) != "access denied: the name or the password is wrong" {
			t.Errorf("%s: %v", name, err)
		}
	}
	refused := a.records(audit.KindSignInRefused)
	logged := string(testkit.Must(json.Marshal(refused)))
	if len(refused) != 4 || refused[0].Name != "núria@a" || strings.Contains(logged, "typed-my") || strings.Contains(logged, "guess") {
		t.Errorf("the log has %s", logged)
	}

	for _, id := range []string{"ben@b", "left@a"} {
		a.setPassword(id, password)
		_, err := a.desk.SignIn(t.Context(), id, password)
		testkit.WantError(t, err, "is not NAME@a in the site's directory")
	}
	_, err := a.desk.SignInWithBrowser(t.Context(), func(string) { t.Error("a page was shown") })
	testkit.WantError(t, err, "with a password")
}

func TestGuessesAreLimited(t *testing.T) {
	a := newHospital(t, "a", store.Location{})
	a.setPassword("ada@a", password)
	for range 7 { // Right ones do not count.
		testkit.Must(a.desk.SignIn(t.Context(), "ada", password))
	}
	for _, names := range [][]string{{"ada", "ada@a"}, {"nobody", " nobody"}} {
		var guessing sync.WaitGroup
		var tried atomic.Int32
		for i := range 12 {
			guessing.Go(func() {
				if _, err := a.desk.SignIn(t.Context(), names[i%2], "a-wrong-guess"); strings.Contains(err.Error(), "is wrong") {
					tried.Add(1)
				}
			})
		}
		if guessing.Wait(); tried.Load() != 5 {
			t.Errorf("%s: %d guesses were tried, want 5", names[0], tried.Load())
		}
	}
	_, err := a.desk.SignIn(t.Context(), "ada", password)
	testkit.WantError(t, err, "access denied: too many attempts; try again in")
	if n := len(a.records(audit.KindSignInRefused)); n != 25 {
		t.Errorf("%d attempts were recorded, want 25", n)
	}
	a.clock.Advance(time.Minute)
	testkit.Must(a.desk.SignIn(t.Context(), "ada", password))
}

func TestASessionEnds(t *testing.T) {
	for why, end := range map[string]func(*hospital){
		"expired":                  func(a *hospital) { a.clock.Advance(8 * time.Hour) },
		"have changed":             func(a *hospital) { a.setPassword("ada@a", password) },
		"no longer has a password": func(a *hospital) { check(a.t, passwords.Remove(a.t.Context(), passwords.In(a.where.Data), "ada@a")) },
		"not in the site's directory": func(a *hospital) {
			dir := a.t.TempDir()
			check(a.t, os.CopyFS(dir, os.DirFS("testdata/policy")))
			check(a.t, os.WriteFile(filepath.Join(dir, "sites/a/people.hcl"), []byte(`user "eve@a" { roles = [] }`), 0o600))
			check(a.t, a.Install(a.t.Context(), testkit.Must(pdp.Load(dir, "a")).Compiled()))
		},
	} {
		t.Run(why, func(t *testing.T) {
			a, b, _ := network(t)
			ada := a.signIn("ada")
			want(t, get(ada, a.desk.Agent("b", records), b.url+"/who"), "200")
			end(a)
			want(t, get(ada, a.desk.Agent("b", records), b.url+"/who"), "access denied", why)
			want(t, get(ada, a.desk.Agent("a", records), a.url+"/who"), "403")
			if strings.Contains(why, "directory") { // Not even under a context that was verified before.
				testkit.WantError(t, pep.New(a.desk).Enforce(ada, read("ada@a")), why)
			}
		})
	}
}

func TestABrokenPasswordFileSignsNobodyIn(t *testing.T) {
	a := newHospital(t, "a", store.Location{})
	session, path := a.session("ada"), passwords.In(a.where.Data)
	good := testkit.Must(os.ReadFile(path))
	check(t, os.WriteFile(path, append(good, "half a line"...), 0o600))
	_, signInErr := a.desk.SignIn(t.Context(), "ada", password)
	if _, err := a.desk.ActFor(t.Context(), session.Token); !errors.Is(err, pep.ErrUnavailable) || !errors.Is(signInErr, pep.ErrUnavailable) {
		t.Errorf("got %v and %v, want unavailable", signInErr, err)
	}
	check(t, os.WriteFile(path, good, 0o600))
	testkit.Must(a.desk.ActFor(t.Context(), session.Token))
}
