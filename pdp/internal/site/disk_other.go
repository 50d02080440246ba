//go:build !linux && !darwin && !freebsd && !windows

package site

import "errors"

// measureDisk cannot measure a disk on this system.
func measureDisk(string) (size, free uint64, _ error) { return 0, 0, errors.ErrUnsupported }
