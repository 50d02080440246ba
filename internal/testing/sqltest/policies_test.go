package sqltest_test

import (
	"flag"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/testing/policygen"
	"github.com/wardpolicy/ward/internal/testing/sqltest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/filter"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the first seed of the random policies")
	seeds     = flag.Uint64("seeds", 60, "how many random policies of each kind to try")
)

// table is the rows of one resource type, and the filters to try on them.
type table struct {
	columns []sqltest.Column
	rows    []sqltest.Row
	trials  []trial
}

// trial is a filter, and which rows a check allows.
type trial struct {
	name    string
	filter  filter.Filter
	allowed []bool
}

// newTable draws rows. Lists are arrays in PostgreSQL for every other seed.
func newTable(seed uint64, attributes *expr.Type, values policygen.Values, rows int) *table {
	g, made := policygen.New(seed), &table{columns: []sqltest.Column{{Name: "id", Type: "text"}}}
	for _, field := range attributes.Object.Fields {
		made.columns = append(made.columns, sqltest.Column{Name: field.Name, Type: columnType(field.Type, seed%2 == 0)})
	}
	for range rows {
		made.rows = append(made.rows, g.Row(attributes, values))
	}
	return made
}

func columnType(of *expr.Type, arrays bool) string {
	switch {
	case of.Kind == expr.KindList && arrays:
		return columnType(of.Item, false) + "[]"
	case of.Kind == expr.KindString || of.Kind == expr.KindDuration:
		return "text"
	case of.Kind == expr.KindNumber && arrays:
		return "numeric"
	}
	scalars := map[expr.Kind]string{expr.KindNumber: "float8", expr.KindBool: "boolean", expr.KindTimestamp: "timestamptz", expr.KindDate: "date"}
	if scalars[of.Kind] != "" {
		return scalars[of.Kind]
	}
	return "jsonb"
}

// add makes a request's filter and decides each row. It checks the tree itself, so that a fault
// of the engine is told from one of the SQL.
func (tb *table) add(t *testing.T, policy *pdp.Policy, request access.Request, at time.Time, grants *pdp.Grants) trial {
	t.Helper()
	made := trial{name: fmt.Sprintf("%s: %+v at %s", t.Name(), request, at.Format(time.RFC3339Nano))}
	made.filter = testkit.Must(policy.FilterAt(t.Context(), request, at, grants))
	for _, row := range tb.rows {
		one := request
		one.Resource.ID, _ = row["id"].(string)
		one.Resource.Attributes = access.Attributes{}
		for name := range policy.Compiled().Resources[request.Resource.Type].Attributes.ByName {
			one.Resource.Attributes[name] = row[name]
		}
		maps.Copy(one.Resource.Attributes, request.Resource.Attributes)
		decision := policy.DecideAt(one, at, grants)
		if holds := sqltest.Holds(made.filter.Condition, row); holds != decision.Allowed && (decision.Allowed || made.filter.Exact) {
			condition, _ := policy.FilterHCL(t.Context(), request, at, grants)
			t.Fatalf("%s\nthe filter (exact: %v) is %v of %q\nbut the decision is %+v\n%s", made.name, made.filter.Exact, holds, fmt.Sprint(row), decision, condition)
		}
		made.allowed = append(made.allowed, decision.Allowed)
	}
	isSame := func(other trial) bool {
		return slices.Equal(other.allowed, made.allowed) && reflect.DeepEqual(other.filter, made.filter)
	}
	if made.filter.Error == "" && !slices.ContainsFunc(tb.trials, isSame) {
		tb.trials = append(tb.trials, made)
	}
	return made
}

// counts say how much a test has shown. A telling clause admits some of the rows that were drawn, and not all.
type counts struct{ clauses, exact, telling int }

