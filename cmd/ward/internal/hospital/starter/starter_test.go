package starter

import (
	"io/fs"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
)

// Birmingham's rules on children are the ones that the agents' tests hold to be tight.
func TestANewHospitalKeepsChildrenAsBirminghamDoes(t *testing.T) {
	files := testkit.Must(Plan{Site: "leeds", Clinician: "ada@leeds"}.files())
	fresh := testkit.Must(pdp.LoadFS(testkit.Must(fs.Sub(files, PolicyFolder)), "leeds")).Compiled()
	compared := 0
	for _, rule := range testkit.Must(pdp.LoadFS(healthagents.Policy(), "birmingham")).Compiled().Rules {
		if !rule.Local || !strings.Contains(rule.ID, "children") {
			continue
		}
		compared++
		if same := model.FindRule(fresh, rule.ID); same == nil || same.CEL() != rule.CEL() {
			t.Errorf("a new hospital lacks %s: %s", rule.ID, rule.CEL())
		}
	}
	if compared == 0 {
		t.Error("Birmingham has no rule on children")
	}
}
