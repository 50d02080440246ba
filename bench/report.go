package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// samples are one measurement's rounds.
type samples []float64

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// String gives the median, and half of the range as a share of it.
func (s samples) String() string {
	if len(s) == 1 {
		return figure(s[0])
	}
	return fmt.Sprintf("%s ±%.0f%%", figure(s.median()), 50*(slices.Max(s)-slices.Min(s))/s.median())
}

// figure rounds to three significant digits.
func figure(x float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 3, 64), 64)
	return humanize.Commaf(rounded)
}

func count(n int) string { return humanize.Comma(int64(n)) }

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1e3 }

// megabytes gives a dash for what this system cannot measure.
func megabytes(n float64) string {
	if n == 0 {
		return "–"
	}
	return figure(n / 1e6)
}

func (b *bench) note(format string, args ...any) {
	fmt.Fprintf(b.progress, time.Now().Format(time.TimeOnly)+" "+format+"\n", args...)
}

func (b *bench) paragraph(format string, args ...any) { fmt.Fprintf(b.out, format+"\n\n", args...) }

// table prints rows, of which the first is the heading.
func (b *bench) table(rows [][]string) {
	for _, row := range slices.Insert(rows, 1, slices.Repeat([]string{"---"}, len(rows[0]))) {
		fmt.Fprintf(b.out, "| %s |\n", strings.Join(row, " | "))
	}
	fmt.Fprintln(b.out)
}

// target is a bound that Ward should keep to. Missing one does not fail the run.
type target struct {
	what        string
	least, most float64
	got         float64
}

func (b *bench) atLeast(what string, want, got float64) {
	b.targets = append(b.targets, target{what, want, math.Inf(1), got})
}

func (b *bench) atMost(what string, want, got float64) {
	b.targets = append(b.targets, target{what, math.Inf(-1), want, got})
}

func (b *bench) printTargets() {
	if len(b.targets) == 0 {
		return
	}
	rows := [][]string{{"what", "target", "measured", "met"}}
	for _, t := range b.targets {
		want, met := "at least "+figure(t.least), "**no**"
		if math.IsInf(t.least, -1) {
			want = "at most " + figure(t.most)
		}
		if t.least <= t.got && t.got <= t.most {
			met = "yes"
		}
		rows = append(rows, []string{t.what, want, figure(t.got), met})
	}
	b.paragraph("## Targets")
	b.table(rows)
}
