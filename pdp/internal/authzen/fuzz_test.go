package authzen_test

import (
	"encoding/json"
	"testing"

	"github.com/wardpolicy/ward/pdp/internal/authzen"
)

// FuzzRead wants every body read or refused, and none read that is not JSON.
func FuzzRead(f *testing.F) {
	f.Add([]byte(object(sam, action("read", marketing), chart, capable, page(`"limit":1`, `"token":""`))))
	f.Add([]byte(object(ned, read, semantic("deny_on_first_deny"), items(object(chart), "null", "[{}]", object(`"action":null`)))))
	f.Fuzz(func(t *testing.T, body []byte) {
		for i, read := range []func([]byte) (authzen.Question, error){
			authzen.ReadEvaluation, authzen.ReadEvaluations, authzen.ReadSubjectSearch, authzen.ReadActionSearch,
		} {
			if question, err := read(body); (question == nil) == (err == nil) || err == nil && !json.Valid(body) {
				t.Errorf("reader %d gave %v and %v", i, question, err)
			}
		}
	})
}
