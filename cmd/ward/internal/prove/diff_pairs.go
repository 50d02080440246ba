package prove

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/spec/access"
)

// outcome is what decided a request. All grants count as one.
type outcome struct {
	reason access.Reason
	rule   string
}

func outcomeOf(d access.Decision) outcome {
	if d.Reason == access.ReasonDelegated {
		return outcome{reason: d.Reason}
	}
	return outcome{d.Reason, d.Rule}
}

// decidedBy is true where a decision has an outcome.
func (d *differ) decidedBy(decision formula.Decision, o outcome) *formula.Formula {
	if o.reason == access.ReasonInvalidRequest {
		return decision.Valid.Not()
	}
	last := decision.Lent.Is(o.reason == access.ReasonDelegated)
	until := len(decision.Rules)
	if o.rule != "" {
		until = slices.IndexFunc(decision.Rules, func(m formula.Match) bool { return m.Rule.ID == o.rule })
		if until < 0 {
			return formula.False
		}
		last = decision.Rules[until].Applies
	}
	return d.And(decision.Valid, last, d.NoneOf(decision.Rules[:until]))
}

// smallestBatch is the number of unchanged rules that are asked about together.
const smallestBatch = 24

// findPairs finds the pairs of outcomes between which requests for an action are opened or closed.
//
// Two rules that are the same in both policies are never such a pair, and a request keeps its
// outcomes if rules that do not decide it are left out. So in a large policy the changed rules
// are set against the others a batch at a time, which keeps each question small.
func (d *differ) findPairs(ctx context.Context, on action, before, after formula.Decision) {
	changed, unchanged := compareRules(before, after)
	whole := pairSearch{differ: d, whole: [2]formula.Decision{before, after}}
	whole.demands = [2][]*formula.Formula{demandsBeyond(before.Valid, after.Valid), demandsBeyond(after.Valid, before.Valid)}
	size := max(cmp.Or(d.batch, smallestBatch), len(changed))
	if len(unchanged) <= 2*size {
		whole.inquiry = newInquiry(d.Builder, on, before, after)
		whole.run(ctx, change.NewlyAllowed)
		whole.run(ctx, change.NewlyDenied)
		return
	}
	whole.inquiry = newInquiry(d.Builder, on)
	part := whole
	part.included = changed
	part.places = [2]map[string]int{placesOf(before), placesOf(after)}
	for batch := range slices.Chunk(unchanged, size) {
		part.batch, part.inquiry = batch, whole.another(d.Builder)
		part.run(ctx, change.NewlyAllowed)
		part.run(ctx, change.NewlyDenied)
	}
	// What a grant allows depends on every rule.
	byGrant := outcome{reason: access.ReasonDelegated}
	isDeny := func(m formula.Match) bool { return changed[m.Rule.ID] && m.Rule.Kind == model.Deny }
	for i, kind := range []change.Kind{change.NewlyDenied, change.NewlyAllowed} {
		allowing, denying := whole.whole[i], whole.whole[1-i]
		mayDiffer := allowing.Lent != denying.Lent || allowing.Valid != denying.Valid || slices.ContainsFunc(denying.Rules, isDeny)
		if allowing.Lent != formula.False && mayDiffer {
			whole.run(ctx, kind, d.decidedBy(allowing, byGrant))
		}
	}
}

// compareRules returns the ids of the rules that are not the same in two decisions, and of those that are.
func compareRules(before, after formula.Decision) (changed map[string]bool, unchanged []string) {
	changed = map[string]bool{}
	places := placesOf(before)
	for _, m := range before.Rules {
		changed[m.Rule.ID] = true
	}
	for _, m := range after.Rules {
		if at, found := places[m.Rule.ID]; found && before.Rules[at].Applies == m.Applies && before.Rules[at].Rule.Reason() == m.Rule.Reason() {
			delete(changed, m.Rule.ID)
			unchanged = append(unchanged, m.Rule.ID)
		} else {
			changed[m.Rule.ID] = true
		}
	}
	return changed, unchanged
}

// demandsBeyond returns the conjuncts of one formula, at all depths, that another lacks.
func demandsBeyond(own, other *formula.Formula) (demands []*formula.Formula) {
	seen := map[*formula.Formula]bool{}
	var visit func(*formula.Formula)
	visit = func(f *formula.Formula) {
		switch {
		case seen[f]:
		case f.Op == formula.And:
			for _, part := range f.Parts {
				visit(part)
			}
		default:
			demands = append(demands, f)
		}
		seen[f] = true
	}
	visit(other)
	demands = nil
	visit(own)
	return demands
}

func placesOf(d formula.Decision) map[string]int {
	places := make(map[string]int, len(d.Rules))
	for i, m := range d.Rules {
		places[m.Rule.ID] = i
	}
	return places
}

