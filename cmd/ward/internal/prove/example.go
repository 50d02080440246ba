// Package prove answers questions about every request that could ever come: whether an invariant
// holds, and what a change opens. The engine bears out each example before it is returned.
package prove

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Result is an answer, in the words that the commands print.
type Result string

// The answers.
const (
	Proved    Result = "proved"
	Refuted   Result = "refuted"
	Vacuous   Result = "vacuous"
	Undecided Result = "undecided"
	Found     Result = "found"
)

// Example is a request, with the time and the grants under which it is decided as shown.
type Example struct {
	Request access.Request
	Time    time.Time
	Grants  []access.Grant
}

// action is an operation on a resource type. Each question is put for one at a time.
type action struct{ resource, operation string }

// actionsOf returns those that any of the policies has, in order.
func actionsOf(policies ...*model.Policy) (actions []action) {
	for _, policy := range policies {
		for name, resource := range policy.Resources {
			for operation := range resource.Operations {
				actions = append(actions, action{name, operation})
			}
		}
	}
	slices.SortFunc(actions, func(a, b action) int {
		return cmp.Or(strings.Compare(a.resource, b.resource), strings.Compare(a.operation, b.operation))
	})
	return slices.Compact(actions)
}

func newExample(on action, found solver.Assignment) Example {
	e := Example{Request: found.Request, Time: found.Time}
	e.Request.Resource.Type, e.Request.Operation = on.resource, on.operation
	until := e.Time.Add(24 * time.Hour)
	if !text.InTimeRange(until) {
		until = e.Time.Add(1)
	}
	for i, giver := range found.Givers {
		e.Grants = append(e.Grants, access.Grant{
			ID: "g" + strconv.Itoa(i+1), From: giver, To: access.Grantee{Subject: e.Request.Subject.ID},
			Resource:   access.ResourceRef{Type: on.resource, ID: e.Request.Resource.ID},
			Operations: []string{on.operation}, ValidUntil: until, Justification: "an example",
		})
	}
	return e
}

// decide fails on an example that claims are not about: one with a near miss, or with a grant that cannot be made.
func (e *Example) decide(policy *pdp.Policy) (_ access.Decision, ok bool) {
	grants, err := pdp.NewGrants(e.Grants)
	if err != nil {
		return access.Decision{}, false
	}
	decision := policy.DecideAt(e.Request, e.Time, grants)
	return decision, !strings.HasPrefix(decision.Error, model.NearMissError)
}

// shrink takes out of an example whatever it shows its point without.
func (e *Example) shrink(shows func() bool) {
	s := shrinker{shows, 2000}
	request := &e.Request
	shrinkList(&s, &e.Grants)
	s.shrinkText(&request.PolicySet)
	s.shrinkText(&request.Subject.Organisation)
	shrinkList(&s, &request.Subject.Roles)
	for _, attributes := range []*access.Attributes{&request.Subject.Attributes, &request.Resource.Attributes, &request.Context} {
		s.shrinkFields(*attributes)
		if len(*attributes) == 0 {
			*attributes = nil
		}
	}
}

type shrinker struct {
	shows     func() bool
	triesLeft int
}

func (s *shrinker) try() bool {
	s.triesLeft--
	return s.triesLeft >= 0 && s.shows()
}

func (s *shrinker) shrinkText(optional *string) {
	given := *optional
	*optional = ""
	if given != "" && !s.try() {
		*optional = given
	}
}

func shrinkList[T any](s *shrinker, list *[]T) {
	shrinkItems(s, *list, func(items []T) { *list = items })
	if len(*list) == 0 {
		*list = nil
	}
}

// shrinkItems takes a list, and the function that puts another in its place.
func shrinkItems[T any](s *shrinker, list []T, put func([]T)) []T {
	for i := len(list) - 1; i >= 0 && s.triesLeft > 0; i-- {
		shorter := slices.Delete(slices.Clone(list), i, i+1)
		put(shorter)
		if s.try() {
			list = shorter
		}
	}
	put(list)
	return list
}

func (s *shrinker) shrinkFields(fields map[string]any) {
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		value := fields[name]
		delete(fields, name)
		if !s.try() {
			fields[name] = value
			s.shrinkValue(value, func(smaller any) { fields[name] = smaller })
		}
	}
}

func (s *shrinker) shrinkValue(value any, put func(any)) {
	switch v := value.(type) {
	case map[string]any:
		s.shrinkFields(v)
	case []any:
		items := shrinkItems(s, v, func(items []any) { put(items) })
		for i := range items {
			s.shrinkValue(items[i], func(smaller any) { items[i] = smaller })
		}
	}
}
