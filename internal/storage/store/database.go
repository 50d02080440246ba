package store

import (
	"context"
	"database/sql"
)

// database is SQLite or PostgreSQL.
type database interface {
	// eachRow scans each row of a query into the same variables, until visit returns false.
	eachRow(ctx context.Context, query string, args, into []any, visit func() bool) error
	// exec returns the number of rows that a statement changed, once they are on disk.
	exec(ctx context.Context, statement string, args ...any) (rows int64, err error)
	// begin starts a transaction in which each statement sees all that was committed before it.
	begin(ctx context.Context) (*sql.Tx, error)
}

// oneRow scans a query's only row. If there is none, it returns sql.ErrNoRows.
func oneRow(ctx context.Context, db database, query string, args []any, into ...any) error {
	found := false
	err := db.eachRow(ctx, query, args, into, func() bool {
		found = true
		return true
	})
	if err == nil && !found {
		return sql.ErrNoRows
	}
	return err
}
