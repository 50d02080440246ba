package console

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	// glanceRecords is how far back the totals look when no index can narrow the search.
	glanceRecords = 100_000
	mostBars      = 60
	mostActions   = 12
	day           = 24 * time.Hour
)

// barLengths are each a multiple of the one before, so that bars can be joined.
var barLengths = []time.Duration{time.Second, 10 * time.Second, time.Minute, 10 * time.Minute, time.Hour, 6 * time.Hour, day, 7 * day, 28 * day, 364 * day, 3640 * day}

type totals struct {
	Records int `json:"records"`
	outcomes
	Lent int `json:"lent"`
	// Obligations are those of allowed decisions, the commonest first.
	Obligations []actionCount `json:"obligations"`
	// Bars follow each other without a gap, and each is BarSeconds long.
	Bars       []bar `json:"bars"`
	BarSeconds int64 `json:"bar_seconds"`
	// Newest is set if only so many of the log's newest records were looked at.
	Newest int `json:"newest,omitempty"`
	// Unread describes the periods that were archived or have expired.
	Unread []string `json:"unread,omitempty"`
	// Incomplete is set if the log is damaged.
	Incomplete bool `json:"incomplete"`
}

type outcomes struct {
	Allowed int `json:"allowed"`
	Denied  int `json:"denied"`
	// Emergencies are among the allowed.
	Emergencies int `json:"emergencies"`
}

func (o outcomes) plus(other outcomes) outcomes {
	return outcomes{o.Allowed + other.Allowed, o.Denied + other.Denied, o.Emergencies + other.Emergencies}
}

type actionCount struct {
	Action string `json:"action"`
	Count  int    `json:"count"`
}

type bar struct {
	From time.Time `json:"from"`
	outcomes
}

// totals counts all that a search matches, whichever page is shown.
func (c *Console) totals(ctx context.Context, q query) (*totals, error) {
	filter, err := c.filterOf(q)
	if err != nil {
		return nil, err
	}
	out, actions, line := &totals{Obligations: []actionCount{}}, map[string]int{}, timeline{bars: map[time.Time]outcomes{}}
	if newest, _, _ := audit.Newest(ctx, c.options.Log); !filter.Query().Narrows() && newest.Seq > glanceRecords {
		filter.After, out.Newest = newest.Seq-glanceRecords, glanceRecords
	}
	for entry, err := range filter.Select(ctx, c.options.Log) {
		if isDamage(err) {
			out.Incomplete = true
			continue
		} else if err != nil {
			return nil, err
		}
		out.Records++
		if entry.Decision != nil {
			line.add(entry.Time, out.addDecision(entry.Record, actions))
		}
	}
	for _, action := range slices.Sorted(maps.Keys(actions)) {
		out.Obligations = append(out.Obligations, actionCount{action, actions[action]})
	}
	slices.SortStableFunc(out.Obligations, func(a, b actionCount) int { return cmp.Compare(b.Count, a.Count) })
	out.Obligations = out.Obligations[:min(len(out.Obligations), mostActions)]
	out.Bars, out.BarSeconds = line.all(), int64(line.length().Seconds())
	out.Unread, err = c.unread(ctx, q.Since)
	return out, err
}

func (c *Console) unread(ctx context.Context, since time.Time) (described []string, _ error) {
	periods, err := audit.Unread(ctx, c.options.Log, since)
	for _, period := range periods {
		described = append(described, period.String())
	}
	return described, err
}

func isDamage(err error) bool {
	return errors.Is(err, audit.ErrUnreadable) || errors.Is(err, audit.ErrNotWhole)
}

// addDecision counts each of its actions once, and returns what it has added.
func (t *totals) addDecision(r *audit.Record, actions map[string]int) outcomes {
	one := outcomes{Denied: 1}
	if r.Allowed() {
		one = outcomes{Allowed: 1}
		if r.IsEmergency() {
			one.Emergencies = 1
		}
		if r.Decision.Grant != "" {
			t.Lent++
		}
		for _, action := range actionsOf(r) {
			actions[action]++
		}
	}
	t.outcomes = t.plus(one)
	return one
}

// actionsOf returns the actions that an allowed decision obliges, each once.
func actionsOf(r *audit.Record) (actions []string) {
	if !r.Allowed() {
		return nil
	}
	for _, o := range r.Decision.Obligations {
		if action := text.Shorten(o.Action, 200); !slices.Contains(actions, action) {
			actions = append(actions, action)
		}
	}
	return actions
}

// timeline counts decisions in bars, which it makes longer as the time that they cover grows.
type timeline struct {
	bars        map[time.Time]outcomes
	first, last time.Time
	// scale is an index into barLengths.
	scale int
}

func (l *timeline) length() time.Duration { return barLengths[l.scale] }

func (l *timeline) add(at time.Time, one outcomes) {
	at = at.UTC()
	if len(l.bars) == 0 || at.Before(l.first) {
		l.first = at
	}
	if len(l.bars) == 0 || at.After(l.last) {
		l.last = at
	}
	for l.scale < len(barLengths)-1 && l.last.Sub(l.first)/l.length() >= mostBars {
		l.scale++
		joined := map[time.Time]outcomes{}
		for from, counted := range l.bars {
			from = from.Truncate(l.length())
			joined[from] = joined[from].plus(counted)
		}
		l.bars = joined
	}
	from := at.Truncate(l.length())
	l.bars[from] = l.bars[from].plus(one)
}

func (l *timeline) all() []bar {
	bars := []bar{}
	for from := l.first.Truncate(l.length()); len(l.bars) > 0 && !from.After(l.last); from = from.Add(l.length()) {
		bars = append(bars, bar{from, l.bars[from]})
	}
	return bars
}
