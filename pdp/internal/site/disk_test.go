package site

import (
	"math"
	"testing"
	"time"
)

func TestADiskIsLowLongBeforeItIsFull(t *testing.T) {
	const size, day = 1_000_000, 24 * 60
	for name, test := range map[string]struct {
		minutes  int
		freeAt   func(minute int) int
		daysLeft float64
		warnings int
	}{
		"idle":                       {day, func(int) int { return 500_000 }, math.Inf(1), 0},
		"idle and nearly full":       {150, func(int) int { return 99_000 }, math.Inf(1), 3},
		"filling slowly":             {day, func(m int) int { return 576_000 + 10*(day-m) }, 40, 0},
		"half empty, filling fast":   {30, func(m int) int { return 576_000 + 20*(30-m) }, 20, 1},
		"too soon to tell":           {5, func(m int) int { return 576_000 - 1000*m }, math.Inf(1), 0},
		"archived as fast as filled": {3 * day, func(m int) int { return 900_000 - 10*(m%day) }, math.Inf(1), 0},
	} {
		var gauge diskGauge
		var disk Disk
		warnings := 0
		for minute := range test.minutes + 1 {
			at := time.Unix(1e9+int64(minute)*60, 0)
			disk = gauge.add(at, size, uint64(test.freeAt(minute)))
			if gauge.shouldWarn(at, disk) {
				warnings++
			}
		}
		if math.Round(disk.DaysLeft) != test.daysLeft || warnings != test.warnings || disk.Low() != (warnings > 0) || len(gauge.samples) > day+1 {
			t.Errorf("%s: got %+v and %d warnings, from %d samples", name, disk, warnings, len(gauge.samples))
		}
	}
}
