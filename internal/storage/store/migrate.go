package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	_ "modernc.org/sqlite" // the "sqlite" driver

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// dialect is a database's schema. Its version is the number of migrations applied,
// so a released migration never changes: add another.
type dialect struct {
	// lock keeps replicas that start together from migrating at once.
	lock       string
	migrations []string
}

const grantsTable = `
CREATE TABLE ward_grants (
	id                TEXT PRIMARY KEY,
	resource_key      TEXT NOT NULL,
	valid_until       BIGINT NOT NULL,
	made              BYTEA NOT NULL,
	revoked           BYTEA,
	revocation_logged BOOLEAN NOT NULL DEFAULT FALSE
);
CREATE INDEX ward_grants_live ON ward_grants (resource_key, valid_until) WHERE revoked IS NULL;
CREATE INDEX ward_grants_unlogged ON ward_grants (id) WHERE revoked IS NOT NULL AND NOT revocation_logged;`

const stateTable = `
CREATE TABLE ward_state (version BIGINT NOT NULL, content TEXT NOT NULL);
INSERT INTO ward_state VALUES (0, '{}');`

var sqlite = dialect{migrations: []string{strings.ReplaceAll(grantsTable, "BYTEA", "BLOB"), stateTable}}

var postgres = dialect{
	lock: `SELECT pg_advisory_xact_lock(x'77617264'::bigint)`,
	migrations: []string{grantsTable + `
CREATE TABLE ward_audit (seq BIGINT PRIMARY KEY, line BYTEA NOT NULL);
CREATE TABLE ward_audit_head (seq BIGINT NOT NULL, hash BYTEA NOT NULL);
INSERT INTO ward_audit_head VALUES (0, decode(repeat('00', 32), 'hex'));
CREATE TABLE ward_checkpoints (
	public_key TEXT NOT NULL,
	segment    BIGINT NOT NULL,
	note       BYTEA NOT NULL,
	PRIMARY KEY (public_key, segment)
);
CREATE TABLE ward_revisions (revision TEXT PRIMARY KEY, source BYTEA NOT NULL);`, stateTable},
}

// migrate brings the schema up to date in one transaction, and binds it to a site.
func migrate(ctx context.Context, db *sql.DB, d dialect, site string) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	for _, statement := range []string{d.lock, `CREATE TABLE IF NOT EXISTS ward_schema (version INTEGER NOT NULL, site TEXT NOT NULL)`} {
		if statement == "" {
			continue
		}
		if _, err := tx.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	version, owner := 0, site
	err = tx.QueryRowContext(ctx, `SELECT version, site FROM ward_schema`).Scan(&version, &owner)
	if errors.Is(err, sql.ErrNoRows) {
		_, err = tx.ExecContext(ctx, `INSERT INTO ward_schema VALUES (0, $1)`, site)
	}
	switch {
	case err != nil:
		return err
	case owner != site:
		return fmt.Errorf("it belongs to site %q, not %q: give each site its own", owner, site)
	case version > len(d.migrations):
		return fmt.Errorf("its schema has version %d: %w", version, audit.ErrNewerFormat)
	case version == len(d.migrations):
		return nil
	}
	for i, migration := range d.migrations[version:] {
		if _, err := tx.ExecContext(ctx, migration); err != nil {
			return fmt.Errorf("migration %d: %w", version+i+1, err)
		}
	}
	if _, err := tx.ExecContext(ctx, `UPDATE ward_schema SET version = $1`, len(d.migrations)); err != nil {
		return err
	}
	return tx.Commit()
}

func openSQLite(path string) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	// SQLite would make the file readable by all.
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDONLY, 0o600)
	if err != nil {
		return nil, err
	}
	file.Close()
	// With no write-ahead log, the one file is the whole database between writes, and
	// can be copied.
	name := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: "_pragma=synchronous(EXTRA)&_pragma=busy_timeout(2000)"}
	db, err := sql.Open("sqlite", name.String())
	if err == nil {
		db.SetMaxOpenConns(1)
	}
	return db, err
}
