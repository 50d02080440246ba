package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/logfile"
	"github.com/wardpolicy/ward/internal/support/files"
)

// recover finds the log's head, and cuts off a write that a crash tore. It refuses
// a log that does not reach its checkpoint: carrying on would sign the loss away.
func (l *fileLog) recover() (mended string, err error) {
	paths, firsts, err := l.numbered(segmentSuffix)
	if err != nil {
		return "", err
	}
	note, err := readIfPresent(l.checkpointPath())
	l.path = l.segmentPath(1)
	switch {
	case err != nil:
		return "", err
	case note == nil && len(paths) == 0:
		return "", l.Checkpoint(context.Background(), audit.Head{})
	case note == nil:
		return "", l.damaged(fmt.Errorf("%s is missing", l.checkpointPath()))
	}
	checkpoint, err := audit.OpenCheckpoint(note, []string{l.key.Public})
	if err == nil && checkpoint.Seal {
		err = errors.New("it is an old segment's")
	}
	if err != nil {
		return "", l.damaged(fmt.Errorf("%s: %w", l.checkpointPath(), err))
	}
	// Only the segments from the checkpoint's on are read; verifying reads the rest.
	start, _ := slices.BinarySearch(firsts, checkpoint.Seq+1)
	scan := &tailScan{signed: checkpoint.Head, reached: checkpoint.Seq == 0}
	for i := max(start-1, 0); i < len(paths); i++ {
		l.path, scan.size, scan.isLast = paths[i], 0, i == len(paths)-1
		if err := logfile.ReadSegment(l.path, scan.visit); err != nil && err != errTorn {
			return "", l.damaged(err)
		}
	}
	if !scan.reached {
		return "", l.damaged(fmt.Errorf("the log lacks record %d, which its checkpoint has signed", checkpoint.Seq))
	}
	l.head, l.size, l.unfinished = scan.head, scan.size, true
	if mended, err = l.setAsideTail(); err != nil {
		return "", err
	}
	return mended, l.reopen()
}

func (l *fileLog) damaged(cause error) error {
	if errors.Is(cause, audit.ErrNewerFormat) {
		return cause
	}
	return fmt.Errorf("the audit log is damaged: %w\n"+
		`"ward audit verify" says more; restore the log from a backup, or move %s away, as evidence, to begin a new one`, cause, l.dir())
}

var errTorn = errors.New("torn")

// tailScan finds the signed record, and follows the chain from there.
type tailScan struct {
	signed, head    audit.Head
	reached, isLast bool
	// size is the length of the segment's good lines.
	size int64
}

func (s *tailScan) visit(line audit.Line, whole bool) error {
	// A power cut can also leave a hole of zeros in a write that was never synced.
	if s.isLast && (!whole || s.reached && bytes.IndexByte(line.Bytes, 0) >= 0) {
		return errTorn
	}
	if s.reached {
		next, err := s.head.Follow(line.Bytes)
		if err != nil {
			return fmt.Errorf("%s: %w", line.Place(), err)
		}
		s.head = next
	} else if head, _ := audit.HeadOf(line.Bytes); head == s.signed {
		s.head, s.reached = head, true
	}
	s.size += int64(len(line.Bytes)) + 1
	return nil
}

// setAsideTail keeps the bytes that are about to be cut, in case anyone asks.
func (l *fileLog) setAsideTail() (description string, err error) {
	content, err := os.ReadFile(l.path)
	if err != nil || int64(len(content)) <= l.size {
		return "", nil // A segment that cannot be read fails when it is opened.
	}
	torn := content[l.size:]
	kept := fmt.Sprintf("%s.torn-%s", l.path, audit.NewID())
	if err := files.Write(kept, torn, 0o600); err != nil {
		return "", err
	}
	return fmt.Sprintf("cut %d bytes of an unfinished write from after record %d; they are kept in %s", len(torn), l.head.Seq, kept), nil
}
