package access

import (
	"encoding/json"
	"fmt"
	"strconv"
)

// Decision is the answer to a [Request]. Its zero value denies.
type Decision struct {
	Allowed bool   `json:"allowed"`
	Reason  Reason `json:"reason"`

	// Rule is the id of the deciding rule, if a rule decided.
	Rule string `json:"rule,omitempty"`
	// Grant is the id of the grant that lent the right, for [ReasonDelegated].
	Grant string `json:"grant,omitempty"`
	// Level is the sensitivity of the operation, if it declares one.
	Level Level `json:"level,omitzero"`
	// Obligations must all be met before an allowed access goes ahead.
	Obligations []Obligation `json:"obligations,omitempty"`
	// Error names the faulty field, for [ReasonInvalidRequest].
	Error string `json:"error,omitempty"`
	// Message is that of the deny that decided, if it has one. The policy's author wrote it for the person who is refused.
	Message string `json:"message,omitempty"`

	// ID identifies this decision. Only a server sets it.
	ID string `json:"id,omitempty"`
	// Revision identifies the policy that decided. Only a server sets it.
	Revision string `json:"revision,omitempty"`
}

// Reason names the step that decided.
type Reason string

// The reasons, in the order in which the steps are tried.
const (
	ReasonInvalidRequest Reason = "invalid_request"
	ReasonMandatoryDeny  Reason = "mandatory_deny"
	ReasonLocalDeny      Reason = "local_deny"
	ReasonLocalPermit    Reason = "local_permit"
	ReasonGlobalDeny     Reason = "global_deny"
	ReasonGlobalPermit   Reason = "global_permit"
	ReasonDelegated      Reason = "delegated"
	ReasonNoRule         Reason = "no_rule"
)

// Reasons returns every reason.
func Reasons() []Reason {
	return []Reason{
		ReasonInvalidRequest, ReasonMandatoryDeny, ReasonLocalDeny, ReasonLocalPermit,
		ReasonGlobalDeny, ReasonGlobalPermit, ReasonDelegated, ReasonNoRule,
	}
}

// Allows reports whether a decision with this reason is an allowed one.
func (r Reason) Allows() bool {
	return r == ReasonLocalPermit || r == ReasonGlobalPermit || r == ReasonDelegated
}

// Level is a sensitivity from 0 (highest) to 7. Its zero value is no level,
// which is not level 0.
type Level struct{ plusOne uint8 }

// LevelOf returns level n, or no level if n is not between 0 and 7.
func LevelOf(n int) Level {
	if n < 0 || n > 7 {
		return Level{}
	}
	return Level{uint8(n) + 1}
}

// Int returns the level's number, and false if there is no level.
func (l Level) Int() (int, bool) { return int(l.plusOne) - 1, l.plusOne != 0 }

// Equal reports whether two levels are the same.
func (l Level) Equal(other Level) bool { return l == other }

// String returns the level's number, or "none".
func (l Level) String() string {
	if n, ok := l.Int(); ok {
		return strconv.Itoa(n)
	}
	return "none"
}

// MarshalJSON writes the level's number, or null.
func (l Level) MarshalJSON() ([]byte, error) {
	if l == (Level{}) {
		return []byte("null"), nil
	}
	return []byte(l.String()), nil
}

// UnmarshalJSON reads what MarshalJSON writes.
func (l *Level) UnmarshalJSON(data []byte) error {
	var n *int
	if err := json.Unmarshal(data, &n); err != nil {
		return err
	}
	if n == nil {
		*l = Level{}
		return nil
	}
	*l = LevelOf(*n)
	if *l == (Level{}) {
		return fmt.Errorf("level %d is not between 0 and 7", *n)
	}
	return nil
}
