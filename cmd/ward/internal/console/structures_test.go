package console

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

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
	b := browse(t, serve(t, optionsFor(t, dir, "")).url)
	enter := func(path, text string) { b.enter("resource.attributes."+path, text) }
	press := func(id string) { b.click(script(`[id=%s]`, id)) }
	focusIsOn := func(id string) { b.until(`document.activeElement.id + "$"`, id+"$") }

	b.sees("#type", "clinical")
	b.enter("subject", "ben@general")
	b.sees("#organisation", "general")
	b.enter("resource", "r1")
	enter("unit", "ward_9")
	enter("patient.id", "p1")
	enter("patient.born", "5 May")
	b.sees("#answer", "Invalid request", "resource.patient.born must be a date")
	enter("patient.born", "1980-05-05")
	b.choose("type", "lab")
	b.sees("#form", "inherits clinical")
	enter("reported", "2026-01-01T00:00:00Z")
	enter("embargo", "36h")
	b.sees("#answer .verdict", "Denied", "Only the care team may open a mental health record.")
	b.sees("#answer .source .builtin", "within")

	for _, id := range []string{"someone@general", "ben@general"} {
		press("resource.add.care_team")
		b.press(id)
	}
	focusIsOn("resource.attributes.care_team.1.id")
	b.sees("#answer", "Allowed", "global/records/care_team")
	press("resource.remove.care_team.0")
	focusIsOn("resource.add.care_team")
	b.choose("resource.attributes.care_team.0.active", "false")
	press("resource.absent.patient.guardian")
	b.sees("#answer", "resource.patient.guardian.id is required")
	enter("patient.guardian.id", "g1")
	b.sees("#answer", "Denied", "global/records/mental_health")
	b.isTidy()
	if *screenshots != "" {
		if err := os.WriteFile(filepath.Join(*screenshots, "objects.png"), testkit.Must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100))), 0o644); err != nil {
			t.Fatal(err)
		}
	}

	b.choose("type", "floor")
	b.enter("resource.key.beds", "__proto__")
	b.press(kb.Enter + "2026-03-01")
	enter("waits", "90m, 2d")
	enter("rounds", `{"a": "2026-03-01"}`)
	b.sees("#answer", "Allowed", "local/records/beds")
	b.isTidy()

	b.click("#as-json summary")
	b.enter("json", `{"subject": {"id": "s"}, "operation": "read", "resource": {"type": "note", "id": "r",
		"attributes": {"unit": "ccu", "patient": {"id": "p", "born": "1980-05-05", "gaurdian": {}}, "care_team": ["ann"], "consents": {}}}}`)
	b.click("#json-use")
	b.sees("#form", "gaurdian = {} is not declared here")
	b.sees(`[id="resource.attributes.care_team.0"]`, "ann")
	b.sees(`[id="resource.attributes.consents"]`, "{}")
	b.sees("#answer", "Invalid request", `field "gaurdian" of resource.patient`, `did you mean "guardian"`)
}

func TestTheFocusStaysWhenTheAnswerIsDrawnAgain(t *testing.T) {
	testkit.SkipUnderRace(t)
	b := browse(t, serve(t, optionsFor(t, healthAgents, "")).url)
	b.sees("#type", "case")
	b.click("#as-json summary")
	b.enter("json", adaReads)
	b.click("#json-use")
	b.sees("#answer .source")
	b.tabTo("#answer .place")
	b.eval(`(globalThis.former = document.activeElement, document.getElementById("resource").dispatchEvent(new Event("input")))`)
	b.until(`former.isConnected`, "false")
	b.press(kb.Enter)
	b.until(`document.activeElement.id`, "editor")
}
