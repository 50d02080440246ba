package prove

import (
	"context"
	"iter"
	"slices"
	"sync"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// survey puts many small questions, each about a few rules of one policy. It is for one goroutine.
type survey struct {
	*formula.Builder
	policy  *formula.Policy
	actions []action
	// atAnySite is set for a global layer alone, of which an answer must hold at every site that could be.
	atAnySite bool
	scenes    map[place]*scene
	probe     func() *pdp.Policy
	stepsLeft int
}

// The work of a survey is bounded in the solver's steps, so that its answers repeat.
const (
	surveySteps        = 300_000_000
	surveyStepsPerRule = 50_000
	// These two stand for the work that the solver does not count.
	stepsPerQuestion = 1000
	stepsPerMatch    = 10
	// questionsPerSolver bounds the reuse of a solver, which slows with each test that it has ever seen.
	questionsPerSolver = 24
)

func newSurvey(policy *model.Policy) *survey {
	return &survey{
		Builder: formula.NewBuilder(), policy: formula.NewPolicy(policy), actions: actionsOf(policy), scenes: map[place]*scene{},
		probe: sync.OnceValue(func() *pdp.Policy { return newProbe(policy) }), stepsLeft: surveySteps + surveyStepsPerRule*len(policy.Rules),
	}
}

func (s *survey) isOver(ctx context.Context) bool { return s.stepsLeft < 0 || ctx.Err() != nil }

// place is an action at the policy's own site, or at any: see [formula.Builder.BindAtAnySite].
type place struct {
	action
	atAnySite bool
}

// scene is every request at a place.
type scene struct {
	place
	*formula.Request
	inquiry   inquiry
	questions int
}

// scenesOf yields those of the types that a rule covers. Those at any site come last.
func (s *survey) scenesOf(ctx context.Context, rule *model.Rule) iter.Seq[*scene] {
	return func(yield func(*scene) bool) {
		for _, on := range s.actions {
			if rule.Covers(on.resource) && !yield(s.sceneAt(ctx, place{on, false})) {
				return
			}
		}
		if !s.atAnySite {
			return
		}
		for _, on := range s.actionsAtAnySite(rule) {
			if !yield(s.sceneAt(ctx, place{on, true})) {
				return
			}
		}
	}
}

func (s *survey) actionsAtAnySite(rule *model.Rule) (actions []action) {
	if rule.Resource == "" {
		return []action{{}} // What holds for a type and an operation of which nothing is known holds for all.
	}
	for _, covered := range rule.Types() {
		name, _ := covered.Text()
		actions = append(actions, action{resource: name})
	}
	return append(actions, slices.DeleteFunc(slices.Clone(s.actions), func(on action) bool { return !rule.Covers(on.resource) })...)
}

func (s *survey) sceneAt(ctx context.Context, at place) *scene {
	switch {
	case s.scenes[at] != nil:
	case at.atAnySite:
		s.scenes[at] = &scene{place: at, Request: s.BindAtAnySite(ctx, s.policy, at.resource, at.operation)}
	default:
		s.scenes[at] = &scene{place: at, Request: bindOpen(ctx, s.Builder, s.policy, at.action)}
	}
	return s.scenes[at]
}

// sighting is a valid example, with its request bound so that each formula is true or false.
type sighting struct {
	*Example
	bound *formula.Request
}

// sight returns nil if the example is not valid.
func (s *survey) sight(ctx context.Context, e *Example) *sighting {
	bound := formula.NewBuilder().Bind(ctx, s.policy, e.Request, e.Time, 0)
	if bound == nil || bound.Valid != formula.True {
		return nil
	}
	return &sighting{e, bound}
}

func (seen *sighting) applies(rule *model.Rule) bool { return seen.bound.Applies(rule) == formula.True }

// ask looks for a valid request of which the goal is true, and that shows its point. At any site there
// is no engine to bear one out, so there it returns none, and the outcome is found or impossible.
func (s *survey) ask(ctx context.Context, in *scene, goal *formula.Formula, shows func(*sighting) bool) (*sighting, solver.Outcome) {
	if goal == formula.False {
		return nil, solver.Outcome{Status: solver.Impossible}
	}
	if s.isOver(ctx) {
		return nil, solver.Outcome{Terms: []string{OutOfWork}}
	}
	if in.questions%questionsPerSolver == 0 {
		in.inquiry = newInquiry(s.Builder, in.action)
	}
	in.questions++
	var seen *sighting
	_, outcome := in.inquiry.find(ctx, func(e *Example) bool {
		if in.place.atAnySite {
			return true
		}
		seen = s.sight(ctx, e)
		return seen != nil && shows(seen)
	}, goal, in.Valid)
	s.stepsLeft -= stepsPerQuestion + in.inquiry.Spent()
	switch {
	case ctx.Err() != nil:
		return nil, solver.Outcome{Terms: []string{OutOfWork}} // The formulas may mean nothing.
	case outcome.Status == solver.Undecided && in.place.atAnySite:
		return nil, solver.Outcome{Status: solver.Found}
	case outcome.Status != solver.Found:
		return nil, outcome
	}
	return seen, outcome
}

// askEverywhere puts a question in each of a rule's scenes, until something is found.
func (s *survey) askEverywhere(ctx context.Context, rule *model.Rule, ask func(*scene) (*sighting, solver.Outcome)) (*sighting, solver.Outcome) {
	outcome := solver.Outcome{Status: solver.Impossible}
	for in := range s.scenesOf(ctx, rule) {
		if in.place.atAnySite && outcome.Status == solver.Undecided {
			break // Whatever is found there may rest on the same terms.
		}
		switch seen, here := ask(in); here.Status {
		case solver.Found:
			return seen, here
		case solver.Undecided:
			outcome = solver.Outcome{Terms: withTerms(outcome.Terms, here.Terms)}
		}
	}
	return nil, outcome
}

// isImpossible reports whether a goal is proved false of every valid request for a rule's types.
func (s *survey) isImpossible(ctx context.Context, rule *model.Rule, goal func(*formula.Request) *formula.Formula) bool {
	for in := range s.scenesOf(ctx, rule) {
		if _, outcome := s.ask(ctx, in, goal(in.Request), func(*sighting) bool { return true }); outcome.Status != solver.Impossible {
			return false
		}
	}
	return true
}

// OutOfWork stands among the terms of what is undecided if the work on a whole layer had reached its limit.
const OutOfWork = "more than the limit of work on one layer"

// newProbe returns an engine that allows everything, and has each of a policy's rules as an obligation.
// So its index finds all the rules that apply to a request, where a decision would stop at the first.
func newProbe(policy *model.Policy) *pdp.Policy {
	probe := *policy
	probe.Rules = []*model.Rule{{Kind: model.Permit}}
	for _, rule := range policy.Rules {
		probe.Rules = append(probe.Rules, &model.Rule{
			ID: rule.ID, Kind: model.Obligation, Obligation: access.Obligation{Rule: rule.ID},
			Resource: rule.Resource, Selectors: rule.Selectors, Terms: rule.Terms, Keys: rule.Keys, Rest: rule.Rest,
		})
	}
	return pdp.New(&probe)
}

// notFalse returns, in id order, the rules whose match the engine finds true or unknown of an example.
// It has none if the engine refuses the request.
func (s *survey) notFalse(e *Example) (rules []*model.Rule) {
	request := e.Request
	request.PolicySet = ""
	for _, o := range s.probe().DecideAt(request, e.Time, nil).Obligations {
		rules = append(rules, model.FindRule(s.policy.Policy, o.Rule))
	}
	s.stepsLeft -= stepsPerMatch * len(rules)
	return rules
}
