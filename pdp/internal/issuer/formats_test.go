package issuer

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// The service itself is tested from package enrol, against real servers.
func TestStoredValuesOfFormatOneLoseNothing(t *testing.T) {
	var stored map[string]json.RawMessage
	if err := json.Unmarshal(testkit.Must(os.ReadFile("testdata/version1.json")), &stored); err != nil {
		t.Fatal(err)
	}
	for kind, into := range map[string]any{kindInvitation: new(invited), kindEnrolled: new(enrolled)} {
		var want, got any
		if json.Unmarshal(stored[kind], into) != nil || json.Unmarshal(stored[kind], &want) != nil || json.Unmarshal(testkit.Must(json.Marshal(into)), &got) != nil {
			t.Fatal("cannot read the", kind)
		} else if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s: %s", kind, diff)
		}
	}
}
