// Package change compares two decisions on one request, and reports on many such pairs.
package change

import (
	"maps"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Kind is how a decision has changed.
type Kind string

// The kinds. Another rule or grant with the same effect is no change.
const (
	None         Kind = ""
	NewlyAllowed Kind = "newly_allowed"
	NewlyDenied  Kind = "newly_denied"
	Obligations  Kind = "obligations"
)

// Kinds are the changes, the gravest first.
var Kinds = []Kind{NewlyAllowed, NewlyDenied, Obligations}

// Between compares the results, and the obligations' actions and parameters.
func Between(before, after access.Decision) Kind {
	switch {
	case after.Allowed && !before.Allowed:
		return NewlyAllowed
	case before.Allowed && !after.Allowed:
		return NewlyDenied
	case len(Beyond(before, after))+len(Beyond(after, before)) > 0:
		return Obligations
	}
	return None
}

// ForCaller is Between for a caller who could not meet some obligations' actions, and so
// was refused. If the new decision has none of those, the caller is newly allowed.
func ForCaller(before, after access.Decision, unsupported []string) Kind {
	blocks := func(o access.Obligation) bool { return slices.Contains(unsupported, o.Action) }
	kind := Between(before, after)
	if kind == Obligations && slices.ContainsFunc(before.Obligations, blocks) && !slices.ContainsFunc(after.Obligations, blocks) {
		return NewlyAllowed
	}
	return kind
}

// RoleDiffers reports whether a function role needs other accesses under a second policy.
// The accesses that the first one decided then say nothing of the role.
func RoleDiffers(name string, one, other *model.Policy) bool {
	a, b := one.FunctionRoles[text.NFC(name)], other.FunctionRoles[text.NFC(name)]
	if a == nil || b == nil {
		return a != b
	}
	return !maps.EqualFunc(a.Needs, b.Needs, func(x, y []string) bool {
		return slices.Equal(slices.Sorted(slices.Values(x)), slices.Sorted(slices.Values(y)))
	})
}

// Beyond returns the obligations of one decision that another has nothing like.
func Beyond(one, other access.Decision) (extra []access.Obligation) {
	for _, o := range one.Obligations {
		if !slices.ContainsFunc(other.Obligations, func(p access.Obligation) bool { return p.Action == o.Action && p.Parameters.Equal(o.Parameters) }) {
			extra = append(extra, o)
		}
	}
	return extra
}

// Change is a request with its two decisions.
type Change struct {
	// ID is a record's, or a request's name or place in its file.
	ID      string          `json:"id"`
	Time    time.Time       `json:"time"`
	Kind    Kind            `json:"change"`
	Request access.Request  `json:"request"`
	Before  access.Decision `json:"before"`
	After   access.Decision `json:"after"`
	// varying are the obligations whose parameters come from the request.
	varying []access.Obligation
}

// NoteVarying takes the policies that made the two decisions. [Change.Cause] needs it, to keep
// the request's values out of what it says.
func (c *Change) NoteVarying(before, after *model.Policy) {
	note := func(policy *model.Policy, decision access.Decision) {
		for _, o := range decision.Obligations {
			if rule := model.FindRule(policy, o.Rule); rule == nil || rule.Parameters != nil {
				c.varying = append(c.varying, o)
			}
		}
	}
	if c.Kind == Obligations {
		note(before, c.Before)
		note(after, c.After)
	}
}

// Outcome is what came of one request.
type Outcome struct {
	Change
	// Needs says why it cannot be judged, if so. MayOpen is set if it might be newly allowed.
	Needs   []string
	MayOpen bool
	// Skipped is set for a request that never reached a policy.
	Skipped bool
	// Slips are what seems wrong with a file's request.
	Slips []string
}