// pairSearch looks among all of an action's rules, or among some of them and with no grants.
type pairSearch struct {
	*differ
	inquiry
	// whole has the decisions before and after, and places the position of each rule in them.
	whole  [2]formula.Decision
	places [2]map[string]int
	// demands has what a request needs to be valid before and not after, and the reverse.
	demands [2][]*formula.Formula
	// included is nil for all rules. Otherwise it has the changed ones, and those that have turned out to be in the way.
	included map[string]bool
	batch    []string
}

func (s *pairSearch) includes(rule string) bool {
	return s.included == nil || rule == "" || s.included[rule] || slices.Contains(s.batch, rule)
}

// decision returns that before, for 0, or that after, with just the rules that are included.
func (s *pairSearch) decision(side int) formula.Decision {
	whole := s.whole[side]
	if s.included == nil {
		return whole
	}
	var places []int
	for _, id := range slices.AppendSeq(slices.Clone(s.batch), maps.Keys(s.included)) {
		if at, found := s.places[side][id]; found {
			places = append(places, at)
		}
	}
	slices.Sort(places)
	part := formula.Decision{Valid: whole.Valid, Lent: formula.False}
	for _, at := range slices.Compact(places) {
		part.Rules = append(part.Rules, whole.Rules[at])
	}
	part.Allowed = s.And(s.Permits(part.Rules, formula.False), whole.Valid)
	return part
}

// goals say that a request changes in a given way, between outcomes that have no finding yet.
func (s *pairSearch) goals(kind change.Kind, before, after formula.Decision) []*formula.Formula {
	opens := kind == change.NewlyAllowed
	goals := []*formula.Formula{before.Allowed.Is(!opens), after.Allowed.Is(opens)}
	outcomes := []outcome{{reason: access.ReasonInvalidRequest}, {reason: access.ReasonDelegated}, {reason: access.ReasonNoRule}}
	for _, m := range before.Rules {
		outcomes = append(outcomes, outcome{m.Rule.Reason(), m.Rule.ID})
	}
	for _, from := range outcomes {
		for _, to := range s.pairs[from] {
			if s.includes(to.rule) {
				goals = append(goals, s.And(s.decidedBy(before, from), s.decidedBy(after, to)).Not())
			}
		}
	}
	return goals
}

// run asks again and again, each time leaving out what it has found.
func (s *pairSearch) run(ctx context.Context, kind change.Kind, also ...*formula.Formula) {
	if s.isFull(kind) {
		return
	}
	// An example must have no fault that was not sought, or that would hide the one that was.
	for _, demand := range slices.Concat(s.demands[:]...) {
		s.Watch(demand)
	}
	before, after := s.decision(0), s.decision(1)
	goals := s.goals(kind, before, after)
	for !s.isFull(kind) {
		f := Finding{Change: kind}
		var inTheWay []string
		example, result := s.find(ctx, func(e *Example) bool {
			inTheWay = s.inTheWay(e)
			// Where the solver has misjudged a computed term, the engine may show a pair that was left out.
			return len(inTheWay) > 0 || s.changes(&f)(e) && !slices.Contains(s.pairs[outcomeOf(f.Before)], outcomeOf(f.After))
		}, slices.Concat(goals, also)...)
		if example == nil {
			s.doubts[kind] = withTerms(s.doubts[kind], result.Terms)
			return
		}
		if len(inTheWay) > 0 {
			for _, id := range inTheWay {
				s.included[id] = true
			}
			before, after = s.decision(0), s.decision(1)
			goals = s.goals(kind, before, after)
			continue
		}
		f.Example = example
		leftOut := s.note(f, before, after)
		if slices.Contains(goals, leftOut) || slices.Contains(also, leftOut) {
			// The engine has borne out a fault, but not the one that was sought.
			s.doubts[kind] = withTerms(s.doubts[kind], []string{"whether other requests become invalid too"})
			return
		}
		also = append(also, leftOut)
	}
}

// inTheWay returns the rules that decide an example, and that the search has left out.
func (s *pairSearch) inTheWay(e *Example) (ids []string) {
	if s.included == nil {
		return nil
	}
	for _, policy := range []*reading{s.before, s.after} {
		if decision, _ := e.decide(policy.engine); !s.includes(decision.Rule) {
			ids = append(ids, decision.Rule)
		}
	}
	return ids
}

// note adds a finding unless there is one like it, and returns what is true of the requests that are not like it.
func (s *pairSearch) note(f Finding, before, after formula.Decision) (unlike *formula.Formula) {
	from, to := outcomeOf(f.Before), outcomeOf(f.After)
	if to.reason == access.ReasonInvalidRequest && after.Valid != formula.False {
		// A request that is now refused for a fault is one finding, whichever rule allowed it.
		if !s.reported[f.After.Error] {
			s.reported[f.After.Error] = true
			s.add(f)
		}
		return s.And(slices.DeleteFunc(slices.Clone(s.demands[1]), func(part *formula.Formula) bool { return !s.WasFalse(part) })...)
	}
	s.pairs[from] = append(s.pairs[from], to)
	s.add(f)
	return s.And(s.decidedBy(before, from), s.decidedBy(after, to)).Not()
}
