package demo

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestTheStoryHolds(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	var out strings.Builder
	if err := Run(t.Context(), &out, Config{Policy: healthagents.Policy()}); err != nil || !strings.Contains(out.String(), "All 17 steps") {
		t.Errorf("%v, after:\n%s", err, &out)
	}
}

func TestADepartureFromTheStoryFails(t *testing.T) {
	testkit.Slow(t)
	for step, edit := range map[string][2]string{
		"step 11": {"= !local.onsite\n", `= !local.onsite && context.purpose == "training"` + "\n"},
		"step 4":  {`local.experienced && contains(resource.raters, subject.id)`, `local.onsite`},
	} {
		t.Run(step, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			if err := os.CopyFS(dir, healthagents.Policy()); err != nil {
				t.Fatal(err)
			}
			rules := filepath.Join(dir, "global", "rules.hcl")
			original := string(testkit.Must(os.ReadFile(rules)))
			if strings.Count(original, edit[0]) != 1 {
				t.Fatalf("the policy does not have %q once", edit[0])
			}
			edited := strings.Replace(original, edit[0], edit[1], 1)
			if err := os.WriteFile(rules, []byte(edited), 0o600); err != nil {
				t.Fatal(err)
			}
			err := Run(t.Context(), io.Discard, Config{Policy: os.DirFS(dir)})
			testkit.WantError(t, err, step)
			if !errors.Is(err, ErrUnexpected) {
				t.Errorf("%v is not marked as unexpected", err)
			}
		})
	}
}
