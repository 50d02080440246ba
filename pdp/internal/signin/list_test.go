package signin_test

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/pep/sqlfilter"
	"github.com/wardpolicy/ward/spec/access"
)

var listRecords = access.Request{Resource: access.Resource{Type: "record"}, Operation: "read"}

func TestAVisitorsFilterLosesNoRowAndSaysWhetherItIsExact(t *testing.T) {
	a, b, _ := network(t)
	contexts, toB, guard := b.capture(), a.desk.Agent("b", records), pep.New(b.holder)
	db := testkit.Must(sql.Open("sqlite", ":memory:"))
	defer db.Close()
	for name, outcome := range map[string]string{
		"ada":  "true [ada@a masked public] [ada@a masked public]",
		"sam":  "false [] []",
		"cleo": "false [masked] [masked]",
		"oda":  "false [masked] []",
		"mem":  "true [masked public] [masked public]",
	} {
		want(t, get(a.signIn(name), toB, b.url+"/stream"), "200")
		visit := <-contexts
		where := testkit.Must(sqlfilter.Table{Dialect: sqlfilter.SQLite, ByName: true}.Where(testkit.Must(guard.Filter(visit, listRecords))))
		want(t, b.last(audit.KindFilter).Via, "spiffe://a/agent/desk")

		var admitted, allowed []string
		for _, id := range []string{"ada@a", "ben@b", "masked", "public"} {
			var count int
			query := "SELECT count(*) FROM (SELECT ? AS id, ? AS physician) WHERE " + where.SQL
			check(t, db.QueryRow(query, slices.Concat([]any{id, id}, where.Args)...).Scan(&count))
			if count > 0 {
				admitted = append(admitted, id)
			}
			request := read(id)
			request.Subject, _ = pep.SubjectFromContext(visit)
			if testkit.Must(b.holder.Check(visit, request)).Allowed {
				allowed = append(allowed, id)
			}
		}
		if got := fmt.Sprint(where.Exact, admitted, allowed); got != outcome {
			t.Errorf("%s: exact, admitted and allowed are %s, want %s", name, got, outcome)
		}
	}
}

func TestARowThatAVisitorsClaimsBarDoesNotFailTheList(t *testing.T) {
	a, b, _ := network(t)
	contexts := b.capture()
	want(t, get(a.signIn("oda"), a.desk.Agent("b", records), b.url+"/stream"), "200")
	page, err := pep.ReleasePage(<-contexts, pep.New(b.holder), listRecords, "", 5, func(context.Context, string, int) ([]pep.Row[string], error) {
		return []pep.Row[string]{{Resource: read("masked").Resource, Value: "barred"}}, nil
	})
	want(t, fmt.Sprint(page.Items, err), "[] <nil>")
}

func TestAListEndsWithItsSession(t *testing.T) {
	a, _, _ := network(t)
	ada, guard := a.signIn("ada"), pep.New(a.desk)
	release := func() (pep.Page[string], error) {
		return pep.ReleasePage(ada, guard, listRecords, "", 5, func(context.Context, string, int) ([]pep.Row[string], error) {
			return []pep.Row[string]{{Resource: read("ada@a").Resource, Value: "hers"}, {Resource: read("ben@b").Resource, Value: "his"}}, nil
		})
	}
	want(t, fmt.Sprint(testkit.Must(release()).Items), "[hers]")
	anothers := listRecords
	anothers.Subject.ID = "ben@b"
	_, err := guard.Filter(ada, anothers)
	testkit.WantError(t, err, "not the one that was verified")

	a.setPassword("ada@a", "another pass phrase")
	_, err = guard.Filter(ada, listRecords)
	testkit.WantError(t, err, "sign in again")
	want(t, a.last(audit.KindFilter).String(), "refused: via: ")
	_, err = release()
	testkit.WantError(t, err, "sign in again")
}
