package prove

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/sat"
	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// reading is a policy as formulas: one decision for each action, with all else open.
type reading struct {
	engine  *pdp.Policy
	partial *formula.Policy
	builder *formula.Builder
	// rules has those that name each resource type, and under "" those that name none.
	rules map[string][]*model.Rule
}

func newReading(builder *formula.Builder, policy *pdp.Policy) *reading {
	r := &reading{policy, formula.NewPolicy(policy.Compiled()), builder, map[string][]*model.Rule{}}
	for _, rule := range policy.Compiled().Rules {
		if rule.Resource == "" {
			r.rules[""] = append(r.rules[""], rule)
		}
		for _, covered := range rule.Types() {
			name, _ := covered.Text()
			r.rules[name] = append(r.rules[name], rule)
		}
	}
	return r
}

// openRequest is every request for one action.
type openRequest struct {
	// Request is nil if the policy lacks the action.
	*formula.Request
	rules []*model.Rule
}

func (r *reading) open(ctx context.Context, on action) openRequest {
	return openRequest{bindOpen(ctx, r.builder, r.partial, on), slices.Concat(r.rules[on.resource], r.rules[""])}
}

func bindOpen(ctx context.Context, builder *formula.Builder, policy *formula.Policy, on action) *formula.Request {
	request := access.Request{Resource: access.Resource{Type: on.resource}, Operation: on.operation}
	const everything = formula.Subject | formula.Resource | formula.Context | formula.Time
	return builder.Bind(ctx, policy, request, time.Time{}, everything)
}

// decide allows for so many grants, each from anyone.
func (o openRequest) decide(grants int) formula.Decision {
	if o.Request == nil {
		return formula.Decision{Valid: formula.False, Lent: formula.False, Allowed: formula.False}
	}
	var lent []*formula.Formula
	for i := range grants {
		lent = append(lent, o.LentBy(formula.GiverPrefix+strconv.Itoa(i+1), o.rules))
	}
	return o.Decide(o.rules, o.Or(lent...))
}

// matches reports whether an example is valid, and a rule's selectors and conditions are true of it.
func (r *reading) matches(ctx context.Context, rule *model.Rule, e *Example) bool {
	request := formula.NewBuilder().Bind(ctx, r.partial, e.Request, e.Time, 0)
	return request != nil && request.Valid == formula.True && request.Matches(rule, true) == formula.True
}

// observe is for tests: see [solver.New].
var observe func(sat.Problem, sat.Result)

// inquiry is questions about one action.
type inquiry struct {
	*solver.Solver
	on action
}

func newInquiry(builder *formula.Builder, on action, decisions ...formula.Decision) inquiry {
	return plainInquiry(solver.New(builder, observe), builder, on, decisions)
}

// plainInquiry's examples are a person's, with no policy set and no grant, where that will do.
func plainInquiry(s *solver.Solver, builder *formula.Builder, on action, decisions []formula.Decision) inquiry {
	s.Prefer(builder.NoPolicySet())
	s.Prefer(builder.IsPerson())
	for _, d := range decisions {
		s.Prefer(d.Lent.Not())
	}
	return inquiry{s, on}
}

// another returns an inquiry into the same action that has none of this one's formulas.
func (q inquiry) another(builder *formula.Builder) inquiry {
	return plainInquiry(q.Fresh(), builder, q.on, nil)
}

// find returns an example of which the goals are true, and that shows its point. It is nil unless the outcome is found.
func (q inquiry) find(ctx context.Context, shows func(*Example) bool, goals ...*formula.Formula) (*Example, solver.Outcome) {
	var e Example
	outcome := q.Solve(ctx, func(found solver.Assignment) bool {
		e = newExample(q.on, found)
		return shows(&e)
	}, goals...)
	if outcome.Status != solver.Found {
		return nil, outcome
	}
	return &e, outcome
}

// withTerms adds the terms that a list lacks.
func withTerms(terms, more []string) []string {
	const mostTerms = 10
	for _, term := range more {
		if len(terms) < mostTerms && !slices.Contains(terms, term) {
			terms = append(terms, term)
		}
	}
	return terms
}
