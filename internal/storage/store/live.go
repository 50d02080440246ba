package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// liveLog is what archiving and expiry need of a store. Only one is open on a log at a time.
type liveLog interface {
	liveReader
	entry(ctx context.Context, name string) ([]byte, error)
	saveEntry(ctx context.Context, name string, content []byte) error

	// prepare makes the records from before a time fit to be moved, now or by a later run.
	prepare(ctx context.Context, before time.Time) error
	// runAfter returns the last record that an archive which starts after seq may hold, or seq if
	// there can be none. If it is divisible, the archive may end sooner.
	runAfter(ctx context.Context, seq uint64) (last uint64, divisible bool, err error)
	// commitCut appends a record, and then stores the checkpoint that puts its cut in force.
	commitCut(ctx context.Context, record *audit.Record) error
	// oldest returns the first record that is still stored, even if it was archived, or 0.
	oldest(ctx context.Context) (uint64, error)
	// removeArchived can be stopped at any point and run again.
	removeArchived(ctx context.Context, last uint64, step func(string)) error
	// removeCarried removes every audit.Carry but those that are named.
	removeCarried(ctx context.Context, keep []string) error
	close() error
}

// ErrBusy is for an archiving or an expiry that finds another under way.
var ErrBusy = errors.New("the audit log is being archived or expired by another process; try again once that has ended")

// busyPatience gives the system, or the database, time to free the lock of a process that was killed.
const busyPatience = 5 * time.Second

// openLive returns the log, with the key that signs for the data folder's server.
func openLive(ctx context.Context, where Location) (liveLog, signer, error) {
	if where.Data == "" {
		return nil, signer{}, errors.New("this is recorded in the log and signed, so it also needs --data: the folder of one of the replicas, for its key")
	}
	log, err := OpenReader(ctx, where)
	if err != nil {
		return nil, signer{}, err
	}
	defer log.Close()
	newest, _, err := audit.Newest(ctx, log)
	if err != nil {
		return nil, signer{}, err
	}
	if _, err := os.Stat(publicKeyPath(where.Data)); err != nil {
		return nil, signer{}, fmt.Errorf("cannot read the audit key: %w", err)
	}
	key, err := openKey(where.Data)
	if err != nil {
		return nil, signer{}, err
	}
	open, signer := openLiveFiles, signer{newest.Site, key}
	if where.Database != "" {
		open = openLiveTables
	}
	live, err := open(ctx, where, signer)
	return live, signer, err
}

// lockOrBusy is lockFile for a lock that its holder may keep for hours.
func lockOrBusy(ctx context.Context, path string) (unlock func() error, err error) {
	brief, cancel := context.WithTimeout(ctx, busyPatience)
	defer cancel()
	unlock, err = lockFile(brief, path)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return nil, ErrBusy
	}
	return unlock, err
}
