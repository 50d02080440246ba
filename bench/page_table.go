package main

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	"github.com/wardpolicy/ward/spec/access"
)

// Ada has to do with 110 records, spread evenly over the table. Of each 22 she owns 12, is in the
// care team of 9, and is lent one of Ben's. One of her own and one of her teams' are sealed.
const (
	adasRows    = 110
	visibleRows = 100
	fewestRows  = 10 * adasRows
)

// fillTable takes the number of rows, the gap between Ada's, and how many those are. Anyone else
// owns about 100 records, and is in about 200 teams.
const fillTable = `
CREATE TEMPORARY VIEW drawn AS
	SELECT n, 'r' || lpad(n::text, 9, '0') AS id, CASE WHEN n %% %[2]d = 0 AND n / %[2]d <= %[3]d THEN n / %[2]d %% 22 END AS adas
	FROM generate_series(1::bigint, %[1]d) n;
CREATE TABLE records (id text NOT NULL, owner text NOT NULL, sealed boolean NOT NULL, summary text NOT NULL);
CREATE TABLE care_team (record text NOT NULL, member text NOT NULL);
INSERT INTO records
	SELECT id, CASE WHEN adas < 12 THEN 'ada' WHEN adas = 21 THEN 'ben' ELSE 'u' || n * 7919 %% (%[1]d / 100) END,
		coalesce(adas IN (5, 15), n %% 97 = 0), md5(id)
	FROM drawn;
INSERT INTO care_team
	SELECT id, CASE WHEN seat = 0 AND adas BETWEEN 12 AND 20 THEN 'ada' ELSE 'u' || (n * 104729 + seat) %% (%[1]d / 100) END
	FROM drawn, (VALUES (0), (1)) seats (seat);
ALTER TABLE records ADD PRIMARY KEY (id);
ALTER TABLE care_team ADD PRIMARY KEY (record, member);
CREATE INDEX ON records (owner);
CREATE INDEX ON care_team (member);`

var recordsTable = sqlfilter.Table{
	Dialect: sqlfilter.PostgreSQL, Alias: "records", FirstArg: 3, ByName: true,
	Attributes: map[string]sqlfilter.Source{
		"team": sqlfilter.Rows(sqlfilter.Join{Table: "care_team", Key: "record", Item: sqlfilter.Column("member")}),
	},
}

// handWritten is the policy as a programmer would write it, for the person $3 who is lent the records $4.
// With "id IN (SELECT …)", PostgreSQL would take many times as long.
const handWritten = `NOT sealed AND (owner = $3 OR id = ANY(ARRAY(SELECT record FROM care_team WHERE member = $3) || $4::text[]))`

// createRecords returns the ids of Ben's records.
func createRecords(ctx context.Context, db *pgx.Conn, rows int) ([]string, error) {
	for _, statement := range []string{fmt.Sprintf(fillTable, rows, rows/adasRows, adasRows), "VACUUM ANALYZE", "CHECKPOINT"} {
		if _, err := db.Exec(ctx, statement); err != nil {
			return nil, err
		}
	}
	found, _ := db.Query(ctx, "SELECT id FROM records WHERE owner = 'ben'") // CollectRows returns its error.
	return pgx.CollectRows(found, pgx.RowTo[string])
}

// fetchWhere gives each record's summary. The condition's placeholders start at $3.
func fetchWhere(db *pgx.Conn, condition string, args ...any) pep.Fetch[string] {
	query := `SELECT id, owner, sealed, summary, ARRAY(SELECT member FROM care_team WHERE record = records.id) FROM records
		WHERE ` + condition + ` AND id > $1 ORDER BY id LIMIT $2`
	return func(ctx context.Context, after string, limit int) ([]pep.Row[string], error) {
		found, _ := db.Query(ctx, query, append([]any{after, limit}, args...)...) // CollectRows returns its error.
		return pgx.CollectRows(found, func(stored pgx.CollectableRow) (row pep.Row[string], _ error) {
			var owner string
			var sealed bool
			var team []string
			err := stored.Scan(&row.Resource.ID, &owner, &sealed, &row.Value, &team)
			row.Resource.Attributes = access.Attributes{"owner": owner, "sealed": sealed, "team": team}
			return row, err
		})
	}
}
