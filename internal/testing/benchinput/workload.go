// Package benchinput makes the benchmarks' input: one hospital's policy, with any
// number of local rules, and requests, of which about half are aimed at one of
// those rules. [New] tests for equality, [NewTangled] tests much else against constants, and
// [NewUnindexable] defeats any index. [NewHospital] has few rules and much data.
package benchinput

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/wardpolicy/ward/spec/access"
)

// Site is the hospital.
const Site = "birmingham"

// Workload is a policy as plain data, and a source of requests for it.
type Workload struct {
	Roles         []Role
	Directory     []User
	Lists         []*List
	Global, Local []Rule

	declarations string
	request      func() access.Request
}

// Requests draws the next n requests, with the values that JSON would give them.
func (w *Workload) Requests(n int) []access.Request {
	requests := make([]access.Request, n)
	for i := range requests {
		requests[i] = w.request()
	}
	return requests
}

// Resolver returns a function that gives a subject as the site sees it: with
// the directory's roles and attributes, and every role that those inherit.
func (w *Workload) Resolver() func(access.Subject) access.Subject {
	held, users := closure(w.Roles), map[string]User{}
	for _, user := range w.Directory {
		users[user.ID] = user
	}
	return func(s access.Subject) access.Subject {
		if user, ok := users[s.ID]; ok {
			s.Organisation, s.Roles, s.Attributes = Site, user.Roles, maps.Clone(s.Attributes)
			for name, value := range user.Attributes {
				if n, ok := value.(int); ok {
					value = float64(n)
				}
				s.Attributes[name] = value
			}
		}
		s.Roles = held.by(s.Roles)
		return s
	}
}

// heldRoles gives, for each role, all that its holder has.
type heldRoles map[string][]string

// closure needs each role to come after those that it inherits.
func closure(roles []Role) heldRoles {
	held := heldRoles{}
	for _, role := range roles {
		held[role.Name] = append(held.by(role.Inherits), role.Name)
	}
	return held
}

func (h heldRoles) by(roles []string) (all []string) {
	for _, role := range roles {
		all = append(all, h[role]...)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// dice draws names from pools that grow with the number of rules.
type dice struct {
	*rand.Rand
	pool int
}

func newDice(localRules int, seed uint64) dice {
	return dice{rand.New(rand.NewPCG(seed, 0)), max(localRules, 100)}
}

func (d dice) name(prefix string, share int) string { return fmt.Sprint(prefix, d.IntN(d.pool/share)) }
func (d dice) pick(choices ...string) string        { return choices[d.IntN(len(choices))] }
func (d dice) chance(p float64) bool                { return d.Float64() < p }

// weighted picks each choice in proportion to its weight, which add up to ten.
func (d dice) weighted(choices []string, weights ...int) string {
	n := d.IntN(10)
	for i, weight := range weights {
		n -= weight
		if n < 0 {
			return choices[i]
		}
	}
	return choices[len(choices)-1]
}

func ruleName(n int) string { return fmt.Sprintf("r%06d", n) }
