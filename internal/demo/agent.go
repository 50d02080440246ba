package demo

import (
	"context"
	"fmt"

	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// record is what a reader may be given.
type record struct {
	patient, diagnosis string
	// code stands for the patient. Only the holding hospital knows for whom.
	code string
}

func (r record) String() string {
	if r == (record{}) {
		return "nothing"
	}
	return r.patient + ": " + r.diagnosis
}

// storedCase is a record with the facts that the policy needs.
type storedCase struct {
	site, id   string
	attributes access.Attributes
	record     record
}

// outcome is all that happened when an agent was asked for a case.
type outcome struct {
	decision access.Decision
	// notes are what the agent has undertaken to do later.
	notes    []string
	released record
	err      error
}

// read is the hospital's agent at work.
func (h *hospital) read(ctx context.Context, who access.Subject, stored storedCase, why access.Attributes) outcome {
	var result outcome
	guard := pep.New(witness{h.client, &result.decision},
		pep.WithObligation("anonymise", anonymise),
		pep.WithEffect("review", result.noteReview),
		pep.WithEffect("discard_after_use", result.noteDiscard))
	result.released, result.err = pep.Release(ctx, guard, access.Request{
		Subject:   who,
		Resource:  access.Resource{Type: "case", ID: stored.id, Attributes: stored.attributes},
		Operation: "read",
		Context:   why,
	}, stored.record)
	return result
}

// witness keeps the decision that a guard acts on, so that it can be shown.
type witness struct {
	pep.Decider
	seen *access.Decision
}

func (w witness) Check(ctx context.Context, request access.Request) (_ access.Decision, err error) {
	*w.seen, err = w.Decider.Check(ctx, request)
	return *w.seen, err
}

func anonymise(_ context.Context, obligation pep.Obligation, original record) (record, error) {
	var parameters struct{ Form string }
	if err := obligation.Parameters.Decode(&parameters); err != nil {
		return record{}, err
	}
	if parameters.Form != "link" {
		return record{}, fmt.Errorf("this agent cannot anonymise in the form %q", parameters.Form)
	}
	return record{patient: "patient " + original.code, diagnosis: original.diagnosis}, nil
}

func (o *outcome) noteReview(_ context.Context, obligation pep.Obligation) error {
	var parameters struct {
		By          string `json:"by"`
		WithinHours int    `json:"within_hours"`
	}
	if err := obligation.Parameters.Decode(&parameters); err != nil {
		return err
	}
	o.notes = append(o.notes, fmt.Sprintf("%s is to review this access within %d hours", parameters.By, parameters.WithinHours))
	return nil
}

func (o *outcome) noteDiscard(_ context.Context, obligation pep.Obligation) error {
	o.notes = append(o.notes, obligation.Request.Subject.ID+" is to discard its copy after use")
	return nil
}
