package database

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"

	"golang.org/x/text/unicode/norm"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	"github.com/wardpolicy/ward/spec/filter"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const (
	cases   state.Table[*pb.Case]               = "cases"
	secrets state.Table[*wrapperspb.BytesValue] = "secrets"
	// grantsToEnd has the id of each withdrawn case whose grants the PDP has yet to end.
	grantsToEnd state.Table[*wrapperspb.StringValue] = "grants to end"
)

// indexSchema has a row for each case: its two places in a list, and what the policy reads of it.
const indexSchema = `CREATE TABLE case_index (
	id TEXT PRIMARY KEY, position TEXT NOT NULL UNIQUE, pseudonym TEXT NOT NULL UNIQUE,
	visibility TEXT NOT NULL, physician TEXT NOT NULL, validated INTEGER NOT NULL, withdrawn INTEGER NOT NULL, age REAL
);
CREATE INDEX cases_by_physician ON case_index (physician, position)`

// indexTable maps the attributes that onCase gives.
var indexTable = sqlfilter.Table{
	Dialect: sqlfilter.SQLite,
	Attributes: map[string]sqlfilter.Source{
		"visibility": sqlfilter.Column("visibility"), "physician": sqlfilter.Column("physician"), "age": sqlfilter.Column("age"),
		"validated": sqlfilter.Column("validated"), "withdrawn": sqlfilter.Column("withdrawn"),
		"missing": sqlfilter.Expr("NULL"), "stranded": sqlfilter.Expr("NULL"),
	},
}

// attributeValues returns a case's id, visibility, physician, validated, withdrawn and age, as SQL takes them.
func attributeValues(record *pb.Case) []any {
	age, known := readAge(record.Fields["age"])
	return []any{record.Id, agents.Visibility(record.Public), record.Physician, record.Validated, record.Withdrawn, sql.NullFloat64{Float64: age, Valid: known}}
}

// admits reports whether a clause on indexTable is true of a case, which need not be stored.
func (a *agent) admits(clause sqlfilter.Clause, record *pb.Case) (admitted bool, _ error) {
	const row = "SELECT ? AS id, ? AS visibility, ? AS physician, ? AS validated, ? AS withdrawn, ? AS age"
	err := a.state.Now().QueryRow("SELECT count(*) FROM ("+row+") WHERE "+clause.SQL, append(attributeValues(record), clause.Args...)...).Scan(&admitted)
	return admitted, err
}

// addIndex runs on a file from before there was one.
func (a *agent) addIndex(tx state.Tx) error {
	if err := a.loadKey(tx); err != nil {
		return err
	}
	if _, err := tx.Exec(indexSchema); err != nil {
		return err
	}
	all, err := cases.All(tx)
	if err != nil {
		return err
	}
	for _, stored := range all {
		if err := a.index(tx, stored); err != nil {
			return err
		}
	}
	return nil
}

// index keeps all else in step with a stored case.
func (a *agent) index(tx state.Tx, stored *pb.Case) error {
	const insert = "INSERT OR REPLACE INTO case_index (id, visibility, physician, validated, withdrawn, age, position, pseudonym) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
	_, err := tx.Exec(insert, append(attributeValues(stored), position(stored.Id), a.pseudonym(stored.Id))...)
	if err != nil || !stored.Withdrawn {
		return err
	}
	return grantsToEnd.Put(tx, stored.Id, wrapperspb.String(stored.Id))
}

var digits = regexp.MustCompile(`[0-9]+`)

// position is text that sorts ids as people do, with p2 before p10. It is in hexadecimal, and no two ids share it.
func position(id string) string {
	padded := digits.ReplaceAllStringFunc(id, func(number string) string { return fmt.Sprintf("%020s", number) })
	return fmt.Sprintf("%x %x", padded, id)
}

// lookUp returns a stand-in for an id that no case has. A request for it is then decided and
// recorded like any other, so neither the answer nor the time that it takes tells it from a refusal.
func (a *agent) lookUp(id string) (*pb.Case, error) {
	stored, err := cases.Get(a.state.Now(), norm.NFC.String(id))
	if stored == nil && err == nil {
		return standIn(id), nil
	}
	return stored, err
}

func (a *agent) lookUpPseudonym(pseudonym string) (*pb.Case, error) {
	var id string
	err := a.state.Now().QueryRow("SELECT id FROM case_index WHERE pseudonym = ?", pseudonym).Scan(&id)
	if errors.Is(err, sql.ErrNoRows) {
		// No case's id has a slash.
		id, err = "pseudonym/"+pseudonym, nil
	}
	if err != nil {
		return nil, err
	}
	return a.lookUp(id)
}

// change is a new version of a case, with the one that was judged, which is nil for a new case.
type change struct{ judged, with *pb.Case }

// replace stores all of the changes or none. It fails if a case has changed since it was judged.
func (a *agent) replace(ctx context.Context, changes ...change) error {
	defer a.announce(ctx)
	return a.state.Change(ctx, func(tx state.Tx) error {
		for _, c := range changes {
			if err := a.store(tx, c); err != nil {
				return err
			}
		}
		return nil
	})
}

func (a *agent) store(tx state.Tx, c change) error {
	current, err := cases.Get(tx, c.with.Id)
	if err != nil {
		return err
	}
	if !proto.Equal(current, c.judged) {
		return agents.Conflict("someone else has just changed the case; try again")
	}
	if c.judged != nil {
		if err := a.recall(tx, c.judged, c.with); err != nil {
			return err
		}
	}
	return errors.Join(cases.Put(tx, c.with.Id, c.with), a.index(tx, c.with))
}

// clauseOf writes the filter that a guard has returned, for indexTable.
func clauseOf(made filter.Filter, err error) (sqlfilter.Clause, error) {
	if err != nil {
		return sqlfilter.Clause{}, err
	}
	return indexTable.Where(made)
}
