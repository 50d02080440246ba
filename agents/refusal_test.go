package agents_test

import (
	"testing"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

func TestAPlainReasonNamesNoRule(t *testing.T) {
	classifier := []access.RoleAccess{{Resource: access.ResourceRef{Type: "classifier", ID: "k1"}, Operation: "execute"}}
	for want, refusal := range map[string]*pep.Refusal{
		"It stays here.":                  {Decision: access.Decision{Reason: access.ReasonLocalDeny, Rule: "local/a/stay", Message: "It stays here."}},
		`Ask "the office": $1`:            {Decision: access.Decision{Reason: access.ReasonGlobalDeny, Rule: `global/a/say_"no"`, Message: `Ask "the office": $1`}},
		"the network's rules forbid it":   {Decision: access.Decision{Reason: access.ReasonMandatoryDeny, Rule: "global/a/silent"}},
		"this hospital's rules forbid it": {Decision: access.Decision{Reason: access.ReasonLocalDeny, Rule: "local/a/silent"}},
		"you may not execute classifier k1: Not yet.": {
			Decision: access.Decision{Reason: access.ReasonLocalDeny, Rule: "local/a/trial", Message: "Not yet."}, Denied: classifier,
		},
	} {
		if got := agents.PlainReason(refusal); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
