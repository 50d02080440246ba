// Package state keeps an agent's protobuf messages in one SQLite file.
package state

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"
	"google.golang.org/protobuf/proto"
	_ "modernc.org/sqlite" // The driver.
)

// File is an agent's state. A change is on disk when its call returns. The data that it
// replaced or deleted is overwritten, so it cannot be recovered from the file.
type File struct {
	db   *sql.DB
	lock *flock.Flock
}

// Open opens DIR/NAME.db, making it if need be. It refuses a file that another
// process has open, or that is another site's. The file's format starts at version 1,
// and each of the upgrades takes it to the next. Those that are due run in one transaction.
func Open(dir, name, site string, upgrades ...func(Tx) error) (_ *File, err error) {
	if dir == "" {
		return nil, errors.New("this agent needs a folder for its state")
	}
	path, err := filepath.Abs(filepath.Join(dir, name+".db"))
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	f := &File{lock: flock.New(path + ".lock")}
	if locked, err := f.lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, fmt.Errorf("%s is in use by another agent", path)
	}
	if err := f.open(path, site, upgrades); err != nil {
		f.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return f, nil
}

func (f *File) open(path, site string, upgrades []func(Tx) error) error {
	// SQLite would make the file readable by all.
	made, err := os.OpenFile(path, os.O_CREATE|os.O_RDONLY, 0o600)
	if err != nil {
		return err
	}
	made.Close()
	// A write-ahead log would keep an erased case.
	const pragmas = "_pragma=secure_delete(ON)&_pragma=journal_mode(DELETE)&_pragma=synchronous(EXTRA)&_pragma=busy_timeout(2000)"
	name := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: pragmas}
	if f.db, err = sql.Open("sqlite", name.String()); err != nil {
		return err
	}
	f.db.SetMaxOpenConns(1)
	return f.Change(context.Background(), func(tx Tx) error { return prepare(tx, site, upgrades) })
}

// prepare brings a file, which may be new, to the newest version.
func prepare(tx Tx, site string, upgrades []func(Tx) error) error {
	var found int
	if err := tx.QueryRow("PRAGMA user_version").Scan(&found); err != nil {
		return err
	}
	newest := 1 + len(upgrades)
	if found > newest || found < 0 {
		return fmt.Errorf("its format is version %d, and this release reads up to %d", found, newest)
	}
	if found == 0 {
		if _, err := tx.Exec("CREATE TABLE entries (kind TEXT, key TEXT, value BLOB, PRIMARY KEY (kind, key))"); err != nil {
			return err
		}
		if _, err := tx.Exec("INSERT INTO entries VALUES ('site', ?, x'')", site); err != nil {
			return err
		}
	}
	var owner string
	if err := tx.QueryRow("SELECT key FROM entries WHERE kind = 'site'").Scan(&owner); err != nil {
		return err
	}
	if owner != site {
		return fmt.Errorf("it belongs to site %q", owner)
	}
	if found == newest {
		return nil
	}
	for _, upgrade := range upgrades[max(found, 1)-1:] {
		if err := upgrade(tx); err != nil {
			return err
		}
	}
	_, err := tx.Exec(fmt.Sprintf("PRAGMA user_version = %d", newest))
	return err
}

// Close lets another process open the file.
func (f *File) Close() (err error) {
	if f.db != nil {
		err = f.db.Close()
	}
	return errors.Join(err, f.lock.Unlock())
}

// Tx is a [File], or a change to one that is under way.
type Tx interface {
	Exec(string, ...any) (sql.Result, error)
	Query(string, ...any) (*sql.Rows, error)
	QueryRow(string, ...any) *sql.Row
}

// Now returns a Tx outside any transaction, for a single read or write.
func (f *File) Now() Tx { return f.db }

// Change runs change in a transaction, and commits it if change returns nil. Only one runs at a time.
func (f *File) Change(ctx context.Context, change func(Tx) error) error {
	tx, err := f.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	if err := change(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// Table names the messages of one type, each under a key.
type Table[M proto.Message] string

// Get returns a nil message if the key has none.
func (t Table[M]) Get(tx Tx, key string) (none M, err error) {
	var value []byte
	err = tx.QueryRow("SELECT value FROM entries WHERE kind = ? AND key = ?", string(t), key).Scan(&value)
	if errors.Is(err, sql.ErrNoRows) {
		return none, nil
	} else if err != nil {
		return none, err
	}
	return t.decode(value)
}

// All returns the messages in the order of their keys.
func (t Table[M]) All(tx Tx) (all []M, err error) {
	rows, err := tx.Query("SELECT value FROM entries WHERE kind = ? ORDER BY key", string(t))
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var value []byte
		if err := rows.Scan(&value); err != nil {
			return nil, err
		}
		message, err := t.decode(value)
		if err != nil {
			return nil, err
		}
		all = append(all, message)
	}
	return all, rows.Err()
}

// Keys returns, in order, those that begin with a prefix.
func (t Table[M]) Keys(tx Tx, prefix string) (keys []string, err error) {
	// No text has the byte 0xff, so it sorts after whatever follows the prefix.
	rows, err := tx.Query("SELECT key FROM entries WHERE kind = ? AND key >= ? AND key < ? ORDER BY key", string(t), prefix, prefix+"\xff")
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var key string
		if err := rows.Scan(&key); err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, rows.Err()
}

// Put adds or replaces a message.
func (t Table[M]) Put(tx Tx, key string, message M) error {
	value, err := proto.Marshal(message)
	if err == nil {
		_, err = tx.Exec("INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", string(t), key, value)
	}
	return err
}

// Delete removes a key, if it is there.
func (t Table[M]) Delete(tx Tx, key string) error {
	_, err := tx.Exec("DELETE FROM entries WHERE kind = ? AND key = ?", string(t), key)
	return err
}

func (t Table[M]) decode(value []byte) (message M, err error) {
	message = message.ProtoReflect().Type().New().Interface().(M)
	if err := proto.Unmarshal(value, message); err != nil {
		return message, fmt.Errorf("one of the stored %s is damaged: %w", string(t), err)
	}
	return message, nil
}