// runInEachDatabase checks that no clause loses a row, and that an exact one admits no other.
func runInEachDatabase(t *testing.T, tables []*table, check func(*testing.T, counts)) {
	sqltest.Each(t, func(t *testing.T, db *sqltest.Database) {
		var total counts
		for n, tb := range tables {
			name := fmt.Sprint("rows", n)
			stored := db.Load(t, name, tb.columns, tb.rows)
			if len(stored) < len(tb.rows)/2 {
				t.Fatalf("only %d of %d rows can be stored", len(stored), len(tb.rows))
			}
			var clauses []sqlfilter.Clause
			for _, trial := range tb.trials {
				clauses = append(clauses, testkit.Must(sqlfilter.Table{Dialect: db.Dialect, ByName: true}.Where(trial.filter)))
			}
			for i, admitted := range db.Admitted(t, name, clauses...) {
				trial, clause := tb.trials[i], clauses[i]
				for _, row := range stored {
					if allowed := trial.allowed[row]; allowed != admitted[row] && (allowed || clause.Exact) {
						t.Fatalf("%s\nallowed is %v for %q, but the clause says otherwise:\n%.20000s\n%q", trial.name, allowed, fmt.Sprint(tb.rows[row]), clause.SQL, clause.Args)
					}
				}
				total.clauses++
				if clause.Exact {
					total.exact++
				}
				if len(admitted) > 0 && len(admitted) < len(stored) {
					total.telling++
				}
			}
		}
		t.Logf("%+v", total)
		check(t, total)
	})
}

func wantMostlyExact(percent int) func(*testing.T, counts) {
	return func(t *testing.T, got counts) {
		if 100*got.exact < percent*got.clauses || 2*got.telling <= got.clauses {
			t.Errorf("want %d%% of the clauses exact, and most of them telling; got %+v", percent, got)
		}
	}
}

func TestFiltersOfRandomConditionsAdmitWhatCheckAllows(t *testing.T) {
	testkit.SkipUnderRace(t)
	for name, percentExact := range map[string]int{"tame": 85, "wild": 30} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var tables []*table
			byShape := map[string]*table{}
			for n := range *seeds {
				seed := *firstSeed + n
				t.Run(fmt.Sprint(seed), func(t *testing.T) {
					g := policygen.New(seed)
					policy := g.ItemPolicy(t, name == "wild")
					shape := policy.Compiled().Resources["item"].Attributes.Shape
					key := fmt.Sprint(shape.Signature(), n/30)
					if byShape[key] == nil {
						byShape[key] = newTable(*firstSeed+uint64(len(tables)), shape, policygen.ItemValues, 80)
						tables = append(tables, byShape[key])
					}
					request := g.Request()
					request.Operation, request.PolicySet, request.Resource = "read", "", access.Resource{Type: "item"}
					if g.IntN(6) == 0 {
						request.Resource.Attributes = access.Attributes{"owner": "a", "team": []any{"a", "icu"}}
					}
					byShape[key].add(t, policy, request, g.Time(), testkit.Must(pdp.NewGrants(g.ItemGrants())))
				})
			}
			runInEachDatabase(t, tables, wantMostlyExact(percentExact))
		})
	}
}

func TestFiltersOfRandomRulesAndGrantsAdmitWhatCheckAllows(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	var tables []*table
	byType := map[string]*table{}
	for n := range *seeds {
		t.Run(fmt.Sprint(*firstSeed+n), func(t *testing.T) {
			g := policygen.New(*firstSeed + n)
			policy, grants := g.PolicyWithSettings(t), testkit.Must(pdp.NewGrants(g.Grants()))
			for range 3 {
				request := g.Request()
				kind := request.Resource.Type
				request.Resource = access.Resource{Type: kind}
				if byType[kind] == nil {
					byType[kind] = newTable(uint64(len(tables)), policy.Compiled().Resources[kind].Attributes.Shape, policygen.ItemValues, 60)
					tables = append(tables, byType[kind])
				}
				byType[kind].add(t, policy, request, g.Time(), grants)
			}
		})
	}
	runInEachDatabase(t, tables, wantMostlyExact(90))
}
