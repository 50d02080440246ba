package engine

import (
	"slices"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/spec/access"
)

// steps are those of a decision without grants, in order.
var steps = []access.Reason{
	access.ReasonMandatoryDeny, access.ReasonLocalDeny, access.ReasonLocalPermit, access.ReasonGlobalDeny, access.ReasonGlobalPermit,
}

const (
	subjectID    benchinput.Attribute = "subject.id"
	organisation benchinput.Attribute = "subject.organisation"
	roles        benchinput.Attribute = "subject.roles"
	resourceType benchinput.Attribute = "resource.type"
	resourceID   benchinput.Attribute = "resource.id"
	operation    benchinput.Attribute = "operation"
)

// rule has its selectors as tests, and its most selective tests first.
type rule struct{ when, unless []benchinput.Test }

// rulesOf returns one step's rules. Obligations are in no step, so no rival pays for them.
func rulesOf(w *benchinput.Workload, step access.Reason) (rules []rule) {
	for _, r := range slices.Concat(w.Global, w.Local) {
		if r.Step != step {
			continue
		}
		var rare, common []benchinput.Test
		for _, test := range r.When {
			if test.Rare {
				rare = append(rare, test)
			} else {
				common = append(common, test)
			}
		}
		rules = append(rules, rule{unless: r.Unless, when: slices.Concat(
			selector(subjectID, r.Subjects), selector(resourceID, r.ResourceIDs), rare, selector(organisation, r.Organisations),
			selector(roles, r.Roles), selector(operation, r.Operations), selector(resourceType, []string{r.Type}), common,
		)})
	}
	return rules
}

// selector gives a list of several items no name, which tells it from a local.
func selector(name benchinput.Attribute, items []string) []benchinput.Test {
	switch {
	case len(items) == 0:
		return nil
	case name == roles && len(items) == 1:
		return []benchinput.Test{{Op: benchinput.Contains, Left: name, Right: items[0]}}
	case name == roles:
		return []benchinput.Test{{Op: benchinput.ContainsAny, Left: name, Right: &benchinput.List{Items: items}}}
	case len(items) == 1:
		return []benchinput.Test{{Op: benchinput.Equal, Left: name, Right: items[0]}}
	}
	return []benchinput.Test{{Op: benchinput.Contains, Left: &benchinput.List{Items: items}, Right: name}}
}

func each[T, R any](items []T, write func(T) R) []R {
	written := make([]R, len(items))
	for i, item := range items {
		written[i] = write(item)
	}
	return written
}
