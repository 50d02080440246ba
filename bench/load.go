package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/wardpolicy/ward/bench/internal/engine"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
)

// loadCase is a row of the table: one engine and one policy, loaded in several processes.
type loadCase struct {
	engine, label, dir string
	rules, rounds      int
	results            []loadResult
}

func (c *loadCase) of(field func(loadResult) float64) (s samples) {
	for _, result := range c.results {
		s = append(s, field(result))
	}
	return s
}

func (c *loadCase) seconds() samples { return c.of(func(r loadResult) float64 { return r.Seconds }) }
func (c *loadCase) peak() float64    { return c.of(func(r loadResult) float64 { return r.Peak }).median() }
func (c *loadCase) kept() float64    { return c.of(func(r loadResult) float64 { return r.Kept }).median() }
func (c *loadCase) reload() samples  { return c.of(func(r loadResult) float64 { return r.Reload }) }

// newLoadCase saves a workload in an engine's language. A rival is slow enough to be loaded once.
func (b *bench) newLoadCase(name, label string, w *benchinput.Workload) (c *loadCase, err error) {
	c = &loadCase{engine: name, label: name + label, rules: len(w.Local), rounds: 1}
	write := map[string]func(*benchinput.Workload) fs.FS{engine.Ward: (*benchinput.Workload).Policy, engine.OPA: engine.RegoFiles, engine.Cedar: engine.CedarFiles}
	if c.dir, err = b.save(fmt.Sprint("load ", c.label, " ", c.rules), write[name](w)); err != nil || name != engine.Ward {
		return c, err
	}
	c.rounds = min(b.rounds, 3)
	requests, err := json.Marshal(w.Requests(min(b.requests, 1000)))
	if err != nil {
		return nil, err
	}
	return c, os.WriteFile(requestsBeside(c.dir), requests, 0o600)
}

func requestsBeside(dir string) string { return dir + ".json" }

func (b *bench) load() error {
	var cases []*loadCase
	var failures []error
	add := func(name, label string, w *benchinput.Workload) *loadCase {
		c, err := b.newLoadCase(name, label, w)
		cases, failures = append(cases, c), append(failures, err)
		return c
	}
	var w *benchinput.Workload
	ward := map[int]*loadCase{}
	for _, size := range b.loadSizes {
		w = benchinput.New(size, b.seed)
		ward[size] = add(engine.Ward, "", w)
	}
	largest, opa := ward[len(w.Local)], add(engine.OPA, "", w)
	add(engine.Cedar, "", w)
	w = benchinput.NewTangled(b.loadSizes[0], b.seed)
	add(engine.Ward, ", tangled", w)
	add(engine.OPA, ", tangled", w)
	if err := errors.Join(failures...); err != nil {
		return err
	}

	for round := range largest.rounds {
		for _, c := range cases {
			if round >= c.rounds {
				continue
			}
			b.note("loading: %s, %s rules", c.label, count(c.rules))
			var result loadResult
			if err := outputJSON(child("load", c.engine, c.dir), &result); err != nil {
				return err
			}
			c.results = append(c.results, result)
		}
	}
	b.printLoads(cases)

	if largest.rules == 100_000 {
		b.atLeast("times as fast as OPA, loading 100,000 rules", 3, opa.seconds().median()/largest.seconds().median())
		if largest.peak() > 0 {
			b.atMost("MB at the peak of that load", 350, largest.peak()/1e6)
		}
		b.atMost("MB kept after it", 150, largest.kept()/1e6)
		if tenth, ok := ward[10_000]; ok {
			b.atMost("its time over that for 10,000 rules", 12, largest.seconds().median()/tenth.seconds().median())
		}
		b.atLeast("its time over that of a reload after one edit", 5, largest.seconds().median()/largest.reload().median())
		// A decision that waited for the reload would take nearly all of it.
		b.atMost("decisions do not pause: the longest, as a share of the reload around it", 0.5,
			largest.of(func(r loadResult) float64 { return r.Longest / r.BusyReload }).median())
	}
	return nil
}

func (b *bench) printLoads(cases []*loadCase) {
	loads := [][]string{{"engine", "local rules", "seconds", "peak resident, MB", "live heap kept, MB"}}
	reloads := [][]string{{"engine", "local rules", "seconds", "cold load over reload", "longest decision during one, ms", "and with no reload, ms"}}
	for _, c := range cases {
		loads = append(loads, []string{c.label, count(c.rules), c.seconds().String(), megabytes(c.peak()), megabytes(c.kept())})
		if c.engine == engine.Ward {
			reloads = append(reloads, []string{
				c.label, count(c.rules), c.reload().String(), figure(c.seconds().median() / c.reload().median()),
				c.of(func(r loadResult) float64 { return 1e3 * r.Longest }).String(), c.of(func(r loadResult) float64 { return 1e3 * r.LongestIdle }).String(),
			})
		}
	}
	b.paragraph("## Loading")
	b.paragraph("From files to an engine that can decide, each in a new process. Ward loads as its server does, and what it keeps\n" +
		"includes what a reload needs. A rival is loaded once, and is spared the tangled workload's directory and roles.")
	b.table(loads)
	b.paragraph("Reloading, after an edit to one file of up to a thousand rules:")
	b.table(reloads)
}
