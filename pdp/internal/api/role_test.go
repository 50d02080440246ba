package api

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
)

const rolePath = "/ward.v1.DecisionService/CheckRole"

// roleJSON asks about some number of records, with a justification of some length.
func roleJSON(role string, records, justification int) string {
	return fmt.Sprintf(`{"subject":{"id":"ada","organisation":"leeds"},"function_role":%q,"resources":[%s],"context":{"justification":%q}}`,
		role, strings.Join(slices.Repeat([]string{`{"type":"record","id":"r"}`}, records), ","), strings.Repeat("x", justification))
}

func (f *fixture) decisionRecords(t *testing.T) []*audit.Record {
	return sitetest.Records(t, store.Location{Data: f.config.Site.Data()}, audit.KindDecision)
}

func TestCheckRoleIsExactAndOnRecord(t *testing.T) {
	f := start(t)
	revision := `"revision":"` + policy().Revision() + `"}`
	read := `{"resource":{"type":"record","id":"r"},"operation":"read","decision":{"allowed":true,"reason":"REASON_GLOBAL_PERMIT","rule":"global/records/staff",` +
		`"level":0,"obligations":[{"rule":"global/records/anonymise","action":"anonymise","parameters":{"form":"link"}}],ID,` + revision + `}`
	list := `{"resource":{"type":"record","id":"r"},"operation":"list","decision":{"allowed":false,"reason":"REASON_NO_RULE",ID,` + revision + `}`
	for _, test := range [][2]string{
		{roleJSON("reader", 1, 0), `{"allowed":true,"accesses":[` + read + `],`},
		{roleJSON("librarian", 1, 0), `{"allowed":false,"accesses":[` + list + "," + read + `],`},
		{roleJSON("reader", 0, 0), `{"allowed":false,"error":"resources: function role \"reader\" needs a resource of each type, and has none of \"record\"",`},
		{`{}`, `{"allowed":false,"error":"function_role is empty",`},
	} {
		if got := decisionID.ReplaceAllString(f.post(rolePath, test[0]), "ID"); got != "200 "+test[1]+revision {
			t.Errorf("%s\ngot  %s\nwant 200 %s", test[0], got, test[1]+revision)
		}
	}
	var got []string
	for _, record := range f.decisionRecords(t) {
		got = append(got, fmt.Sprint(record.API, ":", record.FunctionRole, ":", record.Request.Subject.ID, ":", record.Decision.Reason))
	}
	if want := []string{
		"CheckRole:reader:ada:global_permit", "CheckRole:librarian:ada:no_rule", "CheckRole:librarian:ada:global_permit",
		"CheckRole:reader:ada:invalid_request", "CheckRole:::invalid_request",
	}; !slices.Equal(got, want) {
		t.Errorf("the log has %q, want %q", got, want)
	}
}

func TestARequestThatDoesNotFitItsRoleIsLoggedByResource(t *testing.T) {
	f := start(t)
	want(t, f.post(rolePath, roleJSON("surgeon", 2, 0)), `200 {"allowed":false`)
	var got []string
	for _, record := range f.decisionRecords(t) {
		got = append(got, record.Request.Resource.ID+": "+strings.Split(record.Decision.Error, ";")[0])
	}
	if want := slices.Repeat([]string{`r: function_role "surgeon" is not declared`}, 2); !slices.Equal(got, want) {
		t.Errorf("the log has %q, want %q", got, want)
	}
}

func TestCheckRoleRefusals(t *testing.T) {
	f := start(t)
	for words, body := range map[string]string{
		`unknown field \"resource\"`: `{"resource":{}}`,
		"1000 resources":             roleJSON("reader", 1001, 0),
		"1000 requests":              roleJSON("librarian", 501, 0),
		"limit of 8 MiB":             roleJSON("reader", 100, 100<<10),
		"limit of 1 MiB":             roleJSON("undeclared", 1, 1<<20),
		"100 levels":                 `{"resources":[{"attributes":` + strings.Repeat(`{"a":`, 98) + "1" + strings.Repeat("}", 98) + `}]}`,
	} {
		want(t, f.post(rolePath, body), "400 ", words)
	}
	want(t, f.post(rolePath, roleJSON("reader", 1, 8<<20)), "429 ", "8 MiB", `"details":[{"type":"ward.v1.OverLimit"`)
	want(t, f.post(rolePath, roleJSON("librarian", 501, 0)), "400 ", "ward.v1.OverLimit")
	if records := f.decisionRecords(t); len(records) > 0 {
		t.Errorf("%d accesses were decided", len(records))
	}
	want(t, f.post(rolePath, roleJSON("reader", 1000, 2<<10)), `200 {"allowed":true`)
	f.config.Site.Close()
	for _, role := range []string{"reader", "undeclared"} {
		want(t, f.post(rolePath, roleJSON(role, 1, 0)), "503 ")
	}
}
