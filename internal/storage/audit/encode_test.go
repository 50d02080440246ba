package audit

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"

	"github.com/wardpolicy/ward/internal/support/quickjson"
	"github.com/wardpolicy/ward/internal/testing/quicktest"
	"github.com/wardpolicy/ward/spec/access"
)

// drawDecision returns a record of a decision, at times with one more of any field.
func drawDecision(s quicktest.Source) *Record {
	full := quicktest.Draw[Record](s)
	r := full
	r.Seq, r.Search, r.Filter, r.Grant, r.User, r.Name, r.Detail = 0, nil, nil, nil, "", "", ""
	r.Cut = nil
	field := s.IntN(reflect.TypeFor[Record]().NumField())
	reflect.ValueOf(&r).Elem().Field(field).Set(reflect.ValueOf(full).Field(field))
	return &r
}

func wantSameBytes(t *testing.T, r *Record) {
	t.Helper()
	got, err := r.encode()
	if want, wantErr := r.encodeByTags(); !bytes.Equal(got, want) || (err == nil) != (wantErr == nil) {
		t.Fatalf("got\n%s, %v\nwant\n%s, %v", got, err, want, wantErr)
	}
}

func TestARecordHasTheBytesThatItsTagsGive(t *testing.T) {
	const draws = 20_000
	s, quick := quicktest.New(1), 0
	for range draws {
		r := drawDecision(s)
		wantSameBytes(t, r)
		var w quickjson.Writer
		if r.writeDecision(&w); !w.GaveUp {
			quick++
		}
	}
	if quick < draws/10 {
		t.Errorf("only %d of %d took the short way", quick, draws)
	}
}

func FuzzEncode(f *testing.F) {
	f.Add("zoë \"\n", 0.5, `{"a":[1,null,{"b":true}]}`)
	f.Fuzz(func(t *testing.T, s string, n float64, object string) {
		request := access.Request{Operation: s, Context: access.Attributes{s: n}}
		obligation := access.Obligation{Rule: "r", Action: "a"}
		json.Unmarshal([]byte(object), &request.Resource.Attributes)
		json.Unmarshal([]byte(object), &obligation.Parameters)
		wantSameBytes(t, &Record{Request: &request, Decision: &access.Decision{Obligations: []access.Obligation{obligation}}})
	})
}
