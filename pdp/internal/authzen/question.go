// Package authzen puts the questions of OpenID AuthZEN 1.0 to a site. It reads
// bodies and makes replies; package api carries them over HTTP.
package authzen

import (
	"net/http"

	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
)

// A Question is a request body that has been read and found well formed.
type Question interface {
	// Answer returns the reply, to be sent as JSON once the round is recorded.
	Answer(*site.Round) (any, error)
}

// remarks is a reply's "context". A plain answer has none.
type remarks struct {
	Obligations []access.Obligation `json:"obligations,omitempty"`
	// Reason and Unsupported say why a permit was withheld.
	Reason      string   `json:"reason,omitempty"`
	Unsupported []string `json:"unsupported_obligations,omitempty"`
	Error       *fault   `json:"error,omitempty"`
	// Message is that of the deny that decided.
	Message string `json:"message,omitempty"`
}

type fault struct {
	Status  int    `json:"status"`
	Message string `json:"message"`
}

func invalid(message string) *remarks {
	return &remarks{Error: &fault{http.StatusBadRequest, message}}
}
