package console

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/wardpolicy/ward/internal/testing/browsertest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

var (
	screenshot  = flag.String("screenshot", "", "save the manual's picture as this `FILE`")
	screenshots = flag.String("screenshots", "", "save each view, light and dark, wide and narrow, in this `DIR`")
)

func TestEachViewFitsAnyWindow(t *testing.T) {
	testkit.SkipUnderRace(t)
	options := optionsFor(t, healthAgents, demoData(t))
	options.Dir = strings.TrimPrefix(healthAgents, "../../../../")
	b := browsertest.Open(t, serve(t, options).url)
	save := func(path string, picture chromedp.Action[[]byte]) {
		if err := os.WriteFile(path, testkit.Must(chromedp.Run(b.Ctx, picture)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	resize := func(width int64, scheme string) {
		b.Do(chromedp.EmulateViewport(width, 860))
		testkit.Must(chromedp.Call(b.Ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}))
		b.Eval(`new Promise(drawn => { scrollTo(0, 0); requestAnimationFrame(() => requestAnimationFrame(drawn)); })`)
	}
	look := func(view string) {
		for _, width := range []int64{360, 1280} {
			for _, scheme := range []string{"dark", "light"} {
				resize(width, scheme)
				if b.IsTidy(); *screenshots != "" {
					save(filepath.Join(*screenshots, fmt.Sprintf("%s-%d-%s.png", view, width, scheme)), chromedp.FullScreenshot(100))
				}
			}
		}
	}

	b.Sees("#type", "case")
	b.Enter("subject", "ben@birmingham")
	b.Sees("#organisation", "birmingham")
	b.Enter("resource", "c7")
	b.Enter("resource.attributes.physician", "ada@birmingham")
	b.Choose("resource.attributes.visibility", "private")
	b.Choose("context.attributes.purpose", "emergency")
	b.Enter("justification", "unconscious on arrival")
	b.Eval("document.activeElement.blur()")
	b.Sees("#answer", "local/case_access/break_glass", "privacy_officer")
	b.Click(".steps > li:nth-child(2) summary")
	look("request")
	if *screenshot != "" {
		b.Do(chromedp.EmulateViewport(1280, 1030))
		save(*screenshot, chromedp.CaptureScreenshot())
	}
	b.Click("#tab-sites")
	b.Sees("#answer", "1 of 4 sites")
	look("sites")
	b.Click("#tab-scratch")
	b.Sees("#editor", "break_glass")
	b.Enter("editor", strings.NewReplacer(`["on_call"]`, `["trainee"]`, "resource.age == null || resource.age < 18", "resource.age < 1").Replace(read(healthAgents, birmingham)))
	b.Sees("#diagnostics", "warning")
	b.Click("#replay")
	b.Sees("#report", "Newly allowed", "Newly denied")
	b.Click("#diff")
	b.Sees("#findings", "Newly allowed", "Newly denied")
	look("scratch")
	b.Click("#tab-log")
	b.Sees("#rows", "unconscious")
	look("log")
	b.Enter("q-resource", "c9")
	b.Click("#find")
	b.Click("#rows button")
	b.Sees("#record", "children_stay_here")
	look("record")
}
