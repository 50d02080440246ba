//go:build linux || darwin || freebsd

package site

import "golang.org/x/sys/unix"

// measureDisk returns the size of the disk that holds a folder, and how much of it an ordinary user may still fill.
func measureDisk(dir string) (size, free uint64, _ error) {
	var disk unix.Statfs_t
	if err := unix.Statfs(dir, &disk); err != nil {
		return 0, 0, err
	}
	return uint64(disk.Blocks) * uint64(disk.Bsize), uint64(max(disk.Bavail, 0)) * uint64(disk.Bsize), nil
}
