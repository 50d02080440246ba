package policytest

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// depth says how far the tests got with a rule, at best.
type depth int

const (
	neverApplied depth = iota
	neverDecided
	decided
)

// ruleKey has no site for a global rule, which is counted once.
type ruleKey struct{ site, id string }

func keyOf(site string, rule *model.Rule) ruleKey {
	if !rule.Local {
		site = ""
	}
	return ruleKey{site, rule.ID}
}

// Coverage follows which rules the tests reach.
type Coverage struct {
	// LocalOnly leaves out the global layer, for a folder that takes it from a bundle.
	LocalOnly bool

	policies map[string]*model.Policy
	probes   map[string]probe
	reached  map[ruleKey]depth
	tested   map[string]bool
	failed   int
}

// NewCoverage starts with nothing reached in the sites' policies.
func NewCoverage(policies map[string]*model.Policy) *Coverage {
	return &Coverage{policies: policies, probes: map[string]probe{}, reached: map[ruleKey]depth{}, tested: map[string]bool{}}
}

// Add counts a test that has run. One that failed vouches for no rule.
func (c *Coverage) Add(t *Test, result Result) {
	decision := result.Decision
	c.tested[t.Site] = true
	if !result.Passed {
		c.failed++
		return
	}
	if decision.Reason == access.ReasonInvalidRequest {
		return
	}
	p, made := c.probes[t.Site]
	if !made {
		p = newProbe(c.policies[t.Site])
		c.probes[t.Site] = p
	}
	if decision.Rule != "" {
		c.reached[keyOf(t.Site, model.FindRule(p.policy, decision.Rule))] = decided
	}
	for _, carried := range decision.Obligations {
		c.reached[keyOf(t.Site, model.FindRule(p.policy, carried.Rule))] = decided
	}
	isNew := func(rule *model.Rule) bool { return c.reached[keyOf(t.Site, rule)] == neverApplied }
	applied := p.applying(t.request, t.time, isNew)
	if i := slices.IndexFunc(t.lent, func(g access.Grant) bool { return text.NFC(g.ID) == decision.Grant }); i >= 0 {
		givers := t.request
		givers.Subject = access.Subject{ID: t.lent[i].From}
		applied = append(applied, p.applying(givers, t.time, func(rule *model.Rule) bool { return isNew(rule) && (rule.Delegable || rule.Kind == model.Deny) })...)
	}
	for _, rule := range applied {
		c.reached[keyOf(t.Site, rule)] = neverDecided
	}
}

// Gap is a rule that decided no test. An obligation decides when a decision carries it.
type Gap struct {
	Rule string     `json:"rule"`
	Kind model.Kind `json:"kind"`
	Site string     `json:"site,omitempty"`
	File string     `json:"file"`
	Line int        `json:"line"`
	// Applied is set if it did apply, and another rule decided.
	Applied bool `json:"applied"`
}

// Report is the coverage of the tests so far.
type Report struct {
	Rules   int `json:"rules"`
	Applied int `json:"applied"`
	Decided int `json:"decided"`
	// Percent is the share that decided, rounded down to a tenth.
	Percent float64 `json:"percent"`
	// Untested are the sites at which no test ran.
	Untested []string `json:"untested_sites,omitempty"`
	Failed   int      `json:"failed_tests,omitempty"`
	// Gaps are in source order.
	Gaps      []Gap `json:"-"`
	LocalOnly bool  `json:"local_only,omitempty"`
}

// Report sums up.
func (c *Coverage) Report() Report {
	r := Report{Failed: c.failed, LocalOnly: c.LocalOnly, Percent: 100}
	for i, site := range slices.Sorted(maps.Keys(c.policies)) {
		if !c.tested[site] {
			r.Untested = append(r.Untested, site)
		}
		for _, rule := range c.policies[site].Rules {
			if key := keyOf(site, rule); rule.Local || i == 0 && !c.LocalOnly {
				r.count(key, rule, c.reached[key])
			}
		}
	}
	slices.SortStableFunc(r.Gaps, func(a, b Gap) int { return cmp.Or(strings.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line)) })
	if r.Rules > 0 {
		r.Percent = float64(1000*r.Decided/r.Rules) / 10
	}
	return r
}

func (r *Report) count(key ruleKey, rule *model.Rule, reached depth) {
	r.Rules++
	if reached != neverApplied {
		r.Applied++
	}
	if reached == decided {
		r.Decided++
		return
	}
	r.Gaps = append(r.Gaps, Gap{rule.ID, rule.Kind, key.site, rule.Span.File.Name, rule.Span.Line(), reached == neverDecided})
}

// Reaches reports whether at least a percentage of the rules decided.
func (r Report) Reaches(percent float64) bool {
	return r.Rules == 0 || float64(100*r.Decided)/float64(r.Rules) >= percent
}

// WriteText prints a line for each gap, and the totals.
func (r Report) WriteText(w io.Writer) error {
	var out strings.Builder
	for _, gap := range r.Gaps {
		verdict := "never applied"
		if gap.Applied {
			verdict = "never decided"
		}
		fmt.Fprintf(&out, "%s:%d: %s: %s %s\n", text.Safe(gap.File), gap.Line, verdict, gap.Kind, text.Safe(gap.Rule))
	}
	fmt.Fprintf(&out, "coverage: %g%%; of %s, %d applied and %d decided\n", r.Percent, text.Count(r.Rules, "rule"), r.Applied, r.Decided)
	if len(r.Untested) > 0 {
		fmt.Fprintf(&out, "  no test ran at %s\n", text.Safe(text.List(r.Untested)))
	}
	if r.Failed > 0 {
		fmt.Fprintf(&out, "  not counted: %s\n", text.Count(r.Failed, "failed test"))
	}
	if r.LocalOnly {
		fmt.Fprintln(&out, "  not counted: the bundle's rules")
	}
	_, err := io.WriteString(w, out.String())
	return err
}

// WriteJSON prints {"uncovered": …} for each gap, and then {"coverage": …}.
func (r Report) WriteJSON(w io.Writer) error {
	for _, gap := range r.Gaps {
		if err := text.WriteJSONLine(w, map[string]Gap{"uncovered": gap}); err != nil {
			return err
		}
	}
	return text.WriteJSONLine(w, map[string]Report{"coverage": r})
}
