// Package store keeps a site's state: its audit log, its policy revisions, its
// grants and whom it trusts. They lie in the data folder, or in PostgreSQL, which replicas can share.
package store

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/files"
)

// Location says where a site's state is.
type Location struct {
	// Data is the data folder. A server always needs one, for its keys.
	Data string
	// Database is a PostgreSQL URL, or "" to keep everything in the data folder.
	Database string
}

// Store is a site's state, open for one server.
type Store struct {
	Log    Log
	Grants *Grants
	Shared *Shared
	// Mended describes a torn write that was cut from the log's end, or is "".
	Mended string

	closers []func() error
}

// Log is where the audit log is kept.
type Log interface {
	audit.Backend
	SaveSource(ctx context.Context, source model.Source) error
	cut(ctx context.Context) (audit.Cut, error)
}

// Open locks the data folder, makes what is missing and migrates what is old.
func Open(ctx context.Context, where Location, site string) (_ *Store, err error) {
	s := &Store{}
	defer func() {
		if err != nil {
			s.Close()
		}
	}()
	if err := s.lock(ctx, where.Data); err != nil {
		return nil, err
	}
	if err := where.checkKind(); err != nil {
		return nil, err
	}
	key, err := openKey(where.Data)
	if err != nil {
		return nil, err
	}
	if where.Database != "" {
		return s, s.openPostgres(ctx, where, signer{site, key})
	}
	return s, s.openEmbedded(ctx, where.Data, signer{site, key})
}

// checkKind refuses a data folder that has been used with the other kind of store. Its
// grants and revocations would silently come and go, and its log would be split in two.
func (where Location) checkKind() error {
	exists := func(name string) bool { _, err := os.Stat(filepath.Join(where.Data, name)); return err == nil }
	switch {
	case where.Database == "" && exists(filepath.Join(auditFolder, databaseCheckpoint)):
		return fmt.Errorf("the server of %q keeps its audit log and grants in PostgreSQL; give --database", where.Data)
	case where.Database != "" && exists(grantsFile):
		return fmt.Errorf("%q holds an audit log, grants and revocations of its own, which are not carried over to a database\n"+
			"to begin afresh there, move its %s folder and %s away, and keep them", where.Data, auditFolder, grantsFile)
	}
	return nil
}

const (
	grantsFile = "grants.db"
	dataLock   = "lock"
)

// lock is released by the system if the process dies.
func (s *Store) lock(ctx context.Context, data string) error {
	if err := os.MkdirAll(data, 0o700); err != nil {
		return fmt.Errorf("cannot use the data folder: %w", err)
	}
	lock := flock.New(filepath.Join(data, dataLock))
	locked, err := lock.TryLock()
	if _, noArchiver := os.Stat(filepath.Join(data, errandLock)); err == nil && !locked && noArchiver == nil {
		// An archiver may hold it, but only for as long as it holds this one.
		err = dataFiles{data}.withErrandLock(ctx, func() (err error) {
			locked, err = lock.TryLock()
			return err
		})
	}
	if err != nil {
		return fmt.Errorf("cannot lock the data folder: %w", err)
	} else if !locked {
		return fmt.Errorf("the data folder %q is in use by another server; each needs its own, and replicas share a --database", data)
	}
	s.closers = append(s.closers, lock.Unlock)
	return nil
}

func (s *Store) openEmbedded(ctx context.Context, data string, signer signer) error {
	path := filepath.Join(data, grantsFile)
	_, err := os.Stat(path)
	if _, noLog := os.Stat(filepath.Join(data, auditFolder)); noLog == nil && errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%q is missing, and without it every revoked agent would be let in again\n"+
			"restore it; or, to go on with no grants, trusted sites or revocations, put an empty file there", path)
	}
	db, err := openSQLite(path)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, db.close)
	if err := migrate(ctx, db, sqlite, signer.site); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	for _, dir := range []string{auditFolder, revisionsFolder} {
		if err := files.MakeFolder(filepath.Join(data, dir)); err != nil {
			return err
		}
	}
	if s.Grants, err = loneGrants(ctx, db); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	log := &fileLog{dataFiles: dataFiles{data}, signer: signer, segmentBytes: segmentBytes}
	s.closers = append(s.closers, log.close)
	s.Log, s.Shared = log, &Shared{db: db}
	if s.Mended, err = log.recover(); err != nil {
		return err
	}
	s.closers = append(s.closers, log.serveErrands())
	return nil
}

// Close releases the store. The audit log must be closed first.
func (s *Store) Close() (err error) {
	for len(s.closers) > 0 {
		last := len(s.closers) - 1
		err, s.closers = errors.Join(err, s.closers[last]()), s.closers[:last]
	}
	return err
}

// Reader reads a site's audit log. It takes no lock and changes nothing.
type Reader struct {
	audit.Reader
	Close func() error
	// Notice, if set, is told when a search could not use an index.
	Notice func(message string)
}

// Candidates searches the index of whichever store holds the log.
func (r *Reader) Candidates(ctx context.Context, query audit.Query) iter.Seq2[audit.Line, error] {
	if query.Notice == nil {
		query.Notice = r.Notice
	}
	return audit.Candidates(ctx, r.Reader, query)
}

// CheckIndex checks the index of whichever store holds the log.
func (r *Reader) CheckIndex(ctx context.Context) ([]audit.Fault, error) {
	return audit.CheckIndex(ctx, r.Reader)
}

func openLiveReader(ctx context.Context, where Location) (*Reader, error) {
	if where.Database != "" {
		return openPostgresReader(ctx, where)
	}
	if err := where.checkKind(); err != nil {
		return nil, err
	}
	// A folder with a key has had a log, whose absence is for verifying to report.
	_, noKey := os.Stat(publicKeyPath(where.Data))
	if _, noLog := os.Stat(filepath.Join(where.Data, auditFolder)); noKey != nil && noLog != nil {
		return nil, fmt.Errorf("there is no audit log in %q: %w", where.Data, noLog)
	}
	return &Reader{Reader: dataFiles{where.Data}, Close: func() error { return nil }}, nil
}

// Records reads all that a filter picks from a site's audit log, oldest first.
func Records(ctx context.Context, where Location, filter audit.Filter) (records []*audit.Record, err error) {
	log, err := OpenReader(ctx, where)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	for entry, err := range filter.Select(ctx, log) {
		if err != nil {
			return nil, err
		}
		records = append(records, entry.Record)
	}
	return records, nil
}
