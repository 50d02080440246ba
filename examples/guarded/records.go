package main

import (
	"context"
	"errors"

	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// Record is what a caller may be given.
type Record struct {
	Name      string `json:"name,omitempty"`
	Age       int    `json:"age"`
	Diagnosis string `json:"diagnosis"`
}

// storedRecord is a record with the facts that the policy needs.
type storedRecord struct {
	Record
	id, physician string
	consent       bool
}

func (s storedRecord) Resource() access.Resource {
	return access.Resource{Type: "record", ID: s.id, Attributes: access.Attributes{"physician": s.physician, "consent": s.consent}}
}

// anonymise builds a new record, so that a field added later is left out until
// somebody decides that it is safe.
func anonymise(_ context.Context, obligation pep.Obligation, record Record) (Record, error) {
	var parameters struct {
		AgeBand int `json:"age_band"`
	}
	if err := obligation.Parameters.Decode(&parameters); err != nil {
		return Record{}, err
	}
	if parameters.AgeBand < 1 {
		return Record{}, errors.New("age_band must be at least 1")
	}
	return Record{Age: record.Age - record.Age%parameters.AgeBand, Diagnosis: record.Diagnosis}, nil
}
