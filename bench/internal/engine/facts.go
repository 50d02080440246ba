package engine

import (
	"encoding/json"
	"strings"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/spec/access"
)

// Facts is a request as the rivals get it: flat, so that a value is one look-up away,
// and with the directory and the hierarchy of roles already applied. A value is a
// string, a float64, a bool, a map[string]any of numbers or a *set.
type Facts map[string]any

// FactsOf returns the function that flattens a workload's requests.
func FactsOf(w *benchinput.Workload) func(*access.Request) Facts {
	resolve := w.Resolver()
	return func(r *access.Request) Facts {
		subject := resolve(r.Subject)
		facts := Facts{
			key(subjectID): subject.ID, key(organisation): subject.Organisation, key(roles): newSet(subject.Roles),
			key(resourceType): r.Resource.Type, key(resourceID): r.Resource.ID, key(operation): r.Operation,
		}
		for root, attributes := range map[string]access.Attributes{"subject_": subject.Attributes, "resource_": r.Resource.Attributes, "context_": r.Context} {
			for name, value := range attributes {
				if list, ok := value.([]any); ok {
					value = setOf(list)
				}
				facts[root+name] = value
			}
		}
		return facts
	}
}

func key(name benchinput.Attribute) string { return strings.Replace(string(name), ".", "_", 1) }

// set is a list that is as quick to search as to walk.
type set struct {
	items []string
	has   map[string]bool
}

func newSet(items []string) *set {
	s := &set{items, make(map[string]bool, len(items))}
	for _, item := range items {
		s.has[item] = true
	}
	return s
}

// setOf takes a list of strings as JSON gives it, or nil.
func setOf(list any) *set {
	items, _ := list.([]any)
	return newSet(each(items, func(item any) string { return item.(string) }))
}

// MarshalJSON writes an array.
func (s *set) MarshalJSON() ([]byte, error) { return json.Marshal(s.items) }
