package govalue

import (
	"encoding/json"
	"reflect"
	"testing"
)

type (
	inner struct {
		Promoted, Hidden string
		Tagged           string `json:"Contested"`
	}
	Other struct{ Contested, Twice string }
	Twin  struct{ Twice string }
	Loop  struct {
		*Loop
		Own string
	}
	Name string
)

func TestFieldsAreNamedAsInJSON(t *testing.T) {
	for _, value := range []any{
		struct {
			inner
			*Other
			Name
			Hidden  string
			Renamed string `json:"re-named,omitempty"`
			Skipped string `json:"-"`
			//lint:ignore SA5008 This is how encoding/json names a field "-".
			Dash    string `json:"-,"`
			private string
		}{inner{"a", "b", "c"}, &Other{"d", "e"}, "f", "g", "h", "i", "j", "k"},
		struct {
			*Other
			*inner
		}{nil, &inner{"a", "b", "c"}},
		struct {
			Twin `json:"twin"`
		}{Twin{"a"}},
		Loop{&Loop{Own: "a"}, "b"},
		struct{}{},
	} {
		if got, want := throughJSON(t, Plain(value)), throughJSON(t, value); !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func throughJSON(t *testing.T, value any) (read any) {
	text, err := json.Marshal(value)
	if err != nil || json.Unmarshal(text, &read) != nil {
		t.Fatal(value, err)
	}
	return read
}

func TestNoFieldBecomesAbsentInSilence(t *testing.T) {
	got := Plain(struct {
		Other
		Twin
		Flag  bool `json:"flag,omitempty"`
		Count int  `json:"count,omitzero,string"`
	}{}).(map[string]any)
	twice, _ := got["Twice"].([]any)
	if _, unfit := AsUnfit(twice); !unfit || got["flag"] != false || got["count"] != 0 {
		t.Errorf("got %v", got)
	}
}
