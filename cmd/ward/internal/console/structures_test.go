package console

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/wardpolicy/ward/internal/testing/browsertest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestFormTakesObjectsDatesAndDurations(t *testing.T) {
	testkit.SkipUnderRace(t)
	dir := copyOf(t, "../../../../spec/conformance/records/policy")
	write(t, dir, "sites/general/beds.hcl", `
resource "floor" {
  attributes = { beds = map(object({ free = date })), waits = list(duration), rounds = map(date) }
  operation "read" {}
}
policy_set "records" {
  permit "beds" {
    resource = "floor"
    when     = resource.beds["__proto__"].free == resource.rounds["a"] && resource.waits[1] == duration("48h")
  }
}`)
	b := browsertest.Open(t, serve(t, optionsFor(t, dir, "")).url)
	enter := func(path, text string) { b.Enter("resource.attributes."+path, text) }
	press := func(id string) { b.Click(browsertest.Script(`[id=%s]`, id)) }
	focusIsOn := func(id string) { b.Until(`document.activeElement.id + "$"`, id+"$") }

	b.Sees("#type", "clinical")
	b.Enter("subject", "ben@general")
	b.Sees("#organisation", "general")
	b.Enter("resource", "r1")
	enter("unit", "ward_9")
	enter("patient.id", "p1")
	enter("patient.born", "5 May")
	b.Sees("#answer", "Invalid request", "resource.patient.born must be a date")
	enter("patient.born", "1980-05-05")
	b.Choose("type", "lab")
	b.Sees("#form", "inherits clinical")
	enter("reported", "2026-01-01T00:00:00Z")
	enter("embargo", "36h")
	b.Sees("#answer .verdict", "Denied", "Only the care team may open a mental health record.")
	b.Sees("#answer .source .builtin", "within")

	for _, id := range []string{"someone@general", "ben@general"} {
		press("resource.add.care_team")
		b.Press(id)
	}
	focusIsOn("resource.attributes.care_team.1.id")
	b.Sees("#answer", "Allowed", "global/records/care_team")
	press("resource.remove.care_team.0")
	focusIsOn("resource.add.care_team")
	b.Choose("resource.attributes.care_team.0.active", "false")
	press("resource.absent.patient.guardian")
	b.Sees("#answer", "resource.patient.guardian.id is required")
	enter("patient.guardian.id", "g1")
	b.Sees("#answer", "Denied", "global/records/mental_health")
	b.IsTidy()
	if *screenshots != "" {
		if err := os.WriteFile(filepath.Join(*screenshots, "objects.png"), testkit.Must(chromedp.Run(b.Ctx, chromedp.FullScreenshot(100))), 0o644); err != nil {
			t.Fatal(err)
		}
	}

	b.Choose("type", "floor")
	b.Enter("resource.key.beds", "__proto__")
	b.Press(kb.Enter + "2026-03-01")
	enter("waits", "90m, 2d")
	enter("rounds", `{"a": "2026-03-01"}`)
	b.Sees("#answer", "Allowed", "local/records/beds")
	b.IsTidy()

	b.Click("#as-json summary")
	b.Enter("json", `{"subject": {"id": "s"}, "operation": "read", "resource": {"type": "note", "id": "r",
		"attributes": {"unit": "ccu", "patient": {"id": "p", "born": "1980-05-05", "gaurdian": {}}, "care_team": ["ann"], "consents": {}}}}`)
	b.Click("#json-use")
	b.Sees("#form", "gaurdian = {} is not declared here")
	b.Sees(`[id="resource.attributes.care_team.0"]`, "ann")
	b.Sees(`[id="resource.attributes.consents"]`, "{}")
	b.Sees("#answer", "Invalid request", `field "gaurdian" of resource.patient`, `did you mean "guardian"`)
}

func TestTheFocusStaysWhenTheAnswerIsDrawnAgain(t *testing.T) {
	testkit.SkipUnderRace(t)
	b := browsertest.Open(t, serve(t, optionsFor(t, healthAgents, "")).url)
	b.Sees("#type", "case")
	b.Click("#as-json summary")
	b.Enter("json", adaReads)
	b.Click("#json-use")
	b.Sees("#answer .source")
	b.TabTo("#answer .place")
	b.Eval(`(globalThis.former = document.activeElement, document.getElementById("resource").dispatchEvent(new Event("input")))`)
	b.Until(`former.isConnected`, "false")
	b.Press(kb.Enter)
	b.Until(`document.activeElement.id`, "editor")
}
