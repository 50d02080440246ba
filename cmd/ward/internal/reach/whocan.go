// Package reach works out whom a policy's rules reach: who may do a thing, what a person
// may do, and where a site's rules override the network's.
package reach

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/parallel"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Site answers for one policy and its grants. It is for one goroutine.
type Site struct {
	policy  *pdp.Policy
	partial *formula.Policy
	// normalGrants are the same grants, with their names in NFC.
	grants, normalGrants []access.Grant
	lent                 *pdp.Grants
	// users are the directory's ids, in order.
	users []string
	// form has no rules, and only says why a request is invalid, leaving out its subject and any level that reads it.
	form *pdp.Policy
}

// NewSite checks the grants.
func NewSite(policy *pdp.Policy, grants []access.Grant) (*Site, error) {
	lent, err := pdp.NewGrants(grants)
	if err != nil {
		return nil, err
	}
	form := *policy.Compiled()
	form.Subject, form.Users, form.Rules, form.Resources = model.Attributes{}, nil, nil, map[string]*model.Resource{}
	form.Settings.RefuseUnlisted = false
	for name, declared := range policy.Compiled().Resources {
		resource := *declared
		resource.Operations = maps.Clone(declared.Operations)
		for name, operation := range resource.Operations {
			if levelReadsSubject(operation) {
				resource.Operations[name] = &model.Operation{Name: name}
			}
		}
		form.Resources[name] = &resource
	}
	s := &Site{policy: policy, partial: formula.NewPolicy(policy.Compiled()), grants: grants, lent: lent, form: pdp.New(&form)}
	s.users = slices.Sorted(maps.Keys(policy.Compiled().Users))
	for _, grant := range grants {
		s.normalGrants = append(s.normalGrants, model.NormalGrant(grant))
	}
	return s, nil
}

func isOfSubject(v *expr.Variable) bool { return v.Root == "subject" }

func levelReadsSubject(operation *model.Operation) bool {
	return operation.Level != nil && slices.ContainsFunc(operation.Level.Source().Variables(), isOfSubject)
}

// check refuses a request that is invalid whoever makes it: an empty list would read as "nobody may".
func (s *Site) check(request access.Request, at time.Time) error {
	request.Subject = access.Subject{ID: "anyone"}
	if decision := s.form.DecideAt(request, at, nil); decision.Reason == access.ReasonInvalidRequest {
		return errors.New(decision.Error)
	}
	return nil
}

// Permitted is a user who may.
type Permitted struct {
	Subject  string          `json:"subject"`
	Decision access.Decision `json:"decision"`
}

// Unjudged are the users whose requests are invalid for one reason.
type Unjudged struct {
	Why   string
	Users []string
}

// Users is the directory's answer. Its lists of users are in id order.
type Users struct {
	Asked     int
	Permitted []Permitted
	Unjudged  []Unjudged
}

// Users asks for each user of the directory. The request's subject is ignored, since its
// attributes are one person's; assumed are for every user whose entry lacks them.
func (s *Site) Users(request access.Request, assumed access.Attributes, at time.Time) (Users, error) {
	if err := s.check(request, at); err != nil {
		return Users{}, err
	}
	found, causes := Users{Asked: len(s.users)}, map[string]int{}
	asking := parallel.NewMap(func(id string) (Permitted, error) {
		own := request
		own.Subject = access.Subject{ID: id, Attributes: assumed}
		return Permitted{id, s.policy.DecideAt(own, at, s.lent)}, nil
	}, func(answer Permitted) error {
		why := answer.Decision.Error
		switch {
		case answer.Decision.Allowed:
			found.Permitted = append(found.Permitted, answer)
		case why != "":
			i, seen := causes[why]
			if !seen {
				i = len(found.Unjudged)
				causes[why] = i
				found.Unjudged = append(found.Unjudged, Unjudged{Why: why})
			}
			found.Unjudged[i].Users = append(found.Unjudged[i].Users, answer.Subject)
		}
		return nil
	})
	for _, id := range s.users {
		_ = asking.Add(id, 0) // Neither function fails.
	}
	err := asking.Flush()
	return found, err
}

// Operation is the decision on one of a resource's operations.
type Operation struct {
	Operation string          `json:"operation"`
	Decision  access.Decision `json:"decision"`
}

// Operations asks for each operation of the resource's type, in order, whatever the
// request's own is. It fails if none can be judged.
func (s *Site) Operations(request access.Request, at time.Time) (all []Operation, err error) {
	resource := s.policy.Compiled().Resources[text.NFC(request.Resource.Type)]
	if resource == nil {
		return nil, s.check(request, at)
	}
	for _, request.Operation = range slices.Sorted(maps.Keys(resource.Operations)) {
		all = append(all, Operation{request.Operation, s.policy.DecideAt(request, at, s.lent)})
	}
	if len(all) > 0 && !slices.ContainsFunc(all, func(o Operation) bool { return o.Decision.Reason != access.ReasonInvalidRequest }) {
		return nil, errors.New(all[0].Decision.Error)
	}
	return all, nil
}
