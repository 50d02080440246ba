//go:build unix

package files

import (
	"os"
	"path/filepath"
	"syscall"
)

// HandOver gives a file that root has made to the owner of path, or if there is none to
// that of its folder. Otherwise an edit under sudo would lock a server out of its own file.
func HandOver(made, path string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(path)
	if err != nil {
		info, err = os.Stat(filepath.Dir(path))
	}
	if err != nil {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 && owner.Gid == 0 {
		return nil
	}
	return os.Lchown(made, int(owner.Uid), int(owner.Gid))
}
