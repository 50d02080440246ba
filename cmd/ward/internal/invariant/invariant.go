// Package invariant proves the invariants of compiled policies, and words the results.
package invariant

import (
	"context"
	"regexp"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/cmd/ward/internal/finding"
	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Result is what came of one invariant at one site. As JSON, it is a line of "ward prove --json".
type Result struct {
	Site   string       `json:"site"`
	Name   string       `json:"invariant"`
	Result prove.Result `json:"result"`
	finding.Witness
	Decision access.Decision `json:"decision,omitzero"`
	Terms    []string        `json:"terms,omitempty"`
	File     string          `json:"file"`
	Line     int             `json:"line"`

	Invariant *model.Invariant `json:"-"`
	// Example is set if the invariant is refuted.
	Example *prove.Example `json:"-"`
}

// Results are in the order of the sites, and then of the source.
type Results []Result

// Prove works on several sites at once. If selected is not nil, it leaves out the invariants whose names do not match.
func Prove(ctx context.Context, policies []*model.Policy, selected *regexp.Regexp) Results {
	bySite := make([]Results, len(policies))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, policy := range policies {
		group.Go(func() error {
			bySite[i] = proveAtSite(ctx, policy, selected)
			return nil
		})
	}
	_ = group.Wait() // None returns an error.
	return slices.Concat(bySite...)
}

func proveAtSite(ctx context.Context, policy *model.Policy, selected *regexp.Regexp) (results Results) {
	var prover *prove.Prover
	for _, invariant := range model.Invariants(policy) {
		covers := invariant.Covers
		if selected != nil && !selected.MatchString(covers.ID) {
			continue
		}
		if prover == nil {
			prover = prove.NewProver(pdp.New(policy))
		}
		verdict := prover.Prove(ctx, prove.Claim{
			Covers: covers, Allowed: invariant.Allowed, Obligations: invariant.Obligations,
			NoGrants: invariant.NoGrants, NoPolicySet: invariant.NoPolicySet,
		})
		result := Result{
			Site: policy.Site, Name: covers.ID, Result: verdict.Result, Terms: verdict.Terms,
			File: covers.Span.File.Name, Line: covers.Span.Line(), Invariant: invariant,
		}
		if verdict.Result == prove.Refuted {
			result.Example, result.Witness, result.Decision = verdict.Example, finding.WitnessOf(verdict.Example), verdict.Decision
		}
		results = append(results, result)
	}
	return results
}

// WithAnyDirectory is for a stand-in site, which has no directory. If unlisted people were
// refused there, nothing would be proved about a site's own people, so it lets them all in.
func WithAnyDirectory(policy *model.Policy) *model.Policy {
	open := *policy
	open.Settings.RefuseUnlisted = false
	return &open
}

// Unproved returns the results that are not [prove.Proved].
func (results Results) Unproved() Results {
	return slices.DeleteFunc(slices.Clone(results), func(r Result) bool { return r.Result == prove.Proved })
}

// MissingActions returns the obligations that the invariant wants and its counter-example lacks.
func (r Result) MissingActions() (missing []string) {
	for _, action := range r.Invariant.Obligations {
		isCarried := slices.ContainsFunc(r.Decision.Obligations, func(o access.Obligation) bool { return o.Action == action })
		if !isCarried && !slices.Contains(missing, action) {
			missing = append(missing, action)
		}
	}
	return missing
}
