package site_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/spec/access"
)

func TestIgnoredNamesAreRecordedAndBounded(t *testing.T) {
	where := store.Location{Data: t.TempDir()}
	s := sitetest.Open(t, site.Config{Location: where, Policy: shadowPolicy("", `deny "bo" { subjects = ["bo"] }`)})
	contexts := []access.Attributes{{"justification": "why"}, {"Purpose": "SECRET"}, {"Purpose": "SECRET"}}
	for i := range 10 {
		flood := access.Attributes{}
		for j := range 50 {
			flood[fmt.Sprint(i, "-", j, strings.Repeat("x", 1000))] = "SECRET"
		}
		contexts = append(contexts, flood)
	}
	err := s.Answer(t.Context(), site.Origin{}, func(round *site.Round) error {
		for _, context := range contexts {
			testkit.Must(round.Decide(access.Request{Context: context}))
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}

	records := pdptest.Records(t, where, audit.KindDecision)
	if records[0].Ignored != nil || records[1].Ignored.String() != "context.Purpose" || !strings.HasSuffix(records[3].Ignored.String(), "x… and 34 more") {
		t.Errorf("the records ignore %q, %q and %q", records[0].Ignored, records[1].Ignored, records[3].Ignored)
	}
	for _, record := range records {
		if line := string(testkit.Must(json.Marshal(record))); len(line) > 2000 || strings.Contains(line, "SECRET") {
			t.Errorf("recorded %s", line)
		}
	}
	status, sum := s.Status(), uint64(0)
	for _, count := range status.IgnoredByName {
		sum += count
	}
	if status.Ignored != 502 || sum != 502 || status.IgnoredByName["context.Purpose"] != 2 || len(status.IgnoredByName) > 101 {
		t.Errorf("%d are ignored: %v", status.Ignored, status.IgnoredByName)
	}
}
