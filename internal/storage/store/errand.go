package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

// Only the holder of a data folder's lock writes to its log. So an archiver leaves an errand in
// the folder for the server, or runs the errand itself if it can take the lock.
const (
	errandVersion = 1
	errandFile    = "errand.json"
	// errandLock is held by whoever reads, runs or withdraws the errand.
	errandLock     = "errand.lock"
	errandPoll     = 100 * time.Millisecond
	errandPatience = time.Minute
	lockPoll       = 20 * time.Millisecond
)

// errand asks for a record to be appended and its cut put in force, or else for the open segment to be closed.
type errand struct {
	Version int           `json:"version"`
	Record  *audit.Record `json:"record,omitempty"`
	// Until keeps a server from running what a killed archiver left long ago.
	Until time.Time `json:"until"`

	Done    bool   `json:"done,omitempty"`
	Failure string `json:"failure,omitempty"`
}

func (f dataFiles) errandPath() string { return filepath.Join(f.data, errandFile) }

// lockFile waits for a lock until ctx ends. The system releases it if the process dies.
func lockFile(ctx context.Context, path string) (unlock func() error, _ error) {
	_, missing := os.Stat(path)
	lock := flock.New(path)
	if _, err := lock.TryLockContext(ctx, lockPoll); err != nil {
		return nil, err
	}
	if missing != nil {
		if err := files.HandOver(path, filepath.Dir(path)); err != nil {
			return nil, errors.Join(err, lock.Unlock())
		}
	}
	return lock.Unlock, nil
}

func (f dataFiles) withErrandLock(ctx context.Context, work func() error) error {
	unlock, err := lockFile(ctx, filepath.Join(f.data, errandLock))
	if err != nil {
		return err
	}
	return errors.Join(work(), unlock())
}

// readErrand returns nil if there is none.
func (f dataFiles) readErrand() (e *errand, _ error) {
	content, err := readIfPresent(f.errandPath())
	if content == nil || err != nil {
		return nil, err
	}
	return e, json.Unmarshal(content, &e)
}

// withdrawErrand returns once no errand is under way, and none can start.
func (f dataFiles) withdrawErrand(ctx context.Context) error {
	return f.withErrandLock(ctx, func() error { return removeIfPresent(f.errandPath()) })
}

func removeIfPresent(paths ...string) error {
	for _, path := range paths {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// serveErrands runs archivers' errands until it is stopped.
func (l *fileLog) serveErrands() (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for pause(ctx, errandPoll) {
			if _, err := os.Stat(l.errandPath()); err == nil {
				// An archiver that gets no answer says so.
				_ = l.withErrandLock(ctx, func() error { return l.answerErrand(ctx) })
			}
		}
	}()
	return func() error {
		cancel()
		select {
		case <-stopped:
		case <-time.After(audit.DefaultPatience): // The disk has stalled.
		}
		return nil
	}
}

// pause returns false if ctx ends first.
func pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(length):
		return true
	}
}

func (l *fileLog) answerErrand(ctx context.Context) error {
	e, err := l.readErrand()
	if err != nil || e == nil || e.Done || time.Now().After(e.Until) {
		return err
	}
	// If the answer cannot be written, as on a full disk, the errand must not be run again and again.
	if err := os.Remove(l.errandPath()); err != nil {
		return err
	}
	if err := l.runErrand(ctx, e); err != nil {
		e.Failure = err.Error()
	}
	e.Done = true
	return files.WriteJSON(l.errandPath(), e)
}

func (l *fileLog) runErrand(ctx context.Context, e *errand) error {
	switch {
	case e.Version > errandVersion:
		return fmt.Errorf("the server cannot read %s: %w", l.errandPath(), audit.ErrNewerFormat)
	case e.Record == nil:
		return l.closeSegment()
	case e.Record.Cut == nil || e.Record.Kind != audit.KindLogArchived && e.Record.Kind != audit.KindLogExpired:
		return errors.New("an errand's record must be of an archiving or an expiry")
	}
	head, err := appendRecord(ctx, l, e.Record)
	if err != nil {
		return err
	}
	// A restart looks for the record of the newest checkpoint, so that must be one that stays.
	if err := l.Checkpoint(ctx, head); err != nil {
		return err
	}
	return files.Write(l.cutPath(), l.signCut(head, *e.Record.Cut), 0o600)
}

func appendRecord(ctx context.Context, log audit.Backend, record *audit.Record) (audit.Head, error) {
	body, err := record.Encode()
	if err != nil {
		return audit.Head{}, err
	}
	return log.Append(ctx, []audit.Body{body})
}

// send has an errand run, whether or not a server runs, starts or stops meanwhile.
func (l liveFiles) send(ctx context.Context, record *audit.Record) error {
	defer l.withdrawErrand(context.WithoutCancel(ctx))
	e := &errand{Version: errandVersion, Record: record, Until: time.Now().Add(errandPatience)}
	for {
		err := l.withErrandLock(ctx, func() error { return l.advance(ctx, e) })
		switch {
		case err != nil:
			return err
		case e.Failure != "":
			return errors.New("the server cannot write to the audit log: " + e.Failure)
		case e.Done:
			return nil
		case time.Now().After(e.Until):
			return fmt.Errorf("the server of %q does not answer: it is stalled, or of a release that cannot archive; upgrade it, or stop it, and run this again", l.data)
		case !pause(ctx, lockPoll):
			return ctx.Err()
		}
	}
}

// advance takes the server's answer to an errand, runs it if there is no server, or leaves it for the server.
func (l liveFiles) advance(ctx context.Context, e *errand) error {
	left, err := l.readErrand()
	if err != nil {
		return err
	}
	if left != nil && left.Done {
		*e = *left
		return nil
	}
	lock := flock.New(filepath.Join(l.data, dataLock))
	alone, err := lock.TryLock()
	switch {
	case err != nil:
		return err
	case alone:
		e.Done = true
		return errors.Join(removeIfPresent(l.errandPath()), l.runAlone(ctx, e), lock.Unlock())
	case left == nil:
		return files.WriteJSON(l.errandPath(), e)
	}
	return nil
}

// runAlone needs the data folder's lock.
func (l liveFiles) runAlone(ctx context.Context, e *errand) error {
	log := &fileLog{dataFiles: l.dataFiles, signer: l.signer, segmentBytes: segmentBytes}
	defer log.close()
	mended, err := log.recover()
	if err == nil && mended != "" {
		_, err = appendRecord(ctx, log, &audit.Record{ID: audit.NewID(), Time: time.Now().UTC(), Kind: audit.KindLogMended, Detail: mended})
	}
	if err != nil {
		return err
	}
	return log.runErrand(ctx, e)
}
