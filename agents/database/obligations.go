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
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

var forms = map[string]pb.Form{"link": pb.Form_FORM_LINK, "full": pb.Form_FORM_FULL}

func (a *agent) anonymise(_ context.Context, obligation pep.Obligation, record *pb.Case) (*pb.Case, error) {
	var parameters struct {
		Form   string
		AtHome bool `json:"at_home"`
	}
	if err := obligation.Parameters.Decode(&parameters); err != nil {
		return nil, err
	}
	form, known := forms[parameters.Form]
	if !known {
		return nil, fmt.Errorf("this agent cannot anonymise in the form %q", parameters.Form)
	}
	if parameters.AtHome {
		return a.keeping(a.fieldsHome, form, record), nil
	}
	return a.inForm(form, record), nil
}

// inForm returns a case anonymised to at least the given form, with only the fields that may go out.
func (a *agent) inForm(form pb.Form, record *pb.Case) *pb.Case {
	if form == pb.Form_FORM_UNSPECIFIED {
		return record
	}
	return a.keeping(nil, form, record)
}

// keeping is inForm with further fields, which it names in HomeFields. It copies only what is listed
// into a new case, so a field that it does not know of is never released. Applied again, it can only take more away.
func (a *agent) keeping(homeFields []string, form pb.Form, record *pb.Case) *pb.Case {
	out := &pb.Case{Site: record.Site, Public: record.Public, Validated: record.Validated, Form: max(form, record.Form), Fields: map[string]string{}}
	switch {
	case out.Form == pb.Form_FORM_FULL:
	case record.Form == pb.Form_FORM_LINK:
		out.Id = record.Id
	default:
		out.Id = a.pseudonym(record.Id)
	}
	coarsens := out.Form == pb.Form_FORM_FULL && record.Form != pb.Form_FORM_FULL
	for _, name := range slices.Concat(a.fieldsOut, homeFields) {
		value, present := record.Fields[name]
		if coarsens && mayBeAnAge(name) {
			age, known := readAge(value)
			value, present = field.Decade(age), known
		}
		if !present {
			continue
		}
		out.Fields[name] = value
		if !slices.Contains(a.fieldsOut, name) {
			out.HomeFields = append(out.HomeFields, name)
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
