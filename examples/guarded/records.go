package main

import (
	"context"
	"errors"
	"sync"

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

// store stands for a database. Its patients are made up.
type store struct {
	mu      sync.Mutex
	records map[string]storedRecord
}

func newStore() *store {
	return &store{records: map[string]storedRecord{
		"r1": {Record{"Iris Example", 47, "glioma"}, "r1", "ada", true},
		"r2": {Record{"Omar Sample", 63, "meningioma"}, "r2", "ben", false},
	}}
}

// find denies a record that is missing, so that nobody can probe for patients.
func (s *store) find(id string) (storedRecord, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	stored, ok := s.records[id]
	if !ok {
		return storedRecord{}, pep.ErrDenied
	}
	return stored, nil
}

func (s *store) delete(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.records, id)
}
