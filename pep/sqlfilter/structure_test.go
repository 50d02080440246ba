package sqlfilter_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/sqltest"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	. "github.com/wardpolicy/ward/spec/filter"
)

type (
	object  = map[string]any
	sources = map[string]sqlfilter.Source
)

// listStorage is a type of column for a list, and a way to map it.
type listStorage struct {
	name, columnType string
	declare          func(sqlfilter.Source) sqlfilter.Source
}

func (s listStorage) mapping(name string) sources {
	if s.declare == nil {
		return nil
	}
	return sources{name: s.declare(sqlfilter.Column(name))}
}

func listStorages(db *sqltest.Database, itemType string) []listStorage {
	storages := []listStorage{{"json", "jsonb", nil}}
	if db.Dialect == sqlfilter.SQLite {
		return storages
	}
	array := strings.Fields(itemType)[0] + "[]"
	return append(storages, listStorage{"declared_json", "jsonb", sqlfilter.Source.JSONB},
		listStorage{"array", array, nil}, listStorage{"declared_array", array, sqlfilter.Source.Array})
}

func TestMapsWithAnyKey(t *testing.T) {
	t.Parallel()
	keys := []string{"a", "A", "", "a.b", `"`, `'`, `\`, "$", "[0]", "0", "é", "<", "a b", "?", "a\x00"}
	rows := []sqltest.Row{{}, {"m": object{}}, {"m": []any{"a"}}, {"m": "a"}, {"m": sqltest.Raw("{")}, {"m": object{"a": nil}}, {"m": object{"a": object{"b": "x"}}}}
	for _, key := range keys {
		rows = append(rows, sqltest.Row{"m": object{key: "x"}, "key": key}, sqltest.Row{"m": object{key: "y", "b": "x"}, "key": "a"})
	}
	m := attribute("m", Map)
	listed := derived(Keys, List, m)
	tests := []Condition{
		is(Present, m), is(Absent, m), is(WellFormed, m), against(derived(Length, Number, listed), Less, 2.0),
		against(derived(Entry, String, m, attribute("key", String)), Equal, "x"), is(Absent, derived(Entry, String, m, attribute("key", String))),
		loop(Every, listed, is(WellFormed, derived(Entry, String, m, item(0, String)))),
		against(field(derived(Entry, Object, m, constant(String, "a")), "b", String), Equal, "x"),
		loop(Some, listed, against(field(derived(Entry, Object, m, item(0, String)), "b", String), Equal, "x")),
	}
	for _, key := range keys {
		entry := derived(Entry, String, m, constant(String, key))
		tests = append(tests, against(entry, Equal, "x"), is(Absent, entry), loop(Some, listed, against(item(0, String), Equal, key)))
	}
	sqltest.Each(t, func(t *testing.T, db *sqltest.Database) {
		load(t, db, "maps", []sqltest.Column{{Name: "m", Type: "jsonb"}, {Name: "key", Type: "text"}}, rows).wantExact(t, tests...)

		db.Run(t, `CREATE TABLE nulls (row_number integer, m jsonb); INSERT INTO nulls VALUES (0, 'null'), (1, '{}')`)
		fixture{db, "nulls", sqlfilter.Table{Dialect: db.Dialect, ByName: true}, []sqltest.Row{{}, {"m": object{}}}, []int{0, 1}}.
			wantExact(t, is(Present, m), is(Absent, m), is(WellFormed, m), is(Absent, attribute("m", List)))
	})
}

func TestNestedLoopsOverColumnsOfAnyName(t *testing.T) {
	t.Parallel()
	sqltest.Each(t, func(t *testing.T, db *sqltest.Database) {
		for n, names := range [][2]string{{"value", "key"}, {"JSON", "type"}, {"path", "true"}, {"a`b", `"c?`}} {
			var rows []sqltest.Row
			for _, who := range []any{"a", "b", nil} {
				for _, actors := range []any{[]any{}, []any{"a"}, []any{"b", "r1"}, nil, "a"} {
					rows = append(rows, sqltest.Row{"id": "r1", names[1]: who, names[0]: []any{object{"type": "b", "actors": actors}, object{"type": who, "actors": []any{}}}})
				}
			}
			list, who := attribute(names[0], List), attribute(names[1], String)
			actors, kind := field(item(0, Object), "actors", List), field(item(0, Object), "type", String)
			for _, storage := range listStorages(db, "jsonb") {
				columns := []sqltest.Column{{Name: "id", Type: "text"}, {Name: names[0], Type: storage.columnType}, {Name: names[1], Type: "text"}}
				f := load(t, db, fmt.Sprint("nested", n, storage.name), columns, rows)
				f.mapping.Attributes = storage.mapping(names[0])
				for _, f.mapping.Alias = range []string{"", f.name} {
					f.wantExact(t,
						loop(Some, list, loop(Some, actors, is(Equal, item(1, String), who))),
						loop(Some, list, loop(Some, actors, is(Equal, item(1, String), id))),
						loop(Some, list, all(against(kind, Equal, "b"), loop(Some, actors, against(item(1, String), Equal, "a")))),
						loop(Every, list, loop(Every, actors, is(NotEqual, item(1, String), kind))),
						loop(Every, list, loop(Some, list, is(NotEqual, kind, field(item(1, Object), "type", String)))),
						loop(Every, list, loop(Every, derived(Keys, List, item(0, Object)), among(item(1, String), In, "actors"))),
						loop(Some, list, against(derived(Length, Number, actors), Greater, 1.0)),
					)
				}
			}
		}
	})
}

func TestValuesInOtherTablesAndExpressions(t *testing.T) {
	t.Parallel()
	member := func(who string, until any) object { return object{"id": who, "until": until} }
	rows := []sqltest.Row{
		{"id": "1", "owner": "ada", "names": []any{}, "patient": object{"id": "p1", "team": []any{}}},
		{"id": "2", "owner": "ben", "names": []any{"ada"}, "patient": object{"id": "p2", "team": []any{member("ada", nil)}}},
		{"id": "3", "owner": "ben", "names": []any{"ada", "ben"}, "patient": object{"id": "p3", "team": []any{member("ada", "2020-01-01"), member("ben", nil)}}},
	}
	patient, names := attribute("patient", Object), attribute("names", List)
	team, who, until := field(patient, "team", List), field(item(0, Object), "id", String), field(item(0, Object), "until", Date)
	current := loop(Some, team, all(against(who, Equal, "ada"), either(is(Absent, until), against(until, Greater, "2026-01-01"))))
	sqltest.Each(t, func(t *testing.T, db *sqltest.Database) {
		db.Run(t, `CREATE TABLE records (row_number integer, id integer, doctor text, patient text);
			CREATE TABLE team (id text, patient text, record integer, until date);
			INSERT INTO records VALUES (0, 1, 'ADA', 'p1'), (1, 2, 'BEN', 'p2'), (2, 3, 'BEN', 'p3');
			INSERT INTO team VALUES ('ada', 'p2', 2, NULL), ('ada', 'p3', 3, '2020-01-01'), ('ben', 'p3', 3, NULL), ('ada', NULL, NULL, NULL)`)
		for _, common := range []bool{false, true} {
			f := fixture{db, "records AS r", sqlfilter.Table{Dialect: db.Dialect, Alias: "r", Attributes: sources{
				"owner": sqlfilter.Expr("lower(r.doctor)"),
				"names": sqlfilter.Rows(sqlfilter.Join{Query: "SELECT record, id AS name FROM team", Key: "record", Item: sqlfilter.Column("name"), Common: common}),
				"patient": sqlfilter.Object(sources{"id": sqlfilter.Column("patient"), "team": sqlfilter.Rows(sqlfilter.Join{
					Table: "team", Key: "patient", References: "patient", Common: common,
					Item: sqlfilter.Object(sources{"id": sqlfilter.Column("id"), "until": sqlfilter.Column("until")}),
				})}),
			}}, rows, []int{0, 1, 2}}
			f.wantExact(t,
				current, either(current, against(attribute("owner", String), Equal, "ada")),
				all(is(WellFormed, id), among(id, In, "2", "03")), against(id, StartsWith, "3"),
				all(is(WellFormed, patient), is(WellFormed, team), is(Present, names), against(field(patient, "id", String), Equal, "p2")),
				loop(Some, names, is(Equal, item(0, String), attribute("owner", String))),
				loop(Some, names, is(NotEqual, item(0, String), id)),
				loop(Every, team, is(Absent, until)), loop(Every, team, is(WellFormed, item(0, Object))),
				loop(Every, names, loop(Some, names, is(NotEqual, item(0, String), item(1, String)))),
				loop(Every, derived(Keys, List, patient), among(item(0, String), In, "id", "team", "born")),
				against(derived(Length, Number, team), Equal, 1.0),
			)
			f.wantWider(t,
				is(Absent, attribute("unit", String)), is(Absent, field(patient, "born", Date)),
				loop(Some, team, is(Absent, field(item(0, Object), "from", Date))), loop(Every, attribute("topics", List), either()),
				against(derived(Entry, String, names, constant(Number, 0.0)), Equal, "ada"),
				loop(Every, derived(Keys, List, patient), among(item(0, String), In, "id")),
			)
			narrowed := write(t, f.mapping, all(current, against(attribute("unit", String), Equal, "icu")))
			if admitted := db.Admitted(t, f.name, narrowed)[0]; narrowed.Exact || len(admitted) != 1 || !admitted[1] {
				t.Errorf("an attribute that is not mapped must cost only its own test: %v, %+v", admitted, narrowed)
			}
		}
	})
}

func TestDurationsAreOnlyPresentOrAbsent(t *testing.T) {
	db, wait := sqltest.SQLite(t), attribute("wait", Duration)
	f := load(t, db, "waits", []sqltest.Column{{Name: "wait", Type: "text"}}, []sqltest.Row{{}, {"wait": "90m"}, {"wait": "3d"}})
	f.wantExact(t, is(Present, wait), is(Absent, wait))
	f.wantWider(t, is(WellFormed, wait), is(Greater, wait, Operand{Form: Constant, Kind: Duration}), is(Equal, wait, wait))
}
