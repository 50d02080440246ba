// Package change compares two decisions on one request, and reports on many such pairs.
package change

import (
	"slices"
	"time"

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
}

// Outcome is what came of one request.
type Outcome struct {
	Change
	// Needs names the attributes, never recorded, without which it cannot be judged.
	// MayOpen is set if it was denied, and with them might be allowed.
	Needs   []string
	MayOpen bool
	// Skipped is set for a request that never reached a policy.
	Skipped bool
}
