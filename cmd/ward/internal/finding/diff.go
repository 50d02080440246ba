package finding

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Diff is every way in which one site's decisions differ between two policies.
type Diff struct {
	Site string
	// Findings has the widening ones first.
	Findings []Finding
	// Cut are the kinds that have more findings than the limit let through.
	Cut []change.Kind
	// NoGrants is set if grants were left out.
	NoGrants bool
}

// Finding is one way in which decisions change. As JSON, it is a line of "ward diff --json".
type Finding struct {
	Change change.Kind  `json:"change"`
	Result prove.Result `json:"result"`
	Witness
	Before access.Decision `json:"before,omitzero"`
	After  access.Decision `json:"after,omitzero"`
	Terms  []string        `json:"terms,omitempty"`

	// Headline names the rules before and after, and Rows show the example or what is in the way.
	Headline string `json:"-"`
	Rows     []Row  `json:"-"`
}

// Compare finds the differences, and words them.
func Compare(ctx context.Context, before, after *pdp.Policy, options prove.DiffOptions) *Diff {
	found, cut := prove.Diff(ctx, before, after, options)
	diff := &Diff{Site: after.Site(), Cut: cut, NoGrants: options.NoGrants}
	for _, f := range found {
		diff.Findings = append(diff.Findings, describe(f, before, after))
	}
	return diff
}

func describe(f prove.Finding, before, after *pdp.Policy) Finding {
	out := Finding{Change: f.Change, Result: f.Result, Terms: f.Terms}
	if f.Result != prove.Found {
		out.Headline, out.Rows = "undecided: there may be such a change", []Row{TermsRow(f.Terms)}
		return out
	}
	out.Witness, out.Before, out.After = WitnessOf(f.Example), f.Before, f.After
	out.Rows = append(ExampleRows(f.Example), DecisionRow("before", f.Before), DecisionRow("after", f.After))
	c := change.Change{Kind: f.Change, Before: f.Before, After: f.After}
	c.NoteVarying(before.Compiled(), after.Compiled())
	out.Headline = c.Cause()
	dropped, added := change.Beyond(f.Before, f.After), change.Beyond(f.After, f.Before)
	if len(dropped) == 1 && len(added) == 1 && dropped[0].Rule == added[0].Rule && dropped[0].Action == added[0].Action {
		out.Headline = "changes the parameters of " + added[0].Action + " of " + added[0].Rule
	}
	switch {
	case f.Change == change.Obligations:
		out.Headline += ", where " + decider(f.After) + " allows"
	case f.After.Reason != access.ReasonNoRule:
		out.Headline += ", was " + decider(f.Before)
	case f.Before.Grant != "":
		out.Headline = "no longer by " + decider(f.Before)
	}
	return out
}

func decider(d access.Decision) string {
	if d.Grant != "" {
		return "a grant of " + d.Rule
	}
	return cmp.Or(d.Rule, string(d.Reason))
}

// Of returns the findings of one kind.
func (d *Diff) Of(kind change.Kind) []Finding {
	return slices.DeleteFunc(slices.Clone(d.Findings), func(f Finding) bool { return f.Change != kind })
}

// Verdict returns why the diff fails, or nil. What is undecided fails too, since it may hide such a change.
func (d *Diff) Verdict(failOn change.FailOn) error {
	var reasons []string
	for _, kind := range change.Kinds {
		isWatched := failOn == change.FailOnAny || failOn == change.FailOnNewlyAllowed && kind == change.NewlyAllowed
		if isWatched && len(d.Of(kind)) > 0 {
			reasons = append(reasons, d.tally(kind))
		}
	}
	if len(reasons) == 0 {
		return nil
	}
	return errors.New(strings.Join(reasons, "; "))
}

var outcomes = map[change.Kind]struct{ none, some, maybe string }{
	change.NewlyAllowed: {"nothing is newly allowed", "access widens", "access may widen"},
	change.NewlyDenied:  {"nothing is newly denied", "access narrows", "access may narrow"},
	change.Obligations:  {"no obligation changes", "obligations change", "obligations may change"},
}

// tally says what is known of one kind of change.
func (d *Diff) tally(kind change.Kind) string {
	all := d.Of(kind)
	found := len(slices.DeleteFunc(slices.Clone(all), func(f Finding) bool { return f.Result != prove.Found }))
	switch {
	case len(all) == 0:
		return outcomes[kind].none
	case found == 0:
		return outcomes[kind].maybe + " (undecided)"
	case slices.Contains(d.Cut, kind):
		return outcomes[kind].some + " in at least " + text.Count(found, "way")
	case found < len(all):
		return outcomes[kind].some + " in " + text.Count(found, "way") + ", and perhaps in more (undecided)"
	}
	return outcomes[kind].some + " in " + text.Count(found, "way")
}

// Summary is the diff in a line, without its site. It holds no user's text.
func (d *Diff) Summary() string {
	summary := "no change, for any request"
	if len(d.Findings) > 0 {
		var parts []string
		for _, kind := range change.Kinds {
			parts = append(parts, d.tally(kind))
		}
		summary = strings.Join(parts, "; ")
	}
	if d.NoGrants {
		summary += " (grants left out)"
	}
	return summary
}
