package solver

import (
	"strconv"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/formula"
)

const week = 7 * 24 * time.Hour

// shareClocks gives the oldest of some equal instants the others' hours, minutes and weekdays too.
// Apart, they could leap over one another for ten thousand years.
func shareClocks(p *problem) {
	equal := equalNodes(p)
	for _, n := range p.open {
		for _, c := range p.own[n] {
			if oldest := equal.find(n); oldest != n && testedAgainstConstants(c.test) != n {
				p.own[oldest] = append(p.own[oldest], c)
			}
		}
	}
}

// nextOnClock returns the first instant, from a given one, whose hours, minutes and weekdays meet
// some constraints, or nil. While no zone changes its offset those repeat every week. And past
// the years that zones list, their rules repeat with the calendar, every 400 years.
func (s *Solver) nextOnClock(from time.Time, constraints []constraint) ref.Val {
	const lastListedYear = 2100
	zones, grain := make([]*time.Location, len(constraints)), time.Hour
	for i, c := range constraints {
		reading := testedAgainstConstants(c.test)
		zones[i], _ = eval.LoadZone(reading.args[1].text())
		if reading.isCall(formula.Minute) {
			grain = time.Minute
		}
	}
	end := time.Date(max(from.Year(), lastListedYear)+402, 1, 1, 0, 0, 0, 0, time.UTC)
	hopeless := map[string]bool{}
	for from.Before(end) && s.steps >= 0 {
		offsets, until := periodAt(from, zones, end)
		s.steps -= len(zones)
		at := from
		for ; !hopeless[offsets] && at.Before(until); at = nextTick(at, zones, grain) {
			s.steps -= len(zones)
			if s.meetsOnClock(at, zones, constraints) {
				return types.Timestamp{Time: at}
			}
			hopeless[offsets] = at.Sub(from) > week
		}
		from = until
	}
	return nil
}

// periodAt returns the zones' offsets at an instant, and how long they all stay so.
func periodAt(at time.Time, zones []*time.Location, until time.Time) (offsets string, _ time.Time) {
	for _, zone := range zones {
		_, offset := at.In(zone).Zone()
		offsets += strconv.Itoa(offset) + " "
		if change := formula.NextZoneChange(at.In(zone)); !change.IsZero() && change.Before(until) {
			until = change.UTC()
		}
	}
	return offsets, until
}

// nextTick is the next instant at which an hour, or a minute, starts in some zone.
func nextTick(at time.Time, zones []*time.Location, grain time.Duration) time.Time {
	wait := grain
	for _, zone := range zones {
		local := at.In(zone)
		intoHour := time.Duration(local.Minute())*time.Minute + time.Duration(local.Second())*time.Second + time.Duration(local.Nanosecond())
		wait = min(wait, grain-intoHour%grain)
	}
	return at.Add(wait)
}

func (s *Solver) meetsOnClock(at time.Time, zones []*time.Location, constraints []constraint) bool {
	for i, c := range constraints {
		var reading ref.Val
		switch local := at.In(zones[i]); testedAgainstConstants(c.test).name {
		case formula.Hour:
			reading = types.Double(local.Hour())
		case formula.Minute:
			reading = types.Double(local.Minute())
		default:
			reading = types.String(eval.Weekdays[local.Weekday()])
		}
		if s.passes(c.test, reading) != c.holds {
			return false
		}
	}
	return true
}
