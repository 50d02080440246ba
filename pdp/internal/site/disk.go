package site

import (
	"math"
	"time"
)

const (
	// A disk is low once less than this share of it, or this many days, is left.
	lowShare, lowDays = 0.1, 30
	// The pace at which a disk fills is taken over a day, so that it spans the night's lull and the
	// day's archiving. There is none until the disk has been watched for leastPace.
	paceWindow, leastPace = 24 * time.Hour, 10 * time.Minute
)

// Disk is the room on a disk that the audit log fills.
type Disk struct {
	// Name is "data", "archive" or "database".
	Name       string
	Size, Free uint64
	// DaysLeft is infinite if the disk is not filling.
	DaysLeft float64
}

// Low reports whether it is time to make room.
func (d Disk) Low() bool { return float64(d.Free) < lowShare*float64(d.Size) || d.DaysLeft < lowDays }

// diskGauge follows one disk.
type diskGauge struct {
	name    string
	measure func() (size, free uint64, err error)
	samples []diskSample
	warned  time.Time
}

type diskSample struct {
	at   time.Time
	free uint64
}

// add takes a measurement, and returns what follows from it.
func (g *diskGauge) add(at time.Time, size, free uint64) Disk {
	g.samples = append(g.samples, diskSample{at, free})
	for len(g.samples) > 1 && at.Sub(g.samples[1].at) >= paceWindow {
		g.samples = g.samples[1:]
	}
	disk, oldest := Disk{g.name, size, free, math.Inf(1)}, g.samples[0]
	if watched := at.Sub(oldest.at); watched >= leastPace && free < oldest.free {
		disk.DaysLeft = float64(free) / float64(oldest.free-free) * watched.Hours() / 24
	}
	return disk
}

// shouldWarn is true once an hour while the disk is low, from when its pace is known.
func (g *diskGauge) shouldWarn(at time.Time, disk Disk) bool {
	if !disk.Low() || at.Sub(g.samples[0].at) < leastPace || at.Sub(g.warned) < time.Hour {
		return false
	}
	g.warned = at
	return true
}
