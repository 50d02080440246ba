package sqlfilter_test

import (
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/sqltest"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	. "github.com/wardpolicy/ward/spec/filter"
)

var indexedTables = map[sqlfilter.Dialect]string{
	sqlfilter.SQLite: `
		CREATE TABLE r AS WITH RECURSIVE series(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM series WHERE n < 5000)
			SELECT CAST('r' || n AS TEXT) AS id, 'u' || n AS owner, n || '/x' AS path, n AS whole, n / 5000.0 AS fraction, n / 5000.0 AS amount,
				date('2000-01-01', n || ' days') AS day, date('2000-01-01', n || ' days') || 'T00:00:00Z' AS at FROM series;
		CREATE INDEX by_path ON r (path);`,
	sqlfilter.PostgreSQL: `
		CREATE TABLE r AS SELECT 'r' || n AS id, ('u' || n)::varchar(20) COLLATE "en-x-icu" AS owner, (n || '/x') COLLATE "en-x-icu" AS path,
			n AS whole, n / 5000::float8 AS fraction, n / 5000.0 AS amount, DATE '2000-01-01' + n AS day, (DATE '2000-01-01' + n)::timestamptz AS at,
			ARRAY['t' || n] AS tags, jsonb_build_array('t' || n) AS labels,
			jsonb_build_object('id', 'p' || n, 'team', jsonb_build_array(jsonb_build_object('id', 'u' || n))) AS patient
			FROM generate_series(1, 5000) AS n;
		CREATE INDEX by_path ON r (path text_pattern_ops);
		CREATE INDEX by_tags ON r USING gin (tags);
		CREATE INDEX by_labels ON r USING gin (labels);
		CREATE INDEX by_patient ON r USING gin (patient jsonb_path_ops);`,
}

// served is a condition, and the indexes that its plan must use.
type served struct {
	indexes   string
	condition Condition
}

func TestIndexesServeTheClause(t *testing.T) {
	t.Parallel()
	owner, at, each := attribute("owner", String), attribute("at", Timestamp), item(0, String)
	onTeam := loop(Some, attribute("team", List), against(each, Equal, "u7"))
	cases := []served{
		{"by_id", among(id, In, "r1", "r2")},
		{"by_id", among(id, In, many(30, func(i int) any { return strings.Repeat("r", i) })...)},
		{"by_owner", against(owner, Equal, "u7")},
		{"by_path", against(attribute("path", String), StartsWith, "77/")},
		{"by_whole", against(attribute("whole", Number), Equal, 7.0)},
		{"by_whole", against(attribute("whole", Number), Less, 7.5)},
		{"by_fraction", against(attribute("fraction", Number), Greater, 0.999)},
		{"by_amount", against(attribute("amount", Number), LessOrEqual, 0.001)},
		{"by_day", against(attribute("day", Date), Less, "2000-01-09")},
		{"by_at", against(at, LessOrEqual, "2000-01-09T23:59:59.999999999+02:00")},
		{"by_at", all(against(at, Greater, "2005-01-01T00:00:00Z"), against(at, Less, "2005-01-09T00:00:00Z"))},
		{"by_path by_owner", either(against(attribute("path", String), StartsWith, "77/"), against(owner, Equal, "u9"))},
		{"by_member by_id", onTeam},
		{"by_member by_id by_owner", either(onTeam, against(owner, Equal, "u9"))},
	}
	patient := attribute("patient", Object)
	inPostgres := []served{
		{"by_tags", loop(Some, attribute("tags", List), among(each, In, "t1", "t2"))},
		{"by_labels", loop(Some, attribute("labels", List), among(each, In, "t1", "t2"))},
		{"by_patient", against(field(patient, "id", String), Equal, "p7")},
		{"by_patient", loop(Some, field(patient, "team", List), all(against(field(item(0, Object), "id", String), Equal, "u7"), is(Absent, field(item(0, Object), "until", Date))))},
	}
	valid := all(against(id, NotEqual, ""), is(WellFormed, owner), either(is(Absent, at), is(WellFormed, at)), loop(Every, attribute("team", List), is(WellFormed, each)))

	sqltest.Each(t, func(t *testing.T, db *sqltest.Database) {
		db.Run(t, indexedTables[db.Dialect]+`CREATE TABLE team AS SELECT id AS record, owner AS member FROM r;
			CREATE INDEX by_member ON team (member); CREATE INDEX by_record ON team (record)`)
		for _, column := range strings.Fields("id owner whole fraction amount day at") {
			db.Run(t, "CREATE INDEX by_"+column+" ON r ("+column+")")
		}
		db.Run(t, "ANALYZE")
		table := sqlfilter.Table{Dialect: db.Dialect, Alias: "r", ByName: true, Attributes: sources{
			"tags": sqlfilter.Column("tags").Array(), "labels": sqlfilter.Column("labels").JSONB(),
			"team": sqlfilter.Rows(sqlfilter.Join{Table: "team", Key: "record", Item: sqlfilter.Column("member")}),
		}}
		tried := cases
		if db.Dialect == sqlfilter.PostgreSQL {
			tried = append(inPostgres, cases...)
		}
		for _, c := range tried {
			plan := db.Plan(t, "r", write(t, table, all(valid, c.condition)))
			for index := range strings.FieldsSeq(c.indexes) {
				if !strings.Contains(plan, index) || strings.Contains(plan, "Seq Scan on r ") || strings.Contains(plan, "SCAN r") {
					t.Errorf("%s does not serve it:\n%s", index, plan)
				}
			}
		}
		if db.Dialect == sqlfilter.PostgreSQL {
			db.Run(t, "SET jit = on")
			nested := against(each, EndsWith, "7")
			for range 3 {
				nested = loop(Every, attribute("labels", List), loop(Some, attribute("labels", List), nested))
			}
			if plan := db.Plan(t, "r", write(t, table, nested)); strings.Contains(plan, "JIT") {
				t.Errorf("nested loops look so costly that PostgreSQL compiles them:\n%s", plan)
			}
		}
	})
}
