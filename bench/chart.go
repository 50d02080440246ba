package main

import (
	"fmt"
	"html"
	"io"
	"math"
)

// panel is one workload's half of the chart.
type panel struct {
	title    string
	contests []*contest
}

const (
	panelWidth, chartHeight = 460, 400
	plotLeft, plotRight     = 70, 425
	plotTop, plotBottom     = 84, 350
)

// The chart has a ground of its own, so it can be read on a page of either shade.
const chartStyle = `<style>
text{font:13px system-ui,sans-serif;fill:#1f2328}.title{font-weight:600}
.ground{fill:#fff}.grid{stroke:#d8dee4}polyline{fill:none;stroke-width:2.5}
@media (prefers-color-scheme:dark){text{fill:#e6edf3}.ground{fill:#0d1117}.grid{stroke:#30363d}}
</style>`

// lines differ in dashes as well as in colour.
var lines = []struct{ colour, dashes string }{{"#1f83e0", "none"}, {"#d9730d", "9 4"}, {"#12a077", "2 4"}, {"#b566b0", "10 4 2 4"}}

// drawChart draws time against rules, both on log axes. The panels share one scale of time.
func drawChart(w io.Writer, panels []panel) {
	low, high := math.Inf(1), math.Inf(-1)
	for _, p := range panels {
		for _, c := range p.contests {
			for _, entrant := range c.contestants {
				power := math.Log10(entrant.micros.median())
				low, high = min(low, math.Floor(power)), max(high, math.Floor(power)+1)
			}
		}
	}
	width := panelWidth * len(panels)
	fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img">`+"\n", width, chartHeight)
	fmt.Fprintf(w, "<title>The time of a decision against the number of rules, for each engine</title>\n%s\n", chartStyle)
	fmt.Fprintf(w, `<rect class="ground" width="%d" height="%d" rx="8"/>`+"\n", width, chartHeight)
	for i, entrant := range panels[0].contests[0].contestants {
		x := float64(plotLeft + 110*i)
		drawLine(w, i, [][2]float64{{x - 46, 24}, {x - 20, 24}}, false)
		drawText(w, x-14, 28, "start", entrant.name)
	}
	for i, p := range panels {
		fmt.Fprintf(w, `<g transform="translate(%d)">`+"\n", i*panelWidth)
		p.draw(w, low, high)
		fmt.Fprintln(w, "</g>")
	}
	fmt.Fprintln(w, "</svg>")
}

func (p panel) draw(w io.Writer, low, high float64) {
	first, last := math.Log10(float64(p.contests[0].size)), math.Log10(float64(p.contests[len(p.contests)-1].size))
	x := func(rules int) float64 {
		return plotLeft + (plotRight-plotLeft)*(math.Log10(float64(rules))-first)/max(last-first, 1)
	}
	y := func(power float64) float64 { return plotBottom - (plotBottom-plotTop)*(power-low)/(high-low) }
	grid := func(x1, y1, x2, y2 float64) {
		fmt.Fprintf(w, `<path class="grid" d="M%.1f %.1fL%.1f %.1f"/>`+"\n", x1, y1, x2, y2)
	}
	fmt.Fprintf(w, `<text class="title" x="24" y="62">%s</text>`+"\n", html.EscapeString(p.title))
	for power := low; power <= high; power++ {
		grid(plotLeft, y(power), plotRight, y(power))
		drawText(w, plotLeft-9, y(power)+4, "end", timeLabel(int(power)))
	}
	for _, c := range p.contests {
		grid(x(c.size), plotTop, x(c.size), plotBottom)
		drawText(w, x(c.size), plotBottom+20, "middle", count(c.size))
	}
	drawText(w, (plotLeft+plotRight)/2, plotBottom+39, "middle", "local rules; the time of one decision, so lower is better")
	for i := range p.contests[0].contestants {
		var points [][2]float64
		for _, c := range p.contests {
			if i < len(c.contestants) {
				points = append(points, [2]float64{x(c.size), y(math.Log10(c.contestants[i].micros.median()))})
			}
		}
		drawLine(w, i, points, true)
	}
}

func drawLine(w io.Writer, engine int, points [][2]float64, dotted bool) {
	line, path := lines[engine], ""
	for _, point := range points {
		path += fmt.Sprintf("%.1f,%.1f ", point[0], point[1])
		if dotted {
			fmt.Fprintf(w, `<circle cx="%.1f" cy="%.1f" r="3.5" fill="%s"/>`+"\n", point[0], point[1], line.colour)
		}
	}
	fmt.Fprintf(w, `<polyline points="%s" stroke="%s" stroke-dasharray="%s"/>`+"\n", path, line.colour, line.dashes)
}

func drawText(w io.Writer, x, y float64, anchor, text string) {
	fmt.Fprintf(w, `<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`+"\n", x, y, anchor, html.EscapeString(text))
}

// timeLabel names a power of ten of microseconds.
func timeLabel(power int) string {
	units := []string{"ns", "µs", "ms", "s"}
	unit := min(max(power+3, 0)/3, len(units)-1)
	return figure(math.Pow10(power+3-3*unit)) + " " + units[unit]
}
