package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	_ "modernc.org/sqlite" // the "sqlite" driver

	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/pep/sqlfilter"
)

// The patients are made up.
const schema = `
CREATE TABLE records (id TEXT PRIMARY KEY, name TEXT NOT NULL, age INTEGER NOT NULL, diagnosis TEXT NOT NULL,
	physician TEXT NOT NULL, consent INTEGER NOT NULL);
CREATE INDEX records_by_physician ON records (physician, id);
INSERT INTO records VALUES
	('r1', 'Iris Example', 47, 'glioma', 'ada', 1),
	('r2', 'Omar Sample', 63, 'meningioma', 'ben', 0),
	('r3', 'Wen Specimen', 35, 'schwannoma', 'ben', 1),
	('r4', 'Zoe Instance', 58, 'glioma', 'ada', 0),
	('r5', 'Luis Model', 71, 'lymphoma', 'ada', 1);`

const selectRecords = "SELECT id, name, age, diagnosis, physician, consent FROM records"

// recordsTable tells sqlfilter where the policy's attributes are stored.
var recordsTable = sqlfilter.Table{
	Dialect: sqlfilter.SQLite,
	Attributes: map[string]sqlfilter.Source{
		"physician": sqlfilter.Column("physician"),
		"consent":   sqlfilter.Column("consent"),
	},
}

type store struct{ db *sql.DB }

// newStore keeps its table in memory, so only a mistake in the schema can make it panic.
func newStore() *store {
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		panic(err)
	}
	db.SetMaxOpenConns(1) // Each connection would have a database of its own.
	if _, err := db.Exec(schema); err != nil {
		panic(err)
	}
	return &store{db}
}

// find denies a record that is missing, so that nobody can probe for patients.
func (s *store) find(ctx context.Context, id string) (storedRecord, error) {
	found, err := s.query(ctx, selectRecords+" WHERE id = ?", id)
	if err != nil {
		return storedRecord{}, err
	}
	if len(found) == 0 {
		return storedRecord{}, pep.ErrDenied
	}
	return found[0], nil
}

func (s *store) delete(ctx context.Context, id string) error {
	_, err := s.db.ExecContext(context.WithoutCancel(ctx), "DELETE FROM records WHERE id = ?", id)
	return err
}

// query is not cancelled with its caller: the driver might close the connection, and the table with it.
func (s *store) query(ctx context.Context, query string, args ...any) (found []storedRecord, _ error) {
	rows, err := s.db.QueryContext(context.WithoutCancel(ctx), query, args...)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", pep.ErrUnavailable, err)
	}
	defer rows.Close()
	for err == nil && rows.Next() {
		var r storedRecord
		err = rows.Scan(&r.id, &r.Name, &r.Age, &r.Diagnosis, &r.physician, &r.consent)
		found = append(found, r)
	}
	if err := errors.Join(err, rows.Err()); err != nil {
		return nil, fmt.Errorf("%w: %w", pep.ErrUnavailable, err)
	}
	return found, nil
}
