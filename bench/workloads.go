package main

import (
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"slices"

	"github.com/wardpolicy/ward/bench/internal/engine"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
)

func (b *bench) decideNetwork() error {
	const title = "Rules that name people, records and studies"
	contests, err := b.decide(title, benchinput.New, b.sizes, math.MaxInt)
	if err != nil {
		return err
	}
	b.panels = append(b.panels, panel{title, contests})
	allocations, scaling := samples{}, samples{}
	for _, c := range contests {
		if want, ok := map[int]float64{10: 8, 1000: 40, 10_000: 40, 100_000: 20}[c.size]; ok {
			lead, _ := c.lead()
			b.atLeast(fmt.Sprintf("times as fast as the fastest rival, at %s rules", count(c.size)), want, lead)
		}
		allocations, scaling = append(allocations, c.allocations), append(scaling, c.scaling.median())
	}
	b.atMost("allocations a decision, at the worst size", 2, slices.Max(allocations))
	b.atLeast("throughput on two goroutines over one, at the worst size", 1.8, slices.Min(scaling))
	return nil
}

// mostForRivals is the number of hard rules past which the rivals take minutes and gigabytes.
const mostForRivals = 10_000

func (b *bench) decideTangled() error {
	const title = "Tangled rules: prefixes, patterns, networks, ranges"
	contests, err := b.decide(title, benchinput.NewTangled, b.tangledSizes, mostForRivals)
	if err != nil {
		return err
	}
	b.panels = append(b.panels, panel{title, contests})
	for _, c := range contests {
		if want, ok := map[int]float64{1000: 40, 10_000: 200}[c.size]; ok {
			lead, _ := c.lead()
			b.atLeast(fmt.Sprintf("times as fast as the fastest rival, at %s tangled rules", count(c.size)), want, lead)
		}
		if c.size == 10_000 && contests[0].size == 10 {
			b.atMost("a decision among 10,000 tangled rules, over one among 10", 4, c.contestants[0].micros.median()/contests[0].contestants[0].micros.median())
		}
	}
	return nil
}

func (b *bench) decideUnindexable() error {
	_, err := b.decide("Rules that no index can help", benchinput.NewUnindexable, b.unindexableSizes, mostForRivals)
	return err
}

func (b *bench) decideHospital() error {
	b.note("the hospital: %s people", count(b.people))
	h := benchinput.NewHospital(b.people, b.seed)
	c, err := b.hold(b.people, engine.ForHospital(h, os.DirFS("../examples/hospital/policy")), h.Requests(b.requests))
	if err != nil {
		return err
	}
	b.printContests("The example hospital: care teams, consents and a hierarchy", "people", []*contest{c})
	lead, _ := c.lead()
	b.atLeast("times as fast as the fastest rival, on the example hospital", 10, lead)
	return nil
}

// decide holds a contest at each size. Past a limit, Ward runs alone.
func (b *bench) decide(title string, draw func(int, uint64) *benchinput.Workload, sizes []int, limit int) (contests []*contest, err error) {
	for _, size := range sizes {
		b.note("%s: %s rules", title, count(size))
		w, kinds := draw(size, b.seed), b.engines
		if size > limit {
			kinds = kinds[:1]
		}
		c, err := b.hold(size, engine.For(kinds, w), w.Requests(b.requests))
		if err != nil {
			return nil, fmt.Errorf("%s rules: %w", count(size), err)
		}
		contests = append(contests, c)
		debug.FreeOSMemory()
	}
	b.printContests(title, "local rules", contests)
	return contests, nil
}
