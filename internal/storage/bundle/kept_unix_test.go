//go:build unix

package bundle

import (
	"os"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestAKeptFolderThatCannotBeReadCountsAsUsed(t *testing.T) {
	missing, empty, unreadable := KeptIn(t.TempDir()), Kept(t.TempDir()), KeptIn(t.TempDir())
	// A link to itself fails for root too, unlike a mode.
	testkit.Must(0, os.Symlink(string(unreadable), string(unreadable)))
	if missing.Used() || empty.Used() || !unreadable.Used() {
		t.Errorf("missing %t, empty %t, unreadable %t", missing.Used(), empty.Used(), unreadable.Used())
	}
}
