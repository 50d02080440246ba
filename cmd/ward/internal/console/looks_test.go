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
	b := browse(t, serve(t, options).url)
	save := func(path string, picture chromedp.Action[[]byte]) {
		if err := os.WriteFile(path, testkit.Must(chromedp.Run(b.ctx, picture)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	resize := func(width int64, scheme string) {
		b.do(chromedp.EmulateViewport(width, 860))
		testkit.Must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}))
		b.eval(`new Promise(drawn => { scrollTo(0, 0); requestAnimationFrame(() => requestAnimationFrame(drawn)); })`)
	}
	look := func(view string) {
		for _, width := range []int64{360, 1280} {
			for _, scheme := range []string{"dark", "light"} {
				resize(width, scheme)
				if b.isTidy(); *screenshots != "" {
					save(filepath.Join(*screenshots, fmt.Sprintf("%s-%d-%s.png", view, width, scheme)), chromedp.FullScreenshot(100))
				}
			}
		}
	}

	b.sees("#type", "case")
	b.enter("subject", "ben@birmingham")
	b.sees("#organisation", "birmingham")
	b.enter("resource", "c7")
	b.enter("resource.attributes.physician", "ada@birmingham")
	b.choose("resource.attributes.visibility", "private")
	b.choose("context.attributes.purpose", "emergency")
	b.enter("justification", "unconscious on arrival")
	b.eval("document.activeElement.blur()")
	b.sees("#answer", "local/case_access/break_glass", "privacy_officer")
	b.click(".steps > li:nth-child(2) summary")
	look("request")
	if *screenshot != "" {
		b.do(chromedp.EmulateViewport(1280, 1030))
		save(*screenshot, chromedp.CaptureScreenshot())
	}
	b.click("#tab-sites")
	b.sees("#answer", "1 of 4 sites")
	look("sites")
	b.click("#tab-scratch")
	b.sees("#editor", "break_glass")
	b.enter("editor", strings.NewReplacer(`["on_call"]`, `["trainee"]`, "resource.age == null || resource.age < 18", "resource.age < 1").Replace(read(healthAgents, birmingham)))
	b.sees("#diagnostics", "warning")
	b.click("#replay")
	b.sees("#report", "Newly allowed", "Newly denied")
	b.click("#diff")
	b.sees("#findings", "Newly allowed", "Newly denied")
	look("scratch")
	b.click("#tab-log")
	b.sees("#rows", "unconscious")
	look("log")
	b.enter("q-resource", "c9")
	b.click("#find")
	b.click("#rows button")
	b.sees("#record", "children_stay_here")
	look("record")
}
