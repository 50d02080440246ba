package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// dialect is a database's schema. Its version is the number of migrations applied,
// so a released migration never changes: add another.
type dialect struct {
	// lock keeps replicas that start together from migrating at once.
	lock string
	// hasSchema asks whether the table ward_schema exists.
	hasSchema string
	// ready, if it is set, does the slow work that migrations need, without keeping replicas waiting.
	ready func(ctx context.Context, db database, d dialect, site string) error
	// settings start the migrations' transaction.
	settings   string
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

// granteeColumn has a default, so that a replica of an earlier release can go on storing grants.
const granteeColumn = `
ALTER TABLE ward_grants ADD COLUMN grantee_key TEXT NOT NULL DEFAULT '';
CREATE INDEX ward_grants_grantee ON ward_grants (grantee_key, valid_until) WHERE revoked IS NULL;`

var sqlite = dialect{
	hasSchema:  `SELECT count(*) > 0 FROM sqlite_schema WHERE name = 'ward_schema'`,
	migrations: []string{strings.ReplaceAll(grantsTable, "BYTEA", "BLOB"), stateTable, granteeColumn},
}

var postgres = dialect{
	lock:      `SELECT pg_advisory_xact_lock(x'77617264'::bigint)`,
	hasSchema: `SELECT to_regclass('ward_schema') IS NOT NULL`,
	ready:     boundLog,
	settings:  briefLocks + ";",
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
CREATE TABLE ward_revisions (revision TEXT PRIMARY KEY, source BYTEA NOT NULL);`, stateTable, granteeColumn + partitionLog},
}

// migrate brings a database up to date, and binds it to a site.
func migrate(ctx context.Context, db database, d dialect, site string) error {
	if d.ready != nil {
		if err := d.ready(ctx, db, d, site); err != nil {
			return err
		}
	}
	err := whenUnlocked(ctx, func() error {
		return d.withSchema(ctx, db, site, func(tx *sql.Tx, version int) error { return d.upgrade(ctx, tx, version) })
	})
	if err != nil {
		return err
	}
	return keyByGrantee(ctx, db)
}

// withSchema runs work in a transaction during which no other server migrates, and which work may
// commit. It refuses a database of another site, or of a later release.
func (d dialect) withSchema(ctx context.Context, db database, site string, work func(tx *sql.Tx, version int) error) error {
	tx, err := db.begin(ctx)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	if err := d.prepare(ctx, tx); err != nil {
		return err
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
	}
	return work(tx, version)
}

// upgrade applies the migrations that come after a version, and commits.
func (d dialect) upgrade(ctx context.Context, tx *sql.Tx, version int) error {
	if version == len(d.migrations) {
		return nil
	}
	for i, migration := range d.migrations[version:] {
		if _, err := tx.ExecContext(ctx, d.settings+migration); err != nil {
			return fmt.Errorf("migration %d: %w", version+i+1, err)
		}
	}
	if _, err := tx.ExecContext(ctx, `UPDATE ward_schema SET version = $1`, len(d.migrations)); err != nil {
		return err
	}
	return tx.Commit()
}

// prepare takes the lock, and makes the table ward_schema. It creates nothing that exists,
// since PostgreSQL refuses even CREATE IF NOT EXISTS to a role that may not create tables.
func (d dialect) prepare(ctx context.Context, tx *sql.Tx) error {
	if d.lock != "" {
		if _, err := tx.ExecContext(ctx, d.lock); err != nil {
			return err
		}
	}
	var exists bool
	if err := tx.QueryRowContext(ctx, d.hasSchema).Scan(&exists); err != nil || exists {
		return err
	}
	if _, err := tx.ExecContext(ctx, `CREATE TABLE IF NOT EXISTS ward_schema (version INTEGER NOT NULL, site TEXT NOT NULL)`); err != nil {
		return fmt.Errorf("it has no tables of Ward's, and they cannot be made: %w", err)
	}
	return nil
}
