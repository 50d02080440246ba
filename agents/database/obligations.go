package database

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// identifiers are refused in Options.FieldsOut. They only catch a slip: an anonymised
// case drops every field that FieldsOut does not list, whether it is named here or not.
var identifiers = []string{"name", "first_name", "last_name", "surname", "address", "postcode", "date_of_birth", "dob", "phone", "email", "nhs_number"}

var forms = map[string]pb.Form{"link": pb.Form_FORM_LINK, "full": pb.Form_FORM_FULL}

func (a *agent) anonymise(_ context.Context, obligation pep.Obligation, record *pb.Case) (*pb.Case, error) {
	var parameters struct{ Form string }
	if err := obligation.Parameters.Decode(&parameters); err != nil {
		return nil, err
	}
	form, known := forms[parameters.Form]
	if !known {
		return nil, fmt.Errorf("this agent cannot anonymise in the form %q", parameters.Form)
	}
	return a.inForm(form, record), nil
}

// inForm returns a case anonymised to at least the given form. It copies only what may
// go out into a new case, so a field that it does not know of is never released.
func (a *agent) inForm(form pb.Form, record *pb.Case) *pb.Case {
	if record.Form >= form {
		return record
	}
	out := &pb.Case{Site: record.Site, Public: record.Public, Validated: record.Validated, Form: form, Fields: map[string]string{}}
	if form == pb.Form_FORM_LINK {
		out.Id = a.pseudonym(record.Id)
	}
	for _, name := range a.fieldsOut {
		value, present := record.Fields[name]
		if form == pb.Form_FORM_FULL && mayBeAnAge(name) {
			age, known := readAge(value)
			value, present = field.Decade(age), known
		}
		if present {
			out.Fields[name] = value
		}
	}
	return out
}

var notAnAge = regexp.MustCompile(`(^|_)(st|percent|aver|im|dos|cover|us|ha?emorrh)age`)

// mayBeAnAge reports whether a field's name has "age" in it, other than in a word such as "stage".
func mayBeAnAge(name string) bool {
	return strings.Contains(notAnAge.ReplaceAllString(name, ""), "age")
}

func (a *agent) pseudonym(id string) string {
	keyed := hmac.New(sha256.New, a.key)
	keyed.Write([]byte(id))
	return hex.EncodeToString(keyed.Sum(nil)[:16])
}

// acceptPromise meets "discard_after_use". The borrower has promised to discard, and a lender can check no more.
func acceptPromise(_ context.Context, obligation pep.Obligation) error {
	return obligation.Parameters.Decode(&struct{}{})
}

// review is a line of reviews.jsonl.
type review struct {
	Version    int               `json:"v"`
	Time       time.Time         `json:"time"`
	Decision   string            `json:"decision"`
	Subject    string            `json:"subject"`
	Operation  string            `json:"operation"`
	Case       string            `json:"case"`
	Context    access.Attributes `json:"context"`
	Parameters access.Parameters `json:"parameters"`
}

// noteForReview has the note on disk before the access goes ahead.
func (a *agent) noteForReview(_ context.Context, obligation pep.Obligation) error {
	asked := obligation.Request
	line, err := json.Marshal(review{1, time.Now().UTC(), obligation.Decision.ID, asked.Subject.ID, asked.Operation, asked.Resource.ID, asked.Context, obligation.Parameters})
	if err != nil {
		return err
	}
	file, err := os.OpenFile(filepath.Join(a.node.Data, "reviews.jsonl"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(append(line, '\n'))
	return errors.Join(err, file.Sync(), file.Close())
}
