// Package replay decides requests again under a candidate policy: those of an audit
// log, or those of a file. It changes nothing.
package replay

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/audit"
	"github.com/wardpolicy/ward/internal/change"
	"github.com/wardpolicy/ward/internal/history"
	"github.com/wardpolicy/ward/internal/inorder"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/pdp"
)

// Run is one comparison.
type Run struct {
	Candidate *pdp.Policy
	// Against decides what was before. For a log it may be nil, and the records say.
	Against *pdp.Policy
	// Since and Until pick a log's records, as in [audit.Filter].
	Since, Until time.Time

	// Each, if set, is given every change, in order.
	Each func(change.Change) error
	// Progress, if set, is told now and then how many of a log's records have been read.
	Progress func(done, of int)
}

func (r *Run) use(report *change.Report, o change.Outcome) error {
	if report.Add(o); r.Each == nil || o.Kind == change.None {
		return nil
	}
	return r.Each(o.Change)
}

// Log replays each decision at its own time, with the grants of that time. Records that
// are added meanwhile are left out.
func (r *Run) Log(ctx context.Context, log audit.Reader) (*change.Report, error) {
	past, err := history.Read(ctx, log)
	if err != nil {
		return nil, err
	}
	past.Know(r.Candidate)
	report, judges := new(change.Report), logJudges{candidate: newJudge(r.Candidate)}
	if r.Against != nil {
		judges.against = newJudge(r.Against)
	}
	outcomes := inorder.New(func(line audit.Line) (*change.Outcome, error) {
		record, err := history.Parse(line)
		if err != nil || record.Kind != audit.KindDecision || record.Time.Before(r.Since) || !r.Until.IsZero() && !record.Time.Before(r.Until) {
			return nil, err
		}
		recalled, err := past.Recall(ctx, record)
		if err != nil {
			return nil, err
		} else if made, site := recalled.Policy.Site(), r.Candidate.Site(); made != site {
			return nil, fmt.Errorf("the log is that of site %s, and the policy is for %s", text.Quote(made), text.Quote(site))
		}
		return judges.compare(recalled), nil
	}, func(o *change.Outcome) error {
		if o == nil {
			return nil
		}
		return r.use(report, *o)
	})

	var unread error
	done := 0
	for line, err := range log.Lines(ctx) {
		if unread = cmp.Or(err, ctx.Err()); unread != nil || done == past.Lines {
			break
		}
		if line.Bytes = bytes.Clone(line.Bytes); outcomes.Add(line, len(line.Bytes)) != nil {
			break
		}
		if done++; r.Progress != nil && done%1024 == 0 {
			r.Progress(done, past.Lines)
		}
	}
	return report, cmp.Or(outcomes.Flush(), unread)
}

type logJudges struct{ candidate, against *judge }

func (j logJudges) compare(past history.Past) *change.Outcome {
	o := &change.Outcome{Change: change.Change{ID: past.ID, Time: past.Time, Request: *past.Request, Before: *past.Decision}}
	if o.Skipped = !past.ReachedPolicy(); o.Skipped {
		return o
	}
	before := verdict{least: *past.Decision, most: *past.Decision}
	if j.against != nil {
		before = j.against.decide(past)
	}
	after := j.candidate.decide(past)
	if o.Needs = slices.Concat(before.needs, after.needs); len(o.Needs) > 0 {
		slices.Sort(o.Needs)
		o.Needs, o.MayOpen = slices.Compact(o.Needs), after.most.Allowed && !before.least.Allowed
		return o
	}
	o.Before, o.After = before.least, after.least
	o.Kind = change.Between(o.Before, o.After)
	return o
}
