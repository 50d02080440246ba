package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

const segmentBytes = 64 << 20

// fileLog appends to the segments in a data folder.
type fileLog struct {
	dataFiles
	signer
	segmentBytes int64

	signing sync.Mutex
	signed  uint64

	mu sync.Mutex
	// path is the last segment, of which size bytes hold the chain up to head.
	path string
	size int64
	head audit.Head
	// file is nil until it is opened, and again after any failure.
	file   *os.File
	buffer []byte
	// unfinished is set while the file may end in a write that failed or was torn.
	unfinished bool

	// committed is path and size, for those that must not wait for a write.
	committed atomic.Pointer[segmentEnd]
}

type segmentEnd struct {
	path string
	size int64
}

func (l *fileLog) Append(_ context.Context, bodies []audit.Body) (audit.Head, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.prepare(); err != nil {
		return audit.Head{}, err
	}
	lines, head := l.buffer[:0], l.head
	for _, body := range bodies {
		lines, head = head.Extend(lines, body)
		lines = append(lines, '\n')
	}
	if cap(lines) <= 1<<20 {
		l.buffer = lines
	}
	if err := l.commit(lines); err != nil {
		// A failed fsync may have dropped the pages, so nothing of this write is kept.
		// If cutting it off fails too, prepare cuts it before the next.
		l.unfinished = l.file.Truncate(l.size) != nil
		_ = l.closeFile()
		return audit.Head{}, err
	}
	l.size, l.head = l.size+int64(len(lines)), head
	l.committed.Store(&segmentEnd{l.path, l.size})
	return head, nil
}

func (l *fileLog) commit(lines []byte) error {
	if _, err := l.file.WriteAt(lines, l.size); err != nil {
		return err
	}
	return l.file.Sync()
}

// prepare leaves the last segment open, and ending at the head.
func (l *fileLog) prepare() error {
	if l.file != nil && !l.isInPlace() {
		_ = l.closeFile() // All that it holds is on disk.
	}
	if l.file == nil {
		if err := l.reopen(); err != nil {
			return err
		}
	}
	if l.size < l.segmentBytes {
		return nil
	}
	return l.startSegment()
}

// closeSegment starts a new segment, unless the last is empty.
func (l *fileLog) closeSegment() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.prepare(); err != nil || l.size == 0 {
		return err
	}
	return l.startSegment()
}

func (l *fileLog) startSegment() error {
	if err := files.Write(sealOf(l.path), l.seal(l.head), 0o600); err != nil {
		return err
	}
	_ = l.closeFile()
	l.path, l.size = l.segmentPath(l.head.Seq+1), 0
	return l.reopen()
}

// isInPlace notices a segment that was deleted, replaced or cut while it was open:
// records written to it would be on no disk that anyone can read.
func (l *fileLog) isInPlace() bool {
	named, err := os.Stat(l.path)
	open, openErr := l.file.Stat()
	return err == nil && openErr == nil && os.SameFile(named, open) && open.Size() == l.size
}

func (l *fileLog) reopen() error {
	flags := os.O_WRONLY
	if l.size == 0 {
		flags |= os.O_CREATE
	}
	file, err := os.OpenFile(l.path, flags, 0o600)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil && (info.Size() < l.size || info.Size() > l.size && !l.unfinished) {
		err = fmt.Errorf("%s has been changed by something else; restore it", l.path)
	}
	if err == nil && l.size == 0 {
		err = files.HandOver(l.path, l.dir()) // An archiver may run as root.
	}
	if err == nil {
		// The sync also covers records that a killed server wrote and never synced.
		err = errors.Join(file.Truncate(l.size), file.Sync(), files.SyncFolder(l.dir()))
	}
	if err != nil {
		file.Close()
		return err
	}
	l.file, l.unfinished = file, false
	l.committed.Store(&segmentEnd{l.path, l.size})
	return nil
}

func (l *fileLog) closeFile() (err error) {
	if l.file != nil {
		err, l.file = l.file.Close(), nil
	}
	return err
}

// close does not wait for a write that has stalled.
func (l *fileLog) close() error {
	if !l.mu.TryLock() {
		return nil
	}
	defer l.mu.Unlock()
	return l.closeFile()
}

// Checkpoint never goes back, though an errand and the server both call it.
func (l *fileLog) Checkpoint(_ context.Context, head audit.Head) error {
	l.signing.Lock()
	defer l.signing.Unlock()
	if head.Seq < l.signed {
		return nil
	}
	err := files.Write(l.checkpointPath(), l.sign(head), 0o600)
	if err == nil {
		l.signed = head.Seq
	}
	return err
}
