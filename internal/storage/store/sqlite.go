package store

import (
	"context"
	"database/sql"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	_ "modernc.org/sqlite" // the "sqlite" driver
)

// sqliteFile is the database in a data folder.
type sqliteFile struct{ db *sql.DB }

func openSQLite(path string) (*sqliteFile, error) {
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
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	return &sqliteFile{db}, nil
}

func (f *sqliteFile) eachRow(ctx context.Context, query string, args, into []any, visit func() bool) error {
	rows, err := f.db.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(into...); err != nil || !visit() {
			return err
		}
	}
	return rows.Err()
}

func (f *sqliteFile) exec(ctx context.Context, statement string, args ...any) (int64, error) {
	result, err := f.db.ExecContext(ctx, statement, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func (f *sqliteFile) begin(ctx context.Context) (*sql.Tx, error) { return f.db.BeginTx(ctx, nil) }

func (f *sqliteFile) close() error { return f.db.Close() }
