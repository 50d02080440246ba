package prove

import (
	"context"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// covering asks whether other rules settle every request to which one rule applies, so that it is not needed.
//
// It starts with no other rule. Each example that it finds either shows that the rule is needed, or
// brings in the rules that settle that example. So rules that never meet are never asked about together.
type covering struct {
	*reviewer
	rule *model.Rule
	// onlyEarlier leaves out all but the rules that keep this one from deciding.
	onlyEarlier bool
	// by are the rules brought in so far.
	by []*model.Rule
}

// How another rule settles a request in the place of the one that is asked about.
type settling uint8

const (
	doesNotSettle settling = iota
	// settlesFirst is an earlier step, or for an obligation a deny that nothing overrides.
	settlesFirst
	// settlesAlike is the same step, or an obligation with the same action.
	settlesAlike
	// settlesUnlessOpposed is a global rule, where no rule of the step before it applies.
	settlesUnlessOpposed
)

func (c *covering) settlingBy(other *model.Rule) settling {
	how := settlingOf(c.rule, other, c.atAnySite)
	isEarlier := how == settlesFirst || how == settlesUnlessOpposed && c.rule.Kind == model.Obligation
	if other == c.rule || c.needless[other.ID] || c.onlyEarlier && !isEarlier {
		return doesNotSettle
	}
	return how
}

func settlingOf(rule, other *model.Rule, atAnySite bool) settling {
	switch {
	case rule.Kind == model.Obligation && other.Kind == model.Deny:
		if other.Mandatory || other.Local {
			return settlesFirst
		}
		if !atAnySite { // Some site could override the deny.
			return settlesUnlessOpposed
		}
	case other.Kind == model.Deny && model.StepOf(other) < model.StepOf(rule):
		return settlesFirst
	case other.Kind != rule.Kind, rule.Delegable && !other.Delegable, rule.Obligation.Action != other.Obligation.Action:
	case model.StepOf(other) == model.StepOf(rule):
		return settlesAlike
	case rule.Local && !other.Local:
		return settlesUnlessOpposed
	}
	return doesNotSettle
}

// opposes reports whether a rule is of the step just before those that settle unless opposed.
// One that is needless still counts, so that each piece of advice is safe without the others.
func (c *covering) opposes(other *model.Rule) bool {
	if c.rule.Kind == model.Permit {
		return other.Kind == model.Deny && !other.Local && !other.Mandatory
	}
	return other.Kind == model.Permit && other.Local
}

// standsIn is true where another rule applies, and if it is a like obligation, has the same parameters.
func (c *covering) standsIn(r *formula.Request, other *model.Rule) *formula.Formula {
	applies := r.Applies(other)
	if other.Kind != model.Obligation || applies == formula.False {
		return applies
	}
	return r.And(applies, r.SameParameters(c.rule, r, other))
}

// unsettled is true where the rule applies, and none of some others settles the request.
func (c *covering) unsettled(r *formula.Request, by, opponents []*model.Rule) *formula.Formula {
	applies := r.Applies(c.rule)
	if applies == formula.False {
		return applies
	}
	var surely, unlessOpposed, opposed []*formula.Formula
	for _, other := range by {
		if c.settlingBy(other) == settlesUnlessOpposed {
			unlessOpposed = append(unlessOpposed, c.standsIn(r, other))
		} else {
			surely = append(surely, c.standsIn(r, other))
		}
	}
	if r.Or(unlessOpposed...) != formula.False {
		for _, other := range opponents {
			opposed = append(opposed, r.Applies(other))
		}
	}
	c.stepsLeft -= len(by) + len(opposed)
	return r.And(applies, r.Or(surely...).Not(), r.Or(r.Or(unlessOpposed...).Not(), r.Or(opposed...)))
}

// opponentsOf returns those that may meet the rule, if any of some others needs them.
func (c *covering) opponentsOf(by []*model.Rule) (opponents []*model.Rule) {
	if !slices.ContainsFunc(by, func(other *model.Rule) bool { return c.settlingBy(other) == settlesUnlessOpposed }) {
		return nil
	}
	c.stepsLeft -= len(c.policy.Rules)
	for _, other := range c.policy.Rules {
		if c.opposes(other) && mayMeet(c.rule, other) {
			opponents = append(opponents, other)
		}
	}
	return opponents
}

// mayMeet is false only if two rules want different constants of one variable that every request has.
func mayMeet(a, b *model.Rule) bool {
	for _, x := range a.Keys {
		for _, y := range b.Keys {
			own, others := x.Values.Args, y.Values.Args
			if x.Variable.Slot != y.Variable.Slot || x.Variable.Slot == model.SlotRoles || x.Variable.Slot == model.SlotLevel ||
				x.Variable.MayBeAbsent || y.Variable.MayBeAbsent || len(own)*len(others) > expr.ShortList*expr.ShortList {
				continue
			}
			isShared := func(n *expr.Node) bool {
				return slices.ContainsFunc(others, func(m *expr.Node) bool { return expr.Equal(n.Value, m.Value, nil) })
			}
			if !slices.ContainsFunc(own, isShared) {
				return false
			}
		}
	}
	return true
}

// search is impossible if the rule is covered, by the rules that it has then brought in.
func (c *covering) search(ctx context.Context) solver.Outcome {
	_, outcome := c.askEverywhere(ctx, c.rule, func(in *scene) (*sighting, solver.Outcome) { return nil, c.searchIn(ctx, in) })
	return outcome
}

// mostRounds bounds the times that rules are brought in, for one rule and one action.
const mostRounds = 200

// searchIn leaves the opponents, who may be very many, until the rule looks covered without them.
func (c *covering) searchIn(ctx context.Context, in *scene) solver.Outcome {
	if in.Applies(c.rule) == formula.False {
		return solver.Outcome{Status: solver.Impossible}
	}
	var opponents []*model.Rule
	for range mostRounds {
		var applying []*model.Rule
		seen, outcome := c.ask(ctx, in, c.unsettled(in.Request, c.by, opponents), func(seen *sighting) bool {
			if c.unsettled(seen.bound, c.by, opponents) != formula.True {
				return false
			}
			applying = c.notFalse(seen.Example)
			return slices.Contains(applying, c.rule)
		})
		if outcome.Status == solver.Impossible && opponents == nil {
			opponents = c.opponentsOf(c.by)
			if opponents != nil {
				continue
			}
		}
		if seen == nil || !c.bringIn(seen, applying) {
			return outcome
		}
	}
	return solver.Outcome{Terms: []string{"too many other rules that each cover a part of it"}}
}

// bringIn adds a few of the rules that settle an example, and reports whether there are any.
func (c *covering) bringIn(seen *sighting, applying []*model.Rule) bool {
	const mostAtOnce = 6
	isOpposed := slices.ContainsFunc(applying, func(other *model.Rule) bool { return c.opposes(other) && seen.applies(other) })
	candidates := slices.DeleteFunc(slices.Clone(applying), func(other *model.Rule) bool {
		how := c.settlingBy(other)
		return how == doesNotSettle || how == settlesUnlessOpposed && isOpposed
	})
	had := len(c.by)
	// The first, the last and some between them come before the rest. Of many rules that each reach a
	// little further than the one before, neighbours would take a round each.
	var spread []*model.Rule
	for i := 0; i < mostAtOnce && len(candidates) > mostAtOnce; i++ {
		spread = append(spread, candidates[i*(len(candidates)-1)/(mostAtOnce-1)])
	}
	for _, other := range append(spread, candidates...) {
		if len(c.by) < had+mostAtOnce && !slices.Contains(c.by, other) && c.standsIn(seen.bound, other) == formula.True {
			c.by = append(c.by, other)
		}
	}
	return len(c.by) > had
}

// fewest returns those of a covered rule's others that it takes, in the order in which they are tried.
func (c *covering) fewest(ctx context.Context) []*model.Rule {
	const mostToTry = 32
	by := slices.SortedFunc(slices.Values(c.by), model.ByStepAndID)
	if len(by) == 1 || len(by) > mostToTry {
		return by
	}
	for i := range by {
		if c.isCoveredBy(ctx, by[i:i+1]) {
			return by[i : i+1]
		}
	}
	for i := len(by) - 1; i >= 0 && len(by) > 2; i-- {
		if fewer := slices.Delete(slices.Clone(by), i, i+1); c.isCoveredBy(ctx, fewer) {
			by = fewer
		}
	}
	return by
}

func (c *covering) isCoveredBy(ctx context.Context, by []*model.Rule) bool {
	opponents := c.opponentsOf(by)
	return c.isImpossible(ctx, c.rule, func(r *formula.Request) *formula.Formula { return c.unsettled(r, by, opponents) })
}
