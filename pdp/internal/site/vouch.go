package site

import (
	"errors"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/spec/access"
)

// Vouch gives a subject the facts of its site, and returns what that site claims of the
// person. An error says why nothing may be allowed to it.
type Vouch func(access.Subject) (_ access.Subject, claimed access.Attributes, _ error)

// verdict is a decision, with the request that gives it.
type verdict struct {
	request  access.Request
	decision access.Decision
	// barred is why the caller must be refused whatever the decision.
	barred error
}

// judge lets another site's claims count against its people, and never for them: it
// decides with and without them, and takes the stricter answer.
func (r *Round) judge(request access.Request) (plain verdict, err error) {
	var claimed access.Attributes
	plain.request = request
	if r.origin.Vouch != nil {
		plain.request.Subject, claimed, plain.barred = r.origin.Vouch(request.Subject)
	}
	if plain.decision, err = r.Probe(plain.request); err != nil || !plain.decision.Allowed || len(claimed) == 0 {
		return plain, err
	}

	fuller := plain
	fuller.request = withClaims(plain.request, claimed)
	switch fuller.decision, err = r.Probe(fuller.request); {
	case err != nil || !fuller.decision.Allowed:
		return fuller, err
	case obligesAll(plain.decision, fuller.decision):
		return plain, nil
	case !obligesAll(fuller.decision, plain.decision) && fuller.barred == nil:
		fuller.barred = errors.New("the attributes that the person's site gives them would lift one obligation and add another")
	}
	return fuller, nil
}

// withClaims gives a request's subject the claimed attributes that it lacks.
func withClaims(request access.Request, claimed access.Attributes) access.Request {
	attributes := maps.Clone(claimed)
	maps.Copy(attributes, request.Subject.Attributes)
	request.Subject.Attributes = attributes
	return request
}

// obligesAll reports whether a decision has every obligation of another.
func obligesAll(decision, of access.Decision) bool {
	return !slices.ContainsFunc(of.Obligations, func(o access.Obligation) bool { return !slices.Contains(decision.Obligations, o) })
}
