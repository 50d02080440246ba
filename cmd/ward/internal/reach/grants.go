package reach

import (
	"math"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// lentOpenings returns the live grants that cover the request, and whose givers hold the right.
func (s *Site) lentOpenings(open *formula.Request, lending *givers, audiences audiences) (openings []Opening) {
	for i := range s.normalGrants {
		grant := &s.normalGrants[i]
		covers := open.Covers(grant)
		if covers == formula.False {
			continue
		}
		if permit := lending.permitOf(grant.From, open); permit != nil {
			openings = append(openings, Opening{Applying: Applying{permit, audiences.of(covers)}, Grant: &s.grants[i]})
		}
	}
	slices.SortFunc(openings, func(a, b Opening) int { return strings.Compare(a.Grant.ID, b.Grant.ID) })
	return openings
}

// givers decides one request for those who have lent its resource, each by only the rules that can reach them.
type givers struct {
	rules  []*model.Rule
	scopes []Scope
	// These are made on first use.
	index   *scopeIndex
	permits map[string]*model.Rule
}

// add takes a rule that applies to some subjects, all of whom are in the scope.
func (g *givers) add(rule *model.Rule, scope Scope) {
	if rule.Kind == model.Deny || rule.Delegable {
		g.rules, g.scopes = append(g.rules, rule), append(g.scopes, scope)
	}
}

// permitOf returns the permit by which a user holds the right, or nil.
func (g *givers) permitOf(id string, open *formula.Request) *model.Rule {
	if g.index == nil {
		g.index, g.permits = newScopeIndex(g.scopes), map[string]*model.Rule{}
	}
	if permit, done := g.permits[id]; done {
		return permit
	}
	var rules []*model.Rule
	for i := range g.index.meeting(Scope{Subjects: setOf(id)}) {
		rules = append(rules, g.rules[i])
	}
	// Nothing is open in a giver's request, and no limit may leave a condition undecided.
	giver := open.AsGiver(id)
	giver.LimitSteps(math.MaxInt)
	g.permits[id] = nil
	if decision := giver.Decide(rules, formula.False); decision.Allowed == formula.True {
		g.permits[id] = decision.Rules[0].Rule
	}
	return g.permits[id]
}
