package lsp

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

// BenchmarkKeystroke times the way from a didChange to its diagnostics, among 10,000 rules. It
// reports that as a share of what the real "ward check" takes on the same folder.
func BenchmarkKeystroke(b *testing.B) {
	const site = "sites/" + benchinput.Site + "/"
	ward := wardtest.Build(b)
	many := readFolder(benchinput.New(testkit.Size(10_000), 1).Policy())
	one := files{}
	for _, path := range slices.Sorted(maps.Keys(many)) {
		if strings.HasPrefix(path, site+"part") {
			one[site+"part000.hcl"] += many[path]
		} else {
			one[path] = many[path]
		}
	}
	for _, layout := range []struct {
		name    string
		content files
	}{{"files=10", many}, {"files=1", one}} {
		for _, stroke := range []struct{ name, path, after, typed string }{
			{"sound", site + "part000.hcl", `  permit "`, "x"},
			{"misspelt", site + "part000.hcl", `resource = "`, "x"},
			{"unparsable", site + "part000.hcl", `when = `, "("},
			{"declaration", "global/network.hcl", `role "`, "x"},
		} {
			b.Run(layout.name+"/"+stroke.name, func(b *testing.B) {
				e := startEditor(b, layout.content)
				cold := timeCheck(b, ward, e.dir)
				e.open(stroke.path).awaitDiagnostics(stroke.path)
				// Each stroke is followed by its undoing, and each pair is at another place.
				text := e.text(stroke.path)
				var places []position
				for part := range 16 {
					from := part * len(text) / 16
					if found := strings.Index(text[from:], stroke.after); found >= 0 {
						places = append(places, positionIn(text, from+found+len(stroke.after)))
					}
				}
				for i := 0; b.Loop(); i++ {
					at := places[i/2%len(places)]
					edit := textEdit{textRange{at, at}, stroke.typed}
					if i%2 == 1 {
						edit = textEdit{Range: textRange{at, position{at.Line, at.Character + 1}}}
					}
					e.change(stroke.path, edit)
					e.awaitDiagnostics(stroke.path)
				}
				b.ReportMetric(cold.Seconds()*1000, "check-ms")
				b.ReportMetric(100*b.Elapsed().Seconds()/float64(b.N)/cold.Seconds(), "%-of-check")
			})
		}
	}
}

// timeCheck returns the median of three runs.
func timeCheck(b *testing.B, ward wardtest.Ward, dir string) time.Duration {
	var times []time.Duration
	for range 3 {
		began := time.Now()
		ward.Run(b, 0, "check", dir)
		times = append(times, time.Since(began))
	}
	slices.Sort(times)
	return times[1]
}

func (e *editor) awaitDiagnostics(path string) {
	for !e.hasHeardOf(path) {
		<-e.arrived
	}
}
