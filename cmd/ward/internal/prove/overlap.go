package prove

import (
	"context"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Meeting is whether two rules both apply to some request.
type Meeting struct {
	// Result is [Found], with an example and its decision; [Undecided], with terms; or [Vacuous] if they never do.
	Result   Result
	Example  *Example
	Decision access.Decision
	Terms    []string
}

// Meetings answers for the pairs of one policy's rules. It is for one goroutine.
type Meetings struct {
	*survey
	engine *pdp.Policy
}

// NewMeetings bounds the work on all pairs together. Past that, they are undecided, with the term [OutOfWork].
func NewMeetings(policy *pdp.Policy) *Meetings {
	return &Meetings{newSurvey(policy.Compiled()), policy}
}

// mostDetours bounds the third rules that an example is steered around.
const mostDetours = 12

// Of prefers an example that the earlier of the two rules decides, to one in which a third comes first.
func (m *Meetings) Of(ctx context.Context, a, b *model.Rule) Meeting {
	pair := slices.SortedFunc(slices.Values([]*model.Rule{a, b}), model.ByStepAndID)
	bothApply := func(seen *sighting) bool {
		applying := m.notFalse(seen.Example)
		_, ok := seen.decide(m.engine)
		return ok && !slices.ContainsFunc(pair, func(rule *model.Rule) bool { return !slices.Contains(applying, rule) || !seen.applies(rule) })
	}
	var example *Example
	var thirds []*model.Rule
	find := func(in *scene) (*sighting, solver.Outcome) {
		goal := m.And(in.Applies(a), in.Applies(b))
		for i := 0; i < len(thirds) && goal != formula.False; i++ {
			goal = m.And(goal, in.Applies(thirds[i]).Not())
		}
		return m.ask(ctx, in, goal, bothApply)
	}
	for range mostDetours {
		seen, outcome := m.askEverywhere(ctx, a, find)
		switch {
		case ctx.Err() != nil:
			return Meeting{Result: Undecided, Terms: []string{ctx.Err().Error()}}
		case seen != nil:
			example = seen.Example
		case example != nil:
			return m.found(ctx, example, bothApply)
		case outcome.Status == solver.Impossible:
			return Meeting{Result: Vacuous}
		default:
			return Meeting{Result: Undecided, Terms: outcome.Terms}
		}
		decision, _ := example.decide(m.engine)
		decider := model.FindRule(m.policy.Policy, decision.Rule)
		if decider == nil || decider == pair[0] {
			break
		}
		thirds = append(thirds, decider)
	}
	return m.found(ctx, example, bothApply)
}

// found shrinks an example, as far as the same rule decides it.
func (m *Meetings) found(ctx context.Context, example *Example, shows func(*sighting) bool) Meeting {
	before, _ := example.decide(m.engine)
	example.shrink(func() bool {
		m.stepsLeft -= stepsPerQuestion / 10
		if after, _ := example.decide(m.engine); after.Rule != before.Rule {
			return false
		}
		seen := m.sight(ctx, example)
		return seen != nil && shows(seen)
	})
	decision, _ := example.decide(m.engine)
	return Meeting{Result: Found, Example: example, Decision: decision}
}
