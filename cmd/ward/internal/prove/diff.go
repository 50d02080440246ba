package prove

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Finding is one way in which a change of policy changes decisions.
type Finding struct {
	Change change.Kind
	// Result is [Found], with an example and its two decisions, or [Undecided], with terms.
	Result        Result
	Example       *Example
	Before, After access.Decision
	Terms         []string
}

// DiffOptions are those of [Diff].
type DiffOptions struct {
	NoGrants bool
	// Limit bounds the findings of each kind, unless it is 0.
	Limit int
	// batch takes the place of smallestBatch, unless it is 0.
	batch int
}

// Diff returns a finding for each pair of rules between which some request changes, and for each
// obligation that one gains or loses, the gravest kind first. A kind with no finding is proved not
// to occur. Cut has the kinds that have more than the limit.
func Diff(ctx context.Context, before, after *pdp.Policy, options DiffOptions) (findings []Finding, cut []change.Kind) {
	builder := formula.NewBuilder()
	d := &differ{
		Builder: builder, DiffOptions: options, before: newReading(builder, before), after: newReading(builder, after),
		found: map[change.Kind][]Finding{}, doubts: map[change.Kind][]string{}, reported: map[string]bool{}, asked: map[string]bool{},
		pairs: map[outcome][]outcome{},
	}
	for _, on := range actionsOf(before.Compiled(), after.Compiled()) {
		d.compare(ctx, on)
	}
	for _, kind := range change.Kinds {
		found := d.found[kind]
		if d.isFull(kind) {
			found, cut = found[:options.Limit], append(cut, kind)
		}
		findings = append(findings, found...)
		if ctx.Err() != nil {
			d.doubts[kind] = []string{ctx.Err().Error()}
		}
		if len(d.doubts[kind]) > 0 {
			findings = append(findings, Finding{Change: kind, Result: Undecided, Terms: d.doubts[kind]})
		}
	}
	return findings, cut
}

type differ struct {
	*formula.Builder
	DiffOptions
	before, after *reading
	found         map[change.Kind][]Finding
	doubts        map[change.Kind][]string
	// reported has the faults and the obligations that have a finding, and asked the actions' formulas.
	reported, asked map[string]bool
	// pairs has the outcomes of each finding that opens or closes, by its outcome before.
	pairs map[outcome][]outcome
}

func (d *differ) isFull(kind change.Kind) bool { return d.Limit > 0 && len(d.found[kind]) > d.Limit }

func (d *differ) compare(ctx context.Context, on action) {
	old, current := d.before.open(ctx, on), d.after.open(ctx, on)
	before, after := old.decide(grantsUnless(d.NoGrants)), current.decide(grantsUnless(d.NoGrants))
	if key := fingerprint(before) + "\n" + fingerprint(after); before.Allowed != after.Allowed && !d.asked[key] {
		d.asked[key] = true
		d.findPairs(ctx, on, before, after)
	}
	if old.Request != nil && current.Request != nil {
		d.findObligations(ctx, on, side{old, before}, side{current, after})
	}
}

// fingerprint is equal for decisions that are the same rule for rule, as those of types that inherit one another often are.
func fingerprint(d formula.Decision) string {
	key := fmt.Appendln(nil, d.Valid.ID, d.Lent.ID)
	for _, m := range d.Rules {
		key = strconv.AppendInt(append(append(key, m.Rule.ID...), 0), int64(m.Applies.ID), 36)
	}
	return string(key)
}

// changes returns a test of whether an example changes in a given way, and fills in a finding's decisions if it does.
func (d *differ) changes(f *Finding) func(*Example) bool {
	return func(e *Example) bool {
		before, beforeOK := e.decide(d.before.engine)
		after, afterOK := e.decide(d.after.engine)
		if !beforeOK || !afterOK || change.Between(before, after) != f.Change {
			return false
		}
		f.Before, f.After = before, after
		return true
	}
}

// add shrinks a finding's example, as far as it keeps its two decisions.
func (d *differ) add(f Finding) {
	trial := Finding{Change: f.Change}
	same := func(a, b access.Decision) bool {
		return outcomeOf(a) == outcomeOf(b) && a.Error == b.Error
	}
	// Two decisions may have the same obligations, and differ in the parameters of several.
	differing := func(f Finding) (rules []string) {
		for _, o := range slices.Concat(change.Beyond(f.After, f.Before), []access.Obligation{{}}, change.Beyond(f.Before, f.After)) {
			rules = append(rules, o.Rule)
		}
		return rules
	}
	f.Example.shrink(func() bool {
		return d.changes(&trial)(f.Example) && same(f.Before, trial.Before) && same(f.After, trial.After) &&
			(f.Change != change.Obligations || slices.Equal(differing(f), differing(trial)))
	})
	d.changes(&f)(f.Example)
	f.Result = Found
	d.found[f.Change] = append(d.found[f.Change], f)
}
