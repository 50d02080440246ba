package sqlfilter_test

import (
	"database/sql"
	"fmt"
	"log"

	_ "modernc.org/sqlite"

	"github.com/wardpolicy/ward/pep/sqlfilter"
	"github.com/wardpolicy/ward/spec/filter"
)

func Example() {
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	_, err = db.Exec(`
		CREATE TABLE records (id TEXT PRIMARY KEY, doctor TEXT);
		CREATE TABLE care_team (record TEXT, member TEXT);
		INSERT INTO records VALUES ('r1', 'ada'), ('r2', 'ben'), ('r3', 'ben');
		INSERT INTO care_team VALUES ('r2', 'eva'), ('r3', 'ada');`)
	if err != nil {
		log.Fatal(err)
	}

	records := sqlfilter.Table{
		Dialect: sqlfilter.SQLite,
		Alias:   "records",
		Attributes: map[string]sqlfilter.Source{
			"physician": sqlfilter.Column("doctor"),
			"team":      sqlfilter.Rows(sqlfilter.Join{Table: "care_team", Key: "record", Item: sqlfilter.Column("member")}),
		},
	}
	where, err := records.Where(filterOfAda())
	if err != nil {
		log.Fatal(err)
	}

	var ids string
	if err := db.QueryRow("SELECT group_concat(id ORDER BY id) FROM records WHERE "+where.SQL, where.Args...).Scan(&ids); err != nil {
		log.Fatal(err)
	}
	fmt.Println(ids, where.Exact)
	// Output: r1,r3 true
}

// filterOfAda is what a PDP returns for: resource.physician == subject.id || contains(resource.team, subject.id)
func filterOfAda() filter.Filter {
	isAda := func(who filter.Operand) filter.Condition {
		return filter.Condition{Op: filter.In, Operands: []filter.Operand{who}, Values: []filter.Value{{Text: "ada"}}}
	}
	return filter.Filter{Exact: true, Condition: filter.Condition{Op: filter.Any, Parts: []filter.Condition{
		isAda(filter.Operand{Form: filter.Attribute, Kind: filter.String, Name: "physician"}),
		{
			Op:       filter.Some,
			Operands: []filter.Operand{{Form: filter.Attribute, Kind: filter.List, Name: "team"}},
			Parts:    []filter.Condition{isAda(filter.Operand{Form: filter.Item, Kind: filter.String})},
		},
	}}}
}
