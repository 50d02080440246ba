package livepolicy

import (
	"crypto/sha256"
	"io"
	"os"
	"time"
)

// stamp differs whenever a file has been written or replaced. A program can
// restore a file's modification time, but not its change time.
type stamp struct {
	device, inode     uint64
	size              int64
	modified, changed int64
	// digest is set only where the times are too coarse to tell two writes apart.
	digest [sha256.Size]byte
}

// coarsestTick is the precision of FAT's times.
const coarsestTick = 2 * time.Second

func (s stamp) isCoarse() bool { return s.changed%int64(time.Second) == 0 }

// latestChange returns the latest instant that the change time can stand for.
func (s stamp) latestChange() time.Time {
	if s.isCoarse() {
		return time.Unix(0, s.changed).Add(coarsestTick)
	}
	return time.Unix(0, s.changed)
}

// stampTable is stampFile for a path that no scan has found to be a regular file.
func stampTable(path string) (stamp, error) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return stamp{}, err
	}
	return stampFile(path)
}

func stampFile(path string) (stamp, error) {
	s, err := stat(path)
	if err != nil || !s.isCoarse() {
		return s, err
	}
	file, err := os.Open(path)
	if err != nil {
		return s, err
	}
	defer file.Close()
	digest := sha256.New()
	_, err = io.Copy(digest, file)
	digest.Sum(s.digest[:0])
	return s, err
}
