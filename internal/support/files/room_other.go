//go:build !linux && !darwin && !freebsd && !windows

package files

import "errors"

// Room cannot measure a disk on this system.
func Room(string) (size, free uint64, _ error) { return 0, 0, errors.ErrUnsupported }
