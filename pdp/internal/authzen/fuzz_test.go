package authzen_test

import (
	"encoding/json"
	"testing"

	"github.com/wardpolicy/ward/pdp/internal/authzen"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
)

var readers = []func([]byte) (authzen.Question, error){
	authzen.ReadEvaluation, authzen.ReadEvaluations, authzen.ReadSubjectSearch, authzen.ReadActionSearch,
}

// FuzzRead wants every body read or refused, and none read that is not JSON.
func FuzzRead(f *testing.F) {
	f.Add([]byte(object(sam, action("read", marketing), chart, capable, page(`"limit":1`, `"token":""`))))
	f.Add([]byte(object(ned, read, semantic("deny_on_first_deny"), items(object(chart), "null", "[{}]", object(`"action":null`)))))
	f.Fuzz(func(t *testing.T, body []byte) {
		for i, read := range readers {
			if question, err := read(body); (question == nil) == (err == nil) || err == nil && !json.Valid(body) {
				t.Errorf("reader %d gave %v and %v", i, question, err)
			}
		}
	})
}

// FuzzAnswer wants an answer to whatever is read, under a policy with objects, dates and settings.
// The answer is recorded, and so goes through all that takes values out of a record.
func FuzzAnswer(f *testing.F) {
	f.Add([]byte(object(ada, read, lab(`"embargo":"1d12h"`, consent))))
	f.Add([]byte(object(anyone, read, items(object(ada, lab(`"care_team":[{"ID":1}]`)), object(researcher, lab(consent), research)), lab())))
	s := sitetest.Open(f, site.Config{Policy: structured(f, strict)})
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, read := range readers {
			question, err := read(body)
			if err != nil {
				continue
			}
			err = s.Answer(t.Context(), site.Origin{ReadByAPI: authzen.OwnAttributes}, func(round *site.Round) error {
				reply, err := question.Answer(round)
				if err == nil {
					_, err = json.Marshal(reply)
				}
				return err
			})
			if err != nil {
				t.Error(err)
			}
		}
	})
}
