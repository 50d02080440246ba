package pdp_test

import (
	"fmt"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"weak"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// nested is a random type, with a way to fill in a value of it.
type nested struct {
	hcl string
	// refill returns a new value. It reuses the maps of the old one, as a caller with a pool would.
	refill func(g *generator, old any) any
}

func (g *generator) nested(depth int) nested {
	if depth == 0 {
		return oneOf(g,
			nested{"string", func(g *generator, _ any) any { return oneOf(g, "a", "a", "é") }},
			nested{"number", func(g *generator, _ any) any { return oneOf(g, 1.0, 1, 2) }},
			nested{"bool", func(g *generator, _ any) any { return g.chance(0.8) }})
	}
	item := g.nested(g.IntN(depth))
	if g.chance(0.4) {
		return nested{"list(" + item.hcl + ")", func(g *generator, _ any) any {
			items := []any{}
			for range oneOf(g, 0, 1, 1, 2, 18) {
				items = append(items, item.refill(g, nil))
			}
			return items
		}}
	}
	return nested{"map(" + item.hcl + ")", func(g *generator, old any) any {
		entries, _ := old.(map[string]any)
		if entries == nil {
			entries = map[string]any{}
		}
		for _, key := range []string{"k", "l"} {
			entries[key] = item.refill(g, entries[key])
			if g.chance(0.3) {
				delete(entries, key)
			}
		}
		return entries
	}}
}

// nestedConditions are about two attributes, A and B, that are collections of one type.
var nestedConditions = []string{
	`A == B`, `A != B`, `contains([A], B)`, `length(A) > length(B)`, `A != null`,
	`anytrue([for x in A : anytrue([for y in B : x == y])])`, `containsany([for x in A : x], [for y in B : y])`,
	`cel("A == B || size(A) == 0")`, `cel("A.exists(x, x in B)")`, `cel("[A, B].all(c, c in [B])")`, `cel("{'k': A}.k == B")`,
}

func TestCallersMayReuseTheirMapsOnEveryGoroutine(t *testing.T) {
	var delegated, denied atomic.Int32
	for seed := range min(*seeds, 12) {
		g, source := newGenerator(seed), "user \"giver\" {}\n"
		shapes, rules := map[string]nested{}, ""
		for _, resource := range []string{"chart", "device"} {
			shapes[resource] = g.nested(1 + g.IntN(3))
			source += fmt.Sprintf("resource %q {\nattributes = { a = optional(%s), b = %[2]s }\noperation \"read\" {}\n}\n", resource, shapes[resource].hcl)
			for i, kind := range []string{"permit", "permit", "deny"} {
				when := strings.NewReplacer("A", "resource.a", "B", "resource.b").Replace(oneOf(g, nestedConditions...) + " && " + oneOf(g, nestedConditions...))
				rules += fmt.Sprintf("%s \"%s%d\" {\nresource = %[2]q\nsubjects = [\"giver\"]\nwhen = %[4]s\n", kind, resource, i, when)
				if kind == "permit" {
					rules += "delegable = true\n"
				}
				rules += "}\n"
			}
		}
		files := fstest.MapFS{"p.hcl": {Data: []byte(source + "policy_set \"s\" {\n" + rules + "}\n")}}
		policy := testkit.Must(pdp.LoadFS(files, ""))
		var grants []access.Grant
		for resource := range shapes {
			grants = append(grants, access.Grant{
				ID: resource, From: "giver", To: access.Grantee{Subject: "holder"}, Resource: access.ResourceRef{Type: resource, ID: "r"},
				Operations: []string{"read"}, ValidUntil: instants[1], Justification: "cover",
			})
		}
		lent := testkit.Must(pdp.NewGrants(grants))

		var callers sync.WaitGroup
		for caller := range uint64(4) {
			callers.Go(func() {
				g, own := newGenerator(100*seed+caller), map[string]access.Attributes{"chart": {}, "device": {}}
				for range 100 {
					resource := oneOf(g, "chart", "device")
					for _, name := range []string{"a", "b"} {
						own[resource][name] = shapes[resource].refill(g, own[resource][name])
					}
					request := access.Request{
						Subject: access.Subject{ID: oneOf(g, "giver", "holder")}, Resource: access.Resource{Type: resource, ID: "r", Attributes: own[resource]}, Operation: "read",
					}
					got := policy.DecideAt(request, instants[0], lent)
					// A new engine has nothing left over from any other request.
					if want := pdp.New(policy.Compiled()).DecideAt(request, instants[0], lent); !reflect.DeepEqual(got, want) || got.Error != "" {
						t.Errorf("seed %d: got %+v, want %+v, for %v", seed, got, want, request)
					}
					if got.Reason == access.ReasonDelegated {
						delegated.Add(1)
					} else if !got.Allowed {
						denied.Add(1)
					}
					runtime.Gosched()
				}
			})
		}
		callers.Wait()
	}
	if delegated.Load() == 0 || denied.Load() == 0 {
		t.Errorf("the cases reach %d grants and %d denials", delegated.Load(), denied.Load())
	}
}

func TestADecisionKeepsNoneOfItsCallersMaps(t *testing.T) {
	policy, _ := truths(t, []string{`context.texts["a"] == "a"`})
	value := new(string)
	kept := weak.Make(value)
	entries := map[string]any{"a": "a"}
	policy.Decide(access.Request{Subject: access.Subject{ID: "bo"}, Resource: access.Resource{Type: "r", ID: "i"}, Operation: "o", Context: access.Attributes{"texts": entries}})
	entries["later"] = value
	// A pool outlasts one collection.
	runtime.GC()
	if kept.Value() != nil {
		t.Error("the engine still holds the map")
	}
	runtime.KeepAlive(policy)
}
