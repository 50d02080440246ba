package passwords

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/audit"
	"github.com/wardpolicy/ward/internal/site"
	"github.com/wardpolicy/ward/internal/site/sitetest"
	"github.com/wardpolicy/ward/internal/store"
	"github.com/wardpolicy/ward/internal/testkit"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/pdp"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

const password = "correct horse"

func fixture() string { return string(testkit.Must(os.ReadFile("testdata/version1"))) }

func saved(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "passwords")
	check(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestVersion1OpensHoweverItIsSaved(t *testing.T) {
	for _, content := range []string{
		fixture(), strings.TrimSpace(fixture()), strings.ReplaceAll(fixture(), "\n", " \r\n"), strings.ReplaceAll(fixture(), "ú", "u\u0301"),
		string(text.UTF8WithMark.Encode(fixture())), string(text.UTF16LittleEndian.Encode(fixture())),
	} {
		stored := testkit.Must(read(saved(t, content))).entries["núria@barcelona"]
		if !stored.matches(password) || stored.matches(password+" ") {
			t.Errorf("the password is lost in %q", content)
		}
	}
}

func TestADamagedFileIsNamedAndLeftAlone(t *testing.T) {
	line := fixture()[strings.Index(fixture(), "núria"):]
	for content, why := range map[string]string{
		strings.Replace(fixture(), "passwords 1", "passwords 2", 1): "newer Ward",
		fixture() + line:                                        ":4: this id is on line 3 too",
		fixture() + "ada@a hunter2":                             ":4: the hash is not",
		strings.Replace(fixture(), "ú", "\xfa", 1):              ":3: the line is not UTF-8",
		fixture() + "hunter2":                                   ":4: a line is",
		strings.Replace(fixture(), "argon2id", "argon2i", 1):    "the hash is not",
		strings.Replace(fixture(), "m=19456", "m=999999999", 1): "over the limit",
		strings.Replace(fixture(), "t=2", "t=0", 1):             "too low",
		fixture()[:strings.LastIndex(fixture(), "$")+1]:         "a key of 16",
	} {
		path := saved(t, content)
		err := Set(t.Context(), path, "ben@a", password)
		if testkit.WantError(t, err, why); strings.Contains(fmt.Sprint(err), "hunter2") || string(testkit.Must(os.ReadFile(path))) != content {
			t.Errorf("the file was quoted or changed: %v", err)
		}
	}
}

func TestEditsLoseNothing(t *testing.T) {
	path := saved(t, fixture())
	var editing sync.WaitGroup
	for i := range 6 {
		editing.Go(func() {
			if err := Set(t.Context(), path, fmt.Sprintf("dr %d@a", i), password); err != nil {
				t.Error(err)
			}
		})
	}
	editing.Wait()
	check(t, Remove(t.Context(), path, "dr 3@a"))
	testkit.WantError(t, Remove(t.Context(), path, "dr 3@a"), "has no password")
	testkit.WantError(t, Set(t.Context(), path, "ada@a", "short"), "at least 8")
	for _, id := range []string{"ada", "a@b@c", "#ada@a", "x\nada@a", " ada@a", "\xff@a"} {
		testkit.WantError(t, Set(t.Context(), path, id, password), "not a person's id")
	}
	if content := string(testkit.Must(os.ReadFile(path))); !strings.HasPrefix(content, fixture()) || len(testkit.Must(read(path)).entries) != 6 {
		t.Errorf("the file is\n%s", content)
	}
	if mode := testkit.Must(os.Stat(path)).Mode().Perm(); mode != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("its mode is %o", mode)
	}
}

func TestAnUnknownNameCostsWhatMostDo(t *testing.T) {
	dear := cost{64 << 10, 3, 4}
	if got := testkit.Must(read(saved(t, fixture()+"a@a "+decoy(dear).String()+"\nb@a "+decoy(dear).String()))).usual; got != dear {
		t.Errorf("got %v, want %v", got, dear)
	}
}

func open(t *testing.T, path string) (*Module, store.Location) {
	where := store.Location{Data: t.TempDir()}
	own := sitetest.Open(t, site.Config{Location: where, Policy: testkit.Must(pdp.Load("../../examples/sites/policy", "barcelona"))})
	return testkit.Must(Open(path, own, slog.New(slog.DiscardHandler))), where
}

func TestACrowdIsRefusedAndLosesNoAttempts(t *testing.T) {
	m, _ := open(t, saved(t, fixture()))
	for range maxWaiting {
		m.waiting <- struct{}{}
	}
	request := &wardv1.SignInRequest{User: "núria", Password: password}
	for range 2 * freeAttempts {
		_, _, err := m.Authenticate(t.Context(), request)
		testkit.WantError(t, err, "at once")
	}
	<-m.waiting
	_, _, err := m.Authenticate(t.Context(), request)
	check(t, err)
}

func TestChangesAreAudited(t *testing.T) {
	path := saved(t, fixture()+"kept@a "+decoy(defaultCost).String()+"\ngone@a "+decoy(defaultCost).String())
	m, where := open(t, path)
	follow := m.Follow(time.Hour)
	check(t, Set(t.Context(), path, "núria@barcelona", password))
	check(t, Set(t.Context(), path, "new@a", password))
	check(t, Remove(t.Context(), path, "gone@a"))
	ctx, stop := context.WithCancel(t.Context())
	stop()
	follow(ctx)
	var got []string
	for _, record := range sitetest.Records(t, where, audit.KindPasswordSet) {
		got = append(got, record.Name+" "+record.Detail)
	}
	if want := []string{"gone@a removed", "new@a added", "núria@barcelona changed"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
