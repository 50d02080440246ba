package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	pageRows = 25
	// A log is read only forwards, and skipping a line costs far less than parsing it. So
	// the newest lines are tried first, and then ever longer stretches before them.
	firstStretch, stretchGrowth = 1024, 16
)

var errNoLog = errors.New("there is no audit log; start the console with --data DATA or --database URL")

type query struct {
	ID, Subject, Resource, About, Caller, Obligation string
	// Kind is "" for all.
	Kind         audit.Kind
	Allowed      *bool
	Levels       []int
	Since, Until time.Time
	// Before is a page's Older, or 0 for the newest page.
	Before int
}

type found struct {
	// Rows are the newest first.
	Rows []row `json:"rows"`
	// Older leads to the next page, and is 0 on the last. It holds while the log grows.
	Older int `json:"older"`
	// Unreadable counts the lines, in this page's part of the log, that are no records.
	Unreadable int `json:"unreadable"`
	// NotWhole says why records may be missing, from this page or any other.
	NotWhole string `json:"not_whole,omitempty"`
}

type row struct {
	ID   string     `json:"id"`
	Time time.Time  `json:"time"`
	Kind audit.Kind `json:"kind"`
	// Allowed is set for a decision.
	Allowed       *bool  `json:"allowed,omitempty"`
	Subject       string `json:"subject"`
	Access        string `json:"access"`
	Why           string `json:"why"`
	Justification string `json:"justification"`
	// Emergency is set for an access that broke glass.
	Emergency   bool   `json:"emergency,omitempty"`
	Obligations string `json:"obligations,omitempty"`

	// position is as in a stretch. unreadable counts the lines before it, in its stretch, that are no records.
	position, unreadable int
}

func (c *Console) filterOf(q query) (audit.Filter, error) {
	filter := audit.Filter{ID: q.ID, Subject: q.Subject, Resource: q.Resource, About: q.About, Caller: q.Caller, Obligation: q.Obligation,
		Allowed: q.Allowed, Levels: q.Levels, Since: q.Since, Until: q.Until}
	switch {
	case c.options.Log == nil:
		return filter, errNoLog
	case q.Before < 0:
		return filter, errors.New("there is no such page")
	case slices.Contains(audit.Kinds, q.Kind):
		filter.Kinds = []audit.Kind{q.Kind}
	case q.Kind != "":
		return filter, fmt.Errorf("there is no kind of record called %s", text.Quote(string(q.Kind)))
	}
	return filter, nil
}

// search holds one page in memory, however long the log.
func (c *Console) search(ctx context.Context, q query) (*found, error) {
	log := c.options.Log
	filter, err := c.filterOf(q)
	if err != nil {
		return nil, err
	}
	out, part := &found{Rows: []row{}}, stretch{log: log, filter: filter, from: q.Before, to: q.Before}
	if q.Before == 0 {
		// Without a checkpoint, the first stretch is the whole log.
		newest, _, _ := audit.Newest(ctx, log)
		part.from = int(newest.Seq)
	}
	for length := firstStretch; ; length *= stretchGrowth {
		part.from = max(0, part.from-length)
		// One more than fits shows that there is another page.
		more, err := part.newest(ctx, pageRows+1-len(out.Rows))
		if err != nil {
			return nil, err
		}
		out.Rows, out.Unreadable = append(out.Rows, more.Rows...), out.Unreadable+more.Unreadable
		out.NotWhole = cmp.Or(out.NotWhole, more.NotWhole)
		if len(out.Rows) > pageRows {
			next := out.Rows[pageRows]
			out.Rows, out.Older, out.Unreadable = out.Rows[:pageRows], next.position, out.Unreadable-next.unreadable
			return out, nil
		}
		if part.from == 0 {
			return out, nil
		}
		part.to = part.from
	}
}

func rowOf(r *audit.Record) row {
	out := row{ID: r.ID, Time: r.Time, Kind: r.Kind, Subject: r.Name, Why: r.Detail}
	if q := r.Request; q != nil {
		out.Subject, out.Access = q.Subject.ID, q.Operation+" "+q.Resource.Type+"/"+q.Resource.ID
		out.Justification, _ = q.Context["justification"].(string)
	} else if g := r.Grant; g != nil {
		out.Subject, out.Justification = g.From, g.Justification
		out.Access = strings.Join(g.Operations, ", ") + " " + g.Resource.Type + "/" + g.Resource.ID
	}
	if r.Filter != nil {
		out.Access, out.Why = strings.TrimSuffix(out.Access, "/"), r.FilterOutcome()
	}
	if d := r.Decision; d != nil {
		out.Allowed, out.Why = new(r.Allowed()), cmp.Or(r.Withheld, d.Rule, d.Error, string(d.Reason))
		out.Emergency, out.Obligations = r.Allowed() && r.IsEmergency(), text.Shorten(strings.Join(actionsOf(r), ", "), 200)
		if d.Grant != "" && *out.Allowed {
			out.Why = "a grant of " + d.Rule
		}
	}
	for _, s := range []*string{&out.Subject, &out.Access, &out.Why, &out.Justification} {
		*s = text.Shorten(*s, 200)
	}
	return out
}
