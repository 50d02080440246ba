package prove

import (
	"context"
	"maps"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove/solver"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// Flaw is what a review has proved of a rule or a term.
type Flaw string

// The flaws.
const (
	NeverApplies Flaw = "never applies"
	// NeverDecides is a rule before which an earlier step always wins, or an obligation on requests that are all denied.
	NeverDecides Flaw = "never decides"
	// Redundant is a rule without which others give the same results and obligations.
	Redundant Flaw = "redundant"
	// AlwaysHolds is a term that holds for every request that its rule selects.
	AlwaysHolds Flaw = "always holds"
)

// Remark is a flaw that is proved. Any of a review's rules and terms can be taken out, or all of them,
// and no result, obligation or loan changes.
type Remark struct {
	Flaw Flaw
	Rule *model.Rule
	// Term is the one that always holds. For a rule that never applies, it is set if one term is the whole cause.
	Term *model.Term
	// By are the rules that shadow or cover it.
	By []*model.Rule
}

// Doubt is a rule that may have a flaw, with what could not be reasoned about.
type Doubt struct {
	Rule  *model.Rule
	Terms []string
}

// Review is what is known of one layer's rules.
type Review struct {
	// Site is "" for the global layer.
	Site    string
	Remarks []Remark
	Doubts  []Doubt
	// Unreached counts the rules that were left when the work reached its limit.
	Unreached int
}

// ReviewLayers looks for flaws in the global layer and in each site's own, or in a flat policy.
//
// Global is that layer compiled for an empty site. It is nil for a flat policy, and if the global rules are
// not to be reviewed. A global rule has a flaw only if it has it at every site that could ever be.
func ReviewLayers(ctx context.Context, global *model.Policy, sites []*model.Policy) []Review {
	var reviews []Review
	needless := map[string]bool{}
	if global != nil {
		alone := *global
		alone.Settings = model.Settings{} // They would refuse people whom some site's directory could list.
		r := reviewer{newSurvey(&alone), needless}
		r.atAnySite = true
		reviews = append(reviews, r.review(ctx, alone.Rules))
	}
	bySite := make([]Review, len(sites))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, site := range sites {
		group.Go(func() error {
			own := slices.DeleteFunc(slices.Clone(site.Rules), func(rule *model.Rule) bool { return !rule.Local && !site.Source.Flat })
			r := reviewer{newSurvey(site), maps.Clone(needless)}
			bySite[i] = r.review(ctx, own)
			bySite[i].Site = site.Site
			return nil
		})
	}
	_ = group.Wait() // None returns an error.
	return append(reviews, bySite...)
}

type reviewer struct {
	*survey
	// needless has the ids of the rules that have been found so. They cover no other, so of two equal rules one stays.
	needless map[string]bool
}

// review goes step by step, and from the highest id down, so that of equal rules the one that decisions name stays.
func (r *reviewer) review(ctx context.Context, rules []*model.Rule) (out Review) {
	rules = slices.SortedFunc(slices.Values(rules), func(a, b *model.Rule) int {
		if model.StepOf(a) == model.StepOf(b) {
			return strings.Compare(b.ID, a.ID)
		}
		return model.StepOf(a) - model.StepOf(b)
	})
	for i, rule := range rules {
		remarks, terms := r.reviewRule(ctx, rule)
		if ctx.Err() == nil {
			out.Remarks = append(out.Remarks, remarks...)
		}
		if r.isOver(ctx) {
			out.Unreached = len(rules) - i
			break
		}
		if len(terms) > 0 {
			out.Doubts = append(out.Doubts, Doubt{rule, terms})
		}
	}
	return out
}

func (r *reviewer) reviewRule(ctx context.Context, rule *model.Rule) (remarks []Remark, doubts []string) {
	if !r.atAnySite && !slices.ContainsFunc(r.actions, func(on action) bool { return rule.Covers(on.resource) }) {
		return nil, nil // The compiler warns of a type with no operations.
	}
	whole := covering{reviewer: r, rule: rule}
	outcome := whole.search(ctx)
	if outcome.Status == solver.Impossible {
		remark := r.explain(ctx, whole)
		r.needless[rule.ID] = true
		if remark.Flaw == NeverApplies {
			return []Remark{remark}, nil
		}
		remarks = append(remarks, remark)
	}
	always, terms := r.termsThatAlwaysHold(ctx, rule)
	for _, term := range always {
		remarks = append(remarks, Remark{Flaw: AlwaysHolds, Rule: rule, Term: term})
	}
	return remarks, withTerms(outcome.Terms, terms)
}

// explain says why a rule that is covered is needless.
func (r *reviewer) explain(ctx context.Context, whole covering) Remark {
	rule := whole.rule
	if len(whole.by) == 0 {
		return Remark{Flaw: NeverApplies, Rule: rule, Term: r.termThatNeverHolds(ctx, rule)}
	}
	earlier := covering{reviewer: r, rule: rule, onlyEarlier: true}
	if earlier.search(ctx).Status == solver.Impossible {
		return Remark{Flaw: NeverDecides, Rule: rule, By: earlier.fewest(ctx)}
	}
	return Remark{Flaw: Redundant, Rule: rule, By: whole.fewest(ctx)}
}

// termThatNeverHolds returns the first that rules out all that the selectors let in, or nil.
func (r *reviewer) termThatNeverHolds(ctx context.Context, rule *model.Rule) *model.Term {
	neverAppliesWith := func(terms []model.Term) bool {
		part := *rule
		part.Terms = terms
		return r.isImpossible(ctx, rule, func(request *formula.Request) *formula.Formula { return request.Applies(&part) })
	}
	if neverAppliesWith(nil) {
		return nil
	}
	for i := range rule.Terms {
		if neverAppliesWith(rule.Terms[i : i+1]) {
			return &rule.Terms[i]
		}
	}
	return nil
}

// termsThatAlwaysHold leaves the rule's other terms aside, since one that guards another is not idle.
// An example against one term serves against all that it fails.
func (r *reviewer) termsThatAlwaysHold(ctx context.Context, rule *model.Rule) (always []*model.Term, doubts []string) {
	selectors := &model.Rule{Selectors: rule.Selectors}
	fails := func(request *formula.Request, term *model.Term) *formula.Formula {
		selected := request.Matches(selectors, true)
		if selected == formula.False {
			return selected
		}
		return request.And(selected, request.Is(term.Node, !term.Unless).Not())
	}
	var examples []*sighting
	for i := range rule.Terms {
		term := &rule.Terms[i]
		shows := func(seen *sighting) bool { return fails(seen.bound, term) == formula.True }
		if slices.ContainsFunc(examples, shows) {
			continue
		}
		seen, outcome := r.askEverywhere(ctx, rule, func(in *scene) (*sighting, solver.Outcome) {
			return r.ask(ctx, in, fails(in.Request, term), shows)
		})
		doubts = withTerms(doubts, outcome.Terms)
		if seen != nil {
			examples = append(examples, seen)
		} else if outcome.Status == solver.Impossible {
			always = append(always, term)
		}
	}
	return always, doubts
}
