package jsonin_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

const structured = `{"subject": {"id": "ada@general"}, "operation": "read", "resource": {"type": "lab", "id": "l1", "attributes": {"unit": "ccu", ` +
	`"patient": {"id": "p1", "born": "2012-02-29", "guardian": {"id": "g"}}, "reported": "2026-01-01T00:00:00Z", "embargo": "1d12h", ` +
	`"consents": [{"purpose": "research", "from": "2025-01-01", "until": null}], "labels": {"k": "v"}}}}`

// FuzzStructured wants a request with objects, dates and durations to be decided as it is once
// it has been written out and read again, as one from the audit log has.
func FuzzStructured(f *testing.F) {
	policy, at := testkit.Must(pdp.Load("../../../spec/conformance/records/policy", "general")), time.Unix(1_800_000_000, 0)
	f.Add(structured)
	f.Fuzz(func(t *testing.T, content string) {
		for c, err := range jsonin.Requests("f", strings.NewReader(content)) {
			decision := policy.DecideAt(c.Request, at, nil)
			if content == structured && !decision.Allowed {
				t.Fatalf("the seed does not reach the rules: %v, %+v", err, decision)
			}
			if err != nil {
				return
			}
			policy.Compiled().Ignored(c.Request)
			written, err := json.Marshal(c.Request)
			if err != nil {
				continue // A number has overflowed.
			}
			var again access.Request
			testkit.Must(0, json.Unmarshal(written, &again))
			if second := policy.DecideAt(again, at, nil); second.Reason != decision.Reason || second.Rule != decision.Rule || policy.About(again.Resource) != policy.About(c.Request.Resource) {
				t.Fatalf("%+v, and then %+v", decision, second)
			}
		}
	})
}
