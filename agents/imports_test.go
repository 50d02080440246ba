package agents_test

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

// People copy the agents, so they use only what any service can.
func TestTheAgentsImportOnlyPepIdentityAndSpec(t *testing.T) {
	listed, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{join .Imports " "}}`, "./...").Output()
	ours := regexp.MustCompile(`wardpolicy/ward/(\w+)`).FindAllStringSubmatch(string(listed), -1)
	if err != nil || len(ours) == 0 {
		t.Fatalf("go list printed %q: %v", listed, err)
	}
	for _, imported := range ours {
		if !strings.Contains(" agents pep identity spec ", " "+imported[1]+" ") {
			t.Errorf("an agent imports %s", imported[0])
		}
	}
}
