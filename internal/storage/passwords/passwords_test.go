package passwords

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/testkit"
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
		stored := testkit.Must(Read(saved(t, content))).entries["núria@barcelona"]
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
	if content := string(testkit.Must(os.ReadFile(path))); !strings.HasPrefix(content, fixture()) || len(testkit.Must(Read(path)).entries) != 6 {
		t.Errorf("the file is\n%s", content)
	}
	if mode := testkit.Must(os.Stat(path)).Mode().Perm(); mode != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("its mode is %o", mode)
	}
}

func TestAnUnknownNameCostsWhatMostDo(t *testing.T) {
	dear := cost{64 << 10, 3, 4}
	if got := testkit.Must(Read(saved(t, fixture()+"a@a "+decoy(dear).String()+"\nb@a "+decoy(dear).String()))).usual; got != dear {
		t.Errorf("got %v, want %v", got, dear)
	}
}
