package access

import "time"

// Grant lends one person's right to others, for a time, with a reason. It works
// only while the giver holds that right through a delegable permit.
type Grant struct {
	ID string `json:"id"`
	// From is the giver: a user in the site's directory.
	From       string      `json:"from"`
	To         Grantee     `json:"to"`
	Resource   ResourceRef `json:"resource"`
	Operations []string    `json:"operations"`

	// ValidFrom is the grant's first instant. If zero, the grant has no start.
	ValidFrom time.Time `json:"valid_from,omitzero"`
	// ValidUntil is the first instant after the grant. It is required.
	ValidUntil    time.Time `json:"valid_until"`
	Justification string    `json:"justification"`
}

// Grantee says who may use a grant. At least one field must be set, and all
// that are set must match.
type Grantee struct {
	Subject      string `json:"subject,omitempty"`
	Organisation string `json:"organisation,omitempty"`
	Role         string `json:"role,omitempty"`
}

// ResourceRef names one resource.
type ResourceRef struct {
	Type string `json:"type"`
	ID   string `json:"id"`
}
