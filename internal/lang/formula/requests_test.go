package formula_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/spec/access"
)

var instants = []time.Time{time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC), time.Date(2026, 3, 1, 23, 30, 0, 0, time.UTC)}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func pickKey[V any](random *rand.Rand, from map[string]V) string {
	return pick(random, slices.Sorted(maps.Keys(from))...)
}

// requests draws those of any policy, from its types and the strings that it names.
type requests struct {
	*rand.Rand
	policy *model.Policy
	words  []string
}

func newRequests(random *rand.Rand, policy *model.Policy) requests {
	words := slices.AppendSeq([]string{"a", "B"}, maps.Keys(policy.Users))
	for _, h := range policy.Hierarchies {
		words = append(words, h.Members...)
	}
	for _, rule := range policy.Rules {
		for _, term := range rule.Terms {
			for n := range term.Node.All() {
				if word, isText := n.Text(); isText && word != "" {
					words = append(words, word)
				}
			}
		}
	}
	return requests{random, policy, slices.Compact(slices.Sorted(slices.Values(words)))}
}

func (r requests) draw() access.Request {
	// One request has few strings, so that they often meet.
	r.words = []string{pick(r.Rand, r.words...), pick(r.Rand, r.words...), pick(r.Rand, r.words...)}
	if len(r.policy.Users) > 0 && r.IntN(2) == 0 {
		r.words[0] = pickKey(r.Rand, r.policy.Users)
	}
	resource := r.policy.Resources[pickKey(r.Rand, r.policy.Resources)]
	for len(resource.Operations) == 0 {
		resource = r.policy.Resources[pickKey(r.Rand, r.policy.Resources)]
	}
	request := access.Request{
		Subject:   access.Subject{ID: r.words[0], Organisation: pick(r.Rand, r.policy.Site, "", "away"), Attributes: r.attributes(r.policy.Subject)},
		Resource:  access.Resource{Type: resource.Type, ID: r.words[1], Attributes: r.attributes(resource.Attributes)},
		Operation: pickKey(r.Rand, resource.Operations), Context: r.attributes(r.policy.Context),
	}
	request.Context["justification"] = pick[any](r.Rand, nil, " ", " the patient has collapsed, and her doctor is away ")
	for range min(len(r.policy.Roles), r.IntN(4)) {
		request.Subject.Roles = append(request.Subject.Roles, pickKey(r.Rand, r.policy.Roles))
	}
	return request
}

func (r requests) attributes(declared model.Attributes) access.Attributes {
	drawn := access.Attributes{}
	for _, a := range declared.List {
		if !a.Optional || r.IntN(4) > 0 {
			drawn[a.Field] = r.value(a.Type)
		}
	}
	return drawn
}

func (r requests) value(t *expr.Type) any {
	items, entries := []any{}, map[string]any{}
	switch t.Kind {
	case expr.KindNumber:
		return pick(r.Rand, 0, 0, 1, 2, -1, 0.5, 17, 9e15)
	case expr.KindBool:
		return r.IntN(2) == 0
	case expr.KindTimestamp:
		return pick(r.Rand, "2026-03-01T12:00:00Z", "2026-02-28T23:30:00-01:00", "2027-01-01T00:00:00.5Z", "9999-12-31T23:00:00Z")
	case expr.KindDate:
		return pick(r.Rand, "2026-03-01", "2010-03-01", "2010-03-02", "2012-02-29", "2030-01-01")
	case expr.KindDuration:
		return pick(r.Rand, "0s", "90m", "-3h", "100000d")
	case expr.KindList:
		for range r.IntN(4) {
			items = append(items, r.value(t.Item))
		}
		return items
	case expr.KindMap:
		for range r.IntN(3) {
			entries[pick(r.Rand, r.words...)] = r.value(t.Item)
		}
		return entries
	case expr.KindObject:
		for _, field := range t.Object.Fields {
			if !field.Optional || r.IntN(3) > 0 {
				entries[field.Name] = r.value(field.Type)
			}
		}
		return entries
	}
	if t.Enum != nil {
		return pick(r.Rand, t.Enum.Members()...)
	}
	return pick(r.Rand, r.words...)
}

// spoilSometimes changes one request in five, mostly so that it is invalid.
func spoilSometimes(random *rand.Rand, request access.Request) access.Request {
	switch random.IntN(40) {
	case 0:
		*pick(random, &request.Subject.ID, &request.Resource.ID, &request.Operation) = ""
	case 1:
		request.PolicySet = "undeclared"
	case 2, 3:
		spoil(random, request.Subject.Attributes)
	case 4:
		spoil(random, request.Context)
	case 5, 6, 7:
		spoil(random, request.Resource.Attributes)
	}
	return request
}

func spoil(random *rand.Rand, entries map[string]any) {
	if len(entries) == 0 || random.IntN(4) == 0 {
		entries["undeclared"] = "a"
		return
	}
	name := pickKey(random, entries)
	inner := entries[name]
	if items, isList := inner.([]any); isList && len(items) > 0 {
		inner = items[0]
	}
	if object, isObject := inner.(map[string]any); isObject && random.IntN(3) > 0 {
		spoil(random, object)
		return
	}
	entries[name] = pick[any](random, nil, "odd", 1e16, true, []any{nil}, map[string]any{})
}
