//go:build unix

package livepolicy

import "golang.org/x/sys/unix"

// stat follows symbolic links.
func stat(path string) (stamp, error) {
	var s unix.Stat_t
	err := unix.Stat(path, &s)
	for err == unix.EINTR {
		err = unix.Stat(path, &s)
	}
	return stamp{device: uint64(s.Dev), inode: uint64(s.Ino), size: s.Size, modified: s.Mtim.Nano(), changed: s.Ctim.Nano()}, err
}
