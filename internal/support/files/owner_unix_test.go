//go:build unix

package files

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestRootLeavesAFileToItsOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give a file away")
	}
	dir := t.TempDir()
	old, fresh := filepath.Join(dir, "old"), filepath.Join(dir, "new")
	if err := errors.Join(os.WriteFile(old, nil, 0o600), os.Chown(old, 4001, 4001), os.Chown(dir, 4002, 4002)); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]uint32{old: 4001, fresh: 4002} {
		err := Write(path, []byte("x"), 0o600)
		if info, _ := os.Stat(path); err != nil || info.Sys().(*syscall.Stat_t).Uid != want {
			t.Errorf("%s: %v, want owner %d", path, err, want)
		}
	}
}
