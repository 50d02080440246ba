package wire

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func TestDecisionRoundTrip(t *testing.T) {
	parameters := testkit.Must(access.NewParameters(map[string]any{"form": "link", "hours": 24, "drop": []any{"name", nil}}))
	for i, reason := range []access.Reason{
		access.ReasonInvalidRequest, access.ReasonMandatoryDeny, access.ReasonLocalDeny, access.ReasonLocalPermit,
		access.ReasonGlobalDeny, access.ReasonGlobalPermit, access.ReasonDelegated, access.ReasonNoRule,
	} {
		want := access.Decision{
			Message: "Ask the ward.",
			Allowed: reason.Allows(), Reason: reason, Rule: "r", Grant: "g", Level: access.LevelOf(i - 1), Error: "e", ID: "i", Revision: "v",
			Obligations: []access.Obligation{{Rule: "o1", Action: "anonymise", Parameters: parameters}, {Rule: "o2", Action: "review"}},
		}
		if diff := cmp.Diff(want, testkit.Must(DecodeDecision(testkit.Must(EncodeDecision(want))))); diff != "" {
			t.Error(diff)
		}
	}
	_, err := EncodeDecision(access.Decision{})
	testkit.WantError(t, err, "no reason")
}

func TestDoubtfulDecisionsNeverAllow(t *testing.T) {
	permit, deny := wardv1.Reason_REASON_LOCAL_PERMIT, wardv1.Reason_REASON_LOCAL_DENY
	for words, messages := range map[string][]*wardv1.Decision{
		"no decision":        {nil, {}, {Allowed: new(true)}, {Reason: permit}},
		"contradicts itself": {{Allowed: new(true), Reason: deny}, {Allowed: new(false), Reason: permit}, {Allowed: new(true), Reason: 99}},
		"level 8":            {{Allowed: new(true), Reason: permit, Level: new(int32(8))}},
	} {
		for _, message := range messages {
			decision, err := DecodeDecision(message)
			testkit.WantError(t, err, words)
			if decision.Allowed {
				t.Errorf("%v allows", message)
			}
		}
	}
	if decision, err := DecodeDecision(&wardv1.Decision{Allowed: new(false), Reason: 99}); err != nil || decision.Allowed {
		t.Errorf("a denial for a newer reason became %v, %v", decision, err)
	}
}
