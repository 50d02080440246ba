package access_test

import (
	"encoding/json"
	"testing"

	"github.com/wardpolicy/ward/spec/access"
)

func TestADecisionSurvivesJSON(t *testing.T) {
	for _, want := range []string{
		`{"allowed":false,"reason":"no_rule"}`,
		`{"allowed":true,"reason":"delegated","rule":"r","grant":"g","level":0,"obligations":[{"rule":"a","action":"b"},{"rule":"c","action":"d","parameters":{"n":1}}]}`,
	} {
		var decision access.Decision
		if err := json.Unmarshal([]byte(want), &decision); err != nil {
			t.Fatal(err)
		}
		if got, err := json.Marshal(decision); err != nil || string(got) != want {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	}
	if err := json.Unmarshal([]byte(`{"level":8}`), new(access.Decision)); err == nil {
		t.Error("level 8 is accepted")
	}
}

func TestASubjectTakesEitherSpellingAndNoOtherField(t *testing.T) {
	var subject access.Subject
	if err := json.Unmarshal([]byte(`{"id":"a","organization":"o"}`), &subject); err != nil || subject.Organisation != "o" {
		t.Errorf("got %+v, %v", subject, err)
	}
	for _, source := range []string{`{"organisation":"a","organization":"b"}`, `{"org":"a"}`} {
		if err := json.Unmarshal([]byte(source), &subject); err == nil {
			t.Errorf("%s is accepted", source)
		}
	}
}

func TestParametersCannotBeChangedOrHalfRead(t *testing.T) {
	parameters, err := access.NewParameters(map[string]any{"form": "link", "keep": []any{"age"}})
	if err != nil {
		t.Fatal(err)
	}
	parameters.Map()["form"] = "none"
	if form := parameters.Map()["form"]; form != "link" {
		t.Errorf("form = %v", form)
	}
	if err := parameters.Decode(&struct{ Form string }{}); err == nil {
		t.Error("a struct without a field for keep is filled")
	}
}
