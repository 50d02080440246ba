package main

import (
	"runtime"
	"time"
)

// interleave gives each task a turn in every round, and returns the mean time of a run in each
// turn, in some unit. A turn lasts for at least one run.
func (b *bench) interleave(unit time.Duration, tasks ...func() error) ([]samples, error) {
	times := make([]samples, len(tasks))
	for round := range b.rounds {
		for turn := range tasks {
			i := (round + turn) % len(tasks)
			runtime.GC() // So that no task pays for another's garbage.
			began, runs := time.Now(), 0
			for ; runs == 0 || time.Since(began) < b.turn; runs++ {
				if err := tasks[i](); err != nil {
					return nil, err
				}
			}
			times[i] = append(times[i], float64(time.Since(began))/float64(unit)/float64(runs))
		}
	}
	return times, nil
}
