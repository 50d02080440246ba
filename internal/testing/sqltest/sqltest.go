// Package sqltest keeps the same rows in real databases, and runs filters on them.
package sqltest

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	_ "modernc.org/sqlite" // the "sqlite" driver

	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep/sqlfilter"
)

// Database is one that lasts as long as its test.
type Database struct {
	*sql.DB
	Dialect sqlfilter.Dialect
	// shell is the sqlite3 program, if queries on the file go through it.
	shell, file string
}

// Each runs a subtest on the SQLite that Ward links, on the system's, which may be as old as
// 3.40, and on PostgreSQL.
func Each(t *testing.T, run func(*testing.T, *Database)) {
	t.Run("sqlite", func(t *testing.T) { run(t, SQLite(t)) })
	t.Run("sqlite3", func(t *testing.T) {
		db := SQLite(t)
		db.shell = findShell(t)
		run(t, db)
	})
	t.Run("postgres", func(t *testing.T) { run(t, PostgreSQL(t)) })
}

// SQLite returns an empty database.
func SQLite(t *testing.T) *Database {
	file := filepath.Join(t.TempDir(), "rows.db")
	db := testkit.Must(sql.Open("sqlite", file+"?_pragma=synchronous(off)"))
	t.Cleanup(func() { db.Close() })
	return &Database{DB: db, Dialect: sqlfilter.SQLite, file: file}
}

// PostgreSQL returns an empty database, with the collation "loose", which ignores letter case and accents.
func PostgreSQL(t *testing.T) *Database {
	db := &Database{DB: testkit.Must(sql.Open("pgx", pgtest.Database(t))), Dialect: sqlfilter.PostgreSQL}
	t.Cleanup(func() { db.Close() })
	db.SetMaxOpenConns(1) // A setting then holds for every query.
	db.Run(t, "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false); SET jit = off; SET TIME ZONE 'America/New_York'")
	return db
}

// Run runs statements.
func (db *Database) Run(t *testing.T, statements string, args ...any) {
	t.Helper()
	if _, err := db.Exec(statements, args...); err != nil {
		t.Fatalf("%v\n%.2000s\n%.2000v", err, statements, args)
	}
}

// Admitted returns, for each clause, the numbers of the table's rows that it admits.
func (db *Database) Admitted(t *testing.T, table string, clauses ...sqlfilter.Clause) []map[int]bool {
	t.Helper()
	if db.shell != "" {
		return db.admittedByShell(t, table, clauses)
	}
	all := make([]map[int]bool, len(clauses))
	for i, clause := range clauses {
		rows, err := db.Query(selection(table, clause), clause.Args...)
		all[i] = map[int]bool{}
		for err == nil && rows.Next() {
			var number int
			err = rows.Scan(&number)
			all[i][number] = true
		}
		if err == nil {
			err = rows.Err()
		}
		if err != nil {
			t.Fatalf("%v\n%.5000s\n%.2000q", err, clause.SQL, fmt.Sprint(clause.Args))
		}
	}
	return all
}

// selection has the clause in a subquery and after AND, for which every clause must leave room.
func selection(table string, clause sqlfilter.Clause) string {
	return "SELECT * FROM (SELECT row_number FROM " + table + " WHERE row_number >= 0 AND " + clause.SQL + ") AS page"
}

// Plan returns how the database would run a clause.
func (db *Database) Plan(t *testing.T, table string, clause sqlfilter.Clause) string {
	t.Helper()
	explain, line := "EXPLAIN ", new(string)
	into := []any{line}
	if db.Dialect == sqlfilter.SQLite {
		explain, into = "EXPLAIN QUERY PLAN ", []any{new(int), new(int), new(int), line}
	}
	statement := explain + "SELECT * FROM " + table + " WHERE " + clause.SQL
	if db.shell != "" {
		return db.runInShell(t, boundInShell(clause.Args)+statement+";\n")
	}
	rows, err := db.Query(statement, clause.Args...)
	var plan strings.Builder
	for err == nil && rows.Next() {
		err = rows.Scan(into...)
		plan.WriteString(*line + "\n")
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, statement)
	}
	return plan.String()
}
