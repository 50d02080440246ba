// Package replay decides requests again under a candidate policy: those of an audit
// log, or those of a file. It changes nothing.
package replay

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/unlogged"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/parallel"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

// Run is one comparison.
type Run struct {
	Candidate *pdp.Policy
	// Against decides what was before. For a log it may be nil, and the records say.
	Against *pdp.Policy
	// OwnDirectories makes the policies use their own staff files for a log too, and not those
	// under which each decision was made.
	OwnDirectories bool
	// Since and Until pick a log's records, as in [audit.Filter].
	Since, Until time.Time

	// Each, if set, is given every change, in order.
	Each func(change.Change) error
	// Progress, if set, is told now and then how many of a log's records have been read.
	Progress func(done, of int)
}

func (r *Run) use(report *change.Report, o change.Outcome) error {
	report.Add(o)
	if r.Each == nil || o.Kind == change.None {
		return nil
	}
	return r.Each(o.Change)
}

// Log replays each decision at its own time, with the grants of that time. Records that
// are added meanwhile are left out. Of a log that is not whole it replays what there is, and
// the report fails.
func (r *Run) Log(ctx context.Context, log audit.Reader) (*change.Report, error) {
	period := audit.Filter{Since: r.Since, Until: r.Until}
	past, lines, err := readPeriod(ctx, log, period.Query(), r.Candidate)
	if err != nil {
		return nil, err
	}

	report, panel := new(change.Report), newPanel(r)
	index := newGrantIndex(past.grants)
	var searches, filters atomic.Int64
	outcomes := parallel.NewMap(func(line audit.Line) (*change.Outcome, error) {
		record, err := parseRecord(line)
		if err != nil || !period.Spans(record.Time) {
			return nil, err
		}
		if record.Kind == audit.KindSearch {
			searches.Add(1)
		}
		if record.Kind == audit.KindFilter {
			filters.Add(1)
		}
		if record.Kind != audit.KindDecision {
			return nil, nil
		}
		recalled, err := past.recall(ctx, record, index.contenders)
		if err != nil {
			return nil, err
		}
		if made, site := recalled.Policy.Site(), r.Candidate.Site(); made != site {
			return nil, fmt.Errorf("the log is that of site %s, and the policy is for %s", text.Quote(made), text.Quote(site))
		}
		judges, err := panel.judgesFor(recalled.Policy)
		if err != nil {
			return nil, err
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
	for line, err := range lines {
		if errors.Is(err, audit.ErrNotWhole) {
			past.notWhole = cmp.Or(past.notWhole, err)
			break
		}
		unread = cmp.Or(err, ctx.Err())
		if unread != nil || done == past.lines {
			break
		}
		line.Bytes = bytes.Clone(line.Bytes)
		if outcomes.Add(line, len(line.Bytes)) != nil {
			break
		}
		done++
		if r.Progress != nil && done%1024 == 0 {
			r.Progress(done, past.lines)
		}
	}
	if err := cmp.Or(outcomes.Flush(), past.checkStart(ctx), unread); err != nil {
		return nil, errors.Join(err, past.notWhole)
	}
	report.NotWhole = past.notWhole
	if report.NotWhole == nil && done < past.lines {
		report.NotWhole = fmt.Errorf("%w: it lost records while it was replayed", audit.ErrNotWhole)
	}
	if report.NotWhole != nil {
		report.Note(report.NotWhole.Error())
	}
	periods, err := audit.Unread(ctx, log, r.Since)
	if err != nil {
		return nil, err
	}
	for _, period := range periods {
		report.Note(period.String())
	}
	if n := searches.Load(); n > 0 {
		report.Note(fmt.Sprintf("AuthZEN searches are not replayed, and the log has %d", n))
	}
	if n := filters.Load(); n > 0 {
		report.Note(fmt.Sprintf("filters are not replayed, and the log has %d; a row that one left out was never decided, so a list may gain rows that are not shown here", n))
	}
	if past.unmarkedStart {
		report.Note("the log does not mark every start, so a grant from --grants may count for longer than it held")
	}
	if panel.replacedStaff.Load() {
		report.Note("each request was judged with the staff files of its time, and not with the policy's own")
	}
	r.noteRulesToCome(report)
	return report, nil
}

// noteRulesToCome notes each rule that starts after the last request, and so was never tried.
func (r *Run) noteRulesToCome(report *change.Report) {
	for _, rule := range r.Candidate.Compiled().Rules {
		for _, term := range rule.Terms {
			n := term.Node
			if report.Requests == 0 || term.Unless || !n.IsCall(operators.GreaterEquals) && !n.IsCall(operators.Greater) {
				continue
			}
			from, constant := n.Args[1].Value.(types.Timestamp)
			if constant && n.Args[0].Op == expr.OpRead && n.Args[0].Variable.Slot == model.SlotNow && from.After(report.Latest) {
				report.Note(fmt.Sprintf("%s starts at %s, after every request, so it was not tried", rule.ID, from.UTC().Format(time.RFC3339)))
			}
		}
	}
}

type logJudges struct{ candidate, against *judge }

func (j logJudges) compare(past Past) *change.Outcome {
	o := &change.Outcome{Change: change.Change{ID: past.ID, Time: past.Time, Request: *past.Request, Before: *past.Decision}}
	baseline := past.Policy
	if j.against != nil {
		baseline = j.against.policy
	}
	if role := past.FunctionRole; role != "" {
		if change.RoleDiffers(role, baseline.Compiled(), j.candidate.policy.Compiled()) {
			o.Needs, o.MayOpen = []string{"function role " + text.Quote(role) + " needs other accesses"}, true
			return o
		}
	}
	o.Skipped = !past.ReachedPolicy()
	if o.Skipped {
		return o
	}
	before := verdict{least: *past.Decision, most: *past.Decision}
	if j.against != nil {
		before = j.against.decide(past)
	}
	after := j.candidate.decide(past)
	o.Needs = slices.Concat(before.needs, after.needs)
	if change.Between(before.least, after.least) == change.Obligations && (unlogged.HidesParameters(before.least) || unlogged.HidesParameters(after.least)) && len(o.Needs) == 0 {
		o.Needs = []string{"an obligation's unlogged parameters were never recorded"}
	}
	if len(o.Needs) > 0 {
		slices.Sort(o.Needs)
		o.Needs, o.MayOpen = slices.Compact(o.Needs), after.most.Allowed && !before.least.Allowed
		return o
	}
	o.Before, o.After = before.least, after.least
	o.Kind = change.ForCaller(o.Before, o.After, audit.UnsupportedActions(past.Withheld))
	o.NoteVarying(baseline.Compiled(), j.candidate.policy.Compiled())
	return o
}
