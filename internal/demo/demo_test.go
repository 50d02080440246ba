package demo

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/internal/testkit"
)

func healthAgents(t *testing.T) Config {
	config := Config{Policy: healthagents.Policy()}
	if err := json.Unmarshal(healthagents.Grants(), &config.Grants); err != nil {
		t.Fatal(err)
	}
	return config
}

func TestTheStoryHolds(t *testing.T) {
	var out strings.Builder
	if err := Run(t.Context(), &out, healthAgents(t)); err != nil || !strings.Contains(out.String(), "All 11 steps") {
		t.Errorf("%v, after:\n%s", err, &out)
	}
}

func TestADepartureFromTheStoryFails(t *testing.T) {
	noGrants, noAnonymising := healthAgents(t), healthAgents(t)
	noGrants.Grants = nil

	dir := t.TempDir()
	if err := os.CopyFS(dir, healthagents.Policy()); err != nil {
		t.Fatal(err)
	}
	rules := filepath.Join(dir, "global", "rules.hcl")
	edited := strings.Replace(string(testkit.Must(os.ReadFile(rules))), `!local.onsite || context.purpose == "training"`, `context.purpose == "emergency"`, 1)
	if err := os.WriteFile(rules, []byte(edited), 0o600); err != nil {
		t.Fatal(err)
	}
	noAnonymising.Policy = os.DirFS(dir)

	for step, config := range map[string]Config{"step 8": noGrants, "step 3": noAnonymising} {
		err := Run(t.Context(), io.Discard, config)
		testkit.WantError(t, err, step)
		if !errors.Is(err, ErrUnexpected) {
			t.Errorf("%v is not marked as unexpected", err)
		}
	}
}
