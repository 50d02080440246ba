package state

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestAFailedChangeWritesNothing(t *testing.T) {
	const words Table[*wrapperspb.StringValue] = "words"
	file := testkit.Must(Open(t.TempDir(), "test", "a"))
	defer file.Close()
	testkit.WantError(t, file.Change(t.Context(), func(tx Tx) error {
		return errors.Join(words.Put(tx, "k", wrapperspb.String("v")), errors.New("second thoughts"))
	}), "second thoughts")
	if got := testkit.Must(words.Get(file.Now(), "k")); got != nil {
		t.Errorf("got %v", got)
	}
}

func TestWhatIsNotOpened(t *testing.T) {
	dir := t.TempDir()
	file := testkit.Must(Open(dir, "test", "a"))
	refused := func(name, site, words string) {
		t.Helper()
		_, err := Open(dir, name, site)
		testkit.WantError(t, err, words)
	}
	refused("test", "a", "in use by another agent")
	file.Close()
	refused("test", "b", `belongs to site "a"`)

	file = testkit.Must(Open(dir, "test", "a"))
	testkit.Must(file.Now().Exec("PRAGMA user_version = 2"))
	file.Close()
	refused("test", "a", "version 2")

	if err := os.WriteFile(filepath.Join(dir, "other.db"), []byte("some notes of the user's, which are no database"), 0o600); err != nil {
		t.Fatal(err)
	}
	refused("other", "a", "not a database")
}
