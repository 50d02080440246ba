package workload

import (
	"cmp"
	"strings"

	"github.com/wardpolicy/ward/spec/access"
)

// Requests draws requests, with the values that JSON would give them.
func (w *Workload) Requests(n int) []access.Request {
	requests := make([]access.Request, n)
	for i := range requests {
		var aim rule
		if len(w.rules) > 0 && w.chance(0.5) {
			aim = w.rules[w.random.IntN(len(w.rules))]
		}
		requests[i] = w.request(aim)
	}
	return requests
}

// weighted picks each choice in proportion to its weight, which add up to ten.
func (w *Workload) weighted(choices []string, weights ...int) string {
	n := w.random.IntN(10)
	for i, weight := range weights {
		if n -= weight; n < 0 {
			return choices[i]
		}
	}
	return choices[len(choices)-1]
}

func (w *Workload) request(aim rule) access.Request {
	resourceType := cmp.Or(aim.resourceType, w.weighted([]string{"case", "classifier", "service"}, 7, 2, 1))
	user := cmp.Or(aim.subject, w.user())
	if aim.organisation != "" {
		user = w.name("u", 1) + "@" + aim.organisation
	}
	_, organisation, _ := strings.Cut(user, "@")
	teams := []any{w.name("t", 10), w.name("t", 10), w.name("t", 10)}
	attributes, idPrefix := access.Attributes{}, "k"
	if resourceType != "service" {
		attributes["visibility"] = w.pick("public", "private")
	}
	if resourceType == "case" {
		idPrefix = "c"
		attributes["physician"], attributes["team"] = w.user(), w.name("t", 10)
		attributes["study"], attributes["withdrawn"] = cmp.Or(aim.study, w.name("s", 5)), w.chance(0.03)
		if w.chance(0.2) {
			attributes["physician"] = user
		}
		if w.chance(0.3) {
			attributes["team"] = teams[2]
		}
	}
	return access.Request{
		Subject: access.Subject{
			ID: user, Organisation: organisation, Roles: []string{cmp.Or(aim.role, w.pick(roles...))},
			Attributes: access.Attributes{"teams": teams, "experience": float64(w.random.IntN(25)), "in_eea": w.chance(0.97)},
		},
		Resource:  access.Resource{Type: resourceType, ID: cmp.Or(aim.resourceID, w.name(idPrefix, 1)), Attributes: attributes},
		Operation: cmp.Or(aim.operation, w.pick(operations[resourceType]...)),
		Context: access.Attributes{
			"purpose":       cmp.Or(aim.purpose, w.weighted([]string{"treatment", "training", "research", "emergency"}, 6, 2, 1, 1)),
			"justification": w.pick("", "unconscious on arrival"),
		},
	}
}
