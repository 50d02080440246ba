package audit_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/logtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func lineOf(body string) []byte {
	line, _ := audit.Head{}.Extend(nil, audit.Body(body))
	return line
}

func TestALineHasTheTermsOfItsRecord(t *testing.T) {
	for _, body := range logtest.Bodies(logtest.Records(rand.New(rand.NewPCG(1, 2)), 3000)) {
		line := lineOf(string(body))
		record := testkit.Must(audit.Parse(line))
		got, at, err := audit.AppendLineTerms(nil, line)
		if err != nil || !slices.Equal(got, record.AppendTerms(nil)) || !at.Equal(record.Time) {
			t.Fatalf("%s: got %v at %v, %v", line, got, at, err)
		}
	}
}

func TestFiltersPickByPatientTypeRuleAndAttribute(t *testing.T) {
	line := lineOf(`{"id":"1","kind":"decision","about":"zoë","request":{"subject":{"id":"ada","roles":["nurse","lead"]},` +
		`"resource":{"type":"case","id":"a/7","attributes":{"ward":7,"big":1e15,"code":"07","open":true,"tags":["x","a=b"],"home":{"town":"Leeds"}}},` +
		`"context":{"purpose":"care"}},"decision":{"rule":"global/cases/nurse"}}`)
	attribute := func(written ...string) (f audit.Filter) {
		for _, one := range written {
			f.Attributes = append(f.Attributes, testkit.Must(audit.ParseAttribute(one)))
		}
		return f
	}
	for want, filters := range map[int][]audit.Filter{
		1: {
			{About: "zoe\u0308"}, {Resource: "case"}, {Resource: "a/7"}, {Resource: "case/a/7"}, {Rule: "global/cases/nurse"}, {Rule: "global/cases"},
			attribute("resource.ward=7", "resource.ward=7.0", "resource.big=1000000000000000", "resource.code=07", "resource.open=true"),
			attribute("resource.tags=a=b", "resource.home.town=Leeds", "subject.roles=lead", "context.purpose=care", "resource.id=a/7"),
		},
		0: {
			{About: "zo"}, {Resource: "7"}, {Resource: "case/a"}, {Rule: "global/case"}, {Rule: "nurse"}, {After: 1}, {Before: 1},
			attribute("resource.ward=7", "resource.ward=8"), attribute("resource.big=1000000000000001"), attribute("resource.code=7"),
			attribute("resource.none="), attribute("subject.ward=7"), attribute("resource.home=Leeds"), attribute("resource.open=false"),
		},
	} {
		for _, filter := range filters {
			got := logtest.Found(filter.Among(func(yield func(audit.Line, error) bool) { yield(audit.Line{Bytes: line}, nil) }))
			if len(got) != want || want == 1 && (got[0] != string(line) || !filter.Query().MayWant(line)) {
				t.Errorf("%+v found %q", filter, got)
			}
		}
	}
	for _, bad := range []string{"ward=7", "resource.ward", "resource.=7", "patient.id=7", "resource.ward =7"} {
		_, err := audit.ParseAttribute(bad)
		testkit.WantError(t, err, "is not resource.NAME=VALUE")
	}
}
