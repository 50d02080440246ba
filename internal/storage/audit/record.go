// Package audit is the log of all that a PDP decides and is told to do: its
// records, their hash chain, the signed checkpoints, and the ways to read it.
// Package store keeps the bytes.
package audit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// Kind says what a record is of.
type Kind string

// The kinds of record.
const (
	KindDecision      Kind = "decision"
	KindSearch        Kind = "search"
	KindFilter        Kind = "filter"
	KindGrantMade     Kind = "grant_made"
	KindGrantRevoked  Kind = "grant_revoked"
	KindPolicyLoaded  Kind = "policy_loaded"
	KindPolicyRefused Kind = "policy_refused"
	KindLogResumed    Kind = "log_resumed"
	KindLogMended     Kind = "log_mended"
	KindLogArchived   Kind = "log_archived"
	KindLogExpired    Kind = "log_expired"

	KindSiteAdded        Kind = "site_added"
	KindSiteChanged      Kind = "site_changed"
	KindSiteRemoved      Kind = "site_removed"
	KindAgentInvited     Kind = "agent_invited"
	KindAgentEnrolled    Kind = "agent_enrolled"
	KindAgentRenewed     Kind = "agent_renewed"
	KindAgentRevoked     Kind = "agent_revoked"
	KindAgentReinstated  Kind = "agent_reinstated"
	KindAuthorityRotated Kind = "authority_rotated"
	KindSignedIn         Kind = "signed_in"
	KindSignInRefused    Kind = "sign_in_refused"
	KindPasswordSet      Kind = "password_set"
	KindTokenIssued      Kind = "token_issued"
	KindPeerRefused      Kind = "peer_refused"
)

// Kinds lists every kind.
var Kinds = []Kind{
	KindDecision, KindSearch, KindFilter, KindGrantMade, KindGrantRevoked, KindPolicyLoaded, KindPolicyRefused, KindLogResumed, KindLogMended,
	KindLogArchived, KindLogExpired,
	KindSiteAdded, KindSiteChanged, KindSiteRemoved,
	KindAgentInvited, KindAgentEnrolled, KindAgentRenewed, KindAgentRevoked, KindAgentReinstated, KindAuthorityRotated,
	KindSignedIn, KindSignInRefused, KindPasswordSet, KindTokenIssued, KindPeerRefused,
}

// Record is one entry of the log.
type Record struct {
	// Seq is the record's place in the log, from 1. The store sets it.
	Seq uint64 `json:"seq,omitempty"`
	ID  string `json:"id"`
	// Time is the policy's "now", for a decision.
	Time time.Time `json:"time"`
	Kind Kind      `json:"kind"`
	// Caller is a SPIFFE id. It is "" under plaintext, and for the server's own acts.
	Caller string `json:"caller"`
	// Via is the SPIFFE id of the agent that brought the request to the caller.
	Via string `json:"via,omitempty"`
	// Revision is the policy in force.
	Revision string `json:"revision"`

	API          string `json:"api,omitempty"`
	RequestID    string `json:"request_id,omitempty"`
	FunctionRole string `json:"function_role,omitempty"`

	// TraceID names the OpenTelemetry trace of the call, if the server was tracing.
	TraceID string `json:"trace_id,omitempty"`

	// About is whom the resource concerns, if its type says.
	About string `json:"about,omitempty"`

	Request  *access.Request  `json:"request,omitempty"`
	Ignored  *Ignored         `json:"ignored,omitempty"`
	Decision *access.Decision `json:"decision,omitempty"`
	// Withheld says why the caller was told "no" although the policy allowed.
	Withheld string      `json:"withheld,omitempty"`
	Search   *Search     `json:"search,omitempty"`
	Filter   *FilterMade `json:"filter,omitempty"`

	Grant *access.Grant `json:"grant,omitempty"`
	// User is the person for whom an agent made or revoked the grant.
	User string `json:"user,omitempty"`
	// Name is the site, agent or person that another act is about.
	Name   string `json:"name,omitempty"`
	Detail string `json:"detail,omitempty"`

	// Cut is set in the record of an archiving or of an expiry.
	Cut *Cut `json:"cut,omitempty"`
}

// Ignored names the attributes and fields of a request that the policy does not declare. Their values are never recorded.
type Ignored struct {
	// Names are sorted, and read like "resource.Withdrawn".
	Names []string `json:"names"`
	// More counts those that are not listed.
	More int `json:"more,omitempty"`
}

// String lists the names. It is "" for nil.
func (i *Ignored) String() string {
	switch {
	case i == nil:
		return ""
	case i.More > 0:
		return fmt.Sprintf("%s and %d more", strings.Join(i.Names, ", "), i.More)
	}
	return strings.Join(i.Names, ", ")
}

// Search is a question about who may do something, or what someone may do.
type Search struct {
	Of    string   `json:"of"`
	Found []string `json:"found"`
}

// FilterMade is what is kept of a filter. Its condition is not, since that can name rows.
type FilterMade struct {
	Exact bool `json:"exact"`
	// Error names the faulty field of an invalid request.
	Error string `json:"error,omitempty"`
}

// Allowed reports whether the record is of an access that the caller was told it may make.
func (r *Record) Allowed() bool { return r.Decision != nil && r.Decision.Allowed && r.Withheld == "" }

// Body is a record as JSON, before it has a place in the chain.
type Body []byte

// Parse reads a line of the log, without checking its hash.
func Parse(line []byte) (*Record, error) {
	if _, err := split(line); err != nil {
		return nil, err
	}
	record := new(Record)
	return record, json.Unmarshal(line, record)
}

// Glance reads a line's time and revision, at a fraction of the cost of parsing it.
func Glance(line []byte) (at time.Time, revision string, _ error) {
	// Quotes within a string are escaped, and a record's own fields come before any others of these names.
	_, rest, _ := bytes.Cut(line, []byte(`,"time":`))
	written, rest, _ := bytes.Cut(rest, []byte(","))
	if at.UnmarshalJSON(written) != nil {
		return at, "", errNotARecord
	}
	_, rest, _ = bytes.Cut(rest, []byte(`,"revision":"`))
	written, _, _ = bytes.Cut(rest, []byte(`"`))
	return at, string(written), nil
}
