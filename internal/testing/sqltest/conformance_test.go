package sqltest_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/sqltest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Each request's resource is a row, and the rest of it asks for a filter.
func TestFiltersOfTheConformanceCasesAdmitWhatCheckAllows(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	var tables []*table
	for _, path := range testkit.Must(filepath.Glob("../../../spec/conformance/*/*.requests.jsonl")) {
		dir, site := filepath.Dir(path), strings.TrimSuffix(filepath.Base(path), ".requests.jsonl")
		policy, grants := testkit.Must(pdp.Load(filepath.Join(dir, "policy"), site)), grantsIn(dir)
		byType := map[string]*table{}
		var cases []jsonin.Case
		for c, err := range jsonin.Requests(path, bytes.NewReader(testkit.Must(os.ReadFile(path)))) {
			if err != nil {
				t.Fatal(err)
			}
			declared := policy.Compiled().Resources[c.Request.Resource.Type]
			if declared == nil || len(cases) == 150 || hasMisspeltField(policy, c.Request) {
				continue
			}
			if byType[declared.Type] == nil {
				byType[declared.Type] = newTable(uint64(len(tables)), declared.Attributes.Shape, nil, 0)
				tables = append(tables, byType[declared.Type])
			}
			byType[declared.Type].rows = append(byType[declared.Type].rows, rowOf(c.Request.Resource))
			cases = append(cases, c)
		}
		for _, c := range cases {
			c.Request.Resource = access.Resource{Type: c.Request.Resource.Type}
			byType[c.Request.Resource.Type].add(t, policy, c.Request, cmp.Or(c.Time, june), grants)
		}
	}
	runInEachDatabase(t, tables, wantMostlyExact(75))
}

// hasMisspeltField holds for a resource with a near miss inside an object, for which no filter looks.
func hasMisspeltField(policy *pdp.Policy, request access.Request) bool {
	found := false
	policy.Compiled().Resources[request.Resource.Type].Attributes.Shape.Edit(map[string]any(request.Resource.Attributes),
		func(at expr.Path, declared *expr.Object, given map[string]any) map[string]any {
			for name := range given {
				isNear := func(field string) bool { return field != name && text.Fold(field, "_-") == text.Fold(name, "_-") }
				found = found || len(at) > 0 && slices.ContainsFunc(declared.Names(), isNear)
			}
			return nil
		})
	return found
}

// rowOf puts a resource's text in NFC, as a table must have it.
func rowOf(resource access.Resource) sqltest.Row {
	row := sqltest.Row{}
	if len(resource.Attributes) > 0 {
		row = testkit.Must(jsonin.ParseValue(text.NFC(string(testkit.Must(json.Marshal(resource.Attributes)))))).(map[string]any)
	}
	row["id"] = text.NFC(resource.ID)
	return row
}

// grantsIn reads a folder's grants, if it has any.
func grantsIn(dir string) *pdp.Grants {
	file, err := os.ReadFile(filepath.Join(dir, "grants.json"))
	if os.IsNotExist(err) {
		return nil
	}
	return testkit.Must(pdp.NewGrants(testkit.Must(jsonin.Grants("grants.json", bytes.NewReader(testkit.Must(file, err))))))
}
