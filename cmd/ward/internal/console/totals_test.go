package console

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/wardpolicy/ward/internal/testing/browsertest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func TestTotalsAndExportsAgreeWithTheCommand(t *testing.T) {
	c, ward := serve(t, optionsFor(t, healthAgents, demoData(t))), wardtest.Build(t)
	list := func(flags ...string) string {
		out, _ := ward.Run(t, 0, append([]string{"audit", "list", "--data", demoData(t), "--resource", "case/c7"}, flags...)...)
		return out
	}
	all := list()
	got := call[totals](c, "totals", object{"kind": "decision", "resource": "case/c7"})
	want := outcomes{strings.Count(all, " ALLOW "), strings.Count(all, " DENY "), strings.Count(all, "/break_glass ")}
	var drawn outcomes
	for _, bar := range got.Bars {
		drawn = drawn.plus(bar.outcomes)
	}
	if got.outcomes != want || drawn != want || want.Emergencies == 0 || got.Lent != strings.Count(all, " grant ") ||
		!strings.Contains(fmt.Sprint(got.Obligations), fmt.Sprintf("{review %d}", want.Emergencies)) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	for format, flags := range map[string][]string{"csv": {"--csv", "--columns=roles,purpose,about,emergency"}, "json": {"--json"}, "fhir": {"--balp"}} {
		if out := call[exported](c, "export", object{"kind": "decision", "resource": "case/c7", "format": format}); out.Text != list(flags...) || out.Records != got.Records {
			t.Errorf("%s: got %+v", format, out)
		}
	}
	c.refuses("export", object{"format": "xml"}, "csv, json or fhir")

	data := copyOf(t, demoData(t))
	_, rest, _ := strings.Cut(read(data, firstSegment), "\n")
	write(t, data, firstSegment, rest)
	c = serve(t, optionsFor(t, healthAgents, data))
	if !call[totals](c, "totals", nil).Incomplete || call[exported](c, "export", object{"format": "csv"}).NotWhole == "" {
		t.Error("a damaged log passes for a whole one")
	}
}

func TestEachDecisionIsInTheBarOfItsTime(t *testing.T) {
	for _, apart := range []time.Duration{0, time.Second, -7 * time.Minute, 5 * time.Hour, 400 * day} {
		line, times := timeline{bars: map[time.Time]outcomes{}}, []time.Time{}
		for i := range 100 {
			times = append(times, time.Unix(1_800_000_000, 5).Add(time.Duration(i)*apart))
			line.add(times[i], outcomes{Denied: 1})
		}
		bars, total := line.all(), 0
		for _, bar := range bars {
			total += bar.Denied
			for _, at := range times {
				if !at.Before(bar.From) && at.Before(bar.From.Add(line.length())) {
					bar.Denied--
				}
			}
			if bar.Denied != 0 {
				t.Errorf("%v apart: the bar from %v is out by %d", apart, bar.From, bar.Denied)
			}
		}
		if total != len(times) || len(bars) > mostBars+1 {
			t.Errorf("%v apart: %d decisions in %d bars", apart, total, len(bars))
		}
	}
}

func TestTheLogPageSumsUpExportsAndGivesAddresses(t *testing.T) {
	testkit.SkipUnderRace(t)
	c := serve(t, optionsFor(t, healthAgents, demoData(t)))
	b := browsertest.Open(t, c.url)
	all := call[totals](c, "totals", object{"kind": "decision", "resource": "case/c7"})
	b.Click("#tab-log")
	b.Enter("q-resource", "case/c7")
	b.Click("#find")
	b.Sees("#totals .figures li:first-child", fmt.Sprint(all.Records))
	b.Until(`document.querySelectorAll(".bars > div").length + "!"`, fmt.Sprint(len(all.Bars), "!"))
	b.Sees("#rows tr.emergency", "Break-glass", "unconscious", "review")
	b.Eval(`[...document.querySelectorAll(".duties button")].find((e) => e.textContent.startsWith("review")).click()`)
	b.Sees("#found", "1 record ")

	b.Eval(`void (HTMLAnchorElement.prototype.click = () => {}, URL.createObjectURL = (blob) => (window.saved = blob, ""))`)
	b.Click("#export")
	b.Sees("#exported", "Exported 1 record to audit.csv")
	b.Until(`saved.text()`, ",roles,purpose,about,emergency", "unconscious on arrival")
	b.Until(`saved.bytes().then((bytes) => bytes.slice(0, 3))`, "239,187,191")

	id := call[found](c, "search", object{"obligation": "review"}).Rows[0].ID
	b.Click("#rows button")
	b.Sees("#record", "Break-glass", "#log/"+id)
	b.Until(`location.hash`, "#log/"+id)
	b.Do(chromedp.Reload())
	b.Sees("#record", "unconscious on arrival")
	b.Click("#back")
	b.Sees("#records")
	b.Until(`location.hash + "!"`, "#log!")
	b.Eval(`location.hash = "#log/%E0<b>"`)
	b.Sees("#record", "has no record")
}
