// Package disclosure answers a patient who asks who has had access to their records. It reads
// the audit log, and writes plain language as a page or as CSV.
package disclosure

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/internal/storage/audit"
)

// Request says whom a report is for, and what it covers.
type Request struct {
	About string
	// Since is included and Until is not. The zero time sets no bound.
	Since, Until time.Time
	// Now is when the report is made, in the zone in which it gives its times.
	Now time.Time
}

// Report is what a patient is told.
type Report struct {
	About, Site string
	// From and To are the period that was searched.
	From, To, Made time.Time
	// Accesses are oldest first, and include those that were refused.
	Accesses []Access
	// Gaps say, in the patient's words, what could not be read.
	Gaps []string
	// Damage is why the log cannot be relied on, for the admin, or nil.
	Damage error
}

// Access is one decision about a patient's record.
type Access struct {
	Time time.Time
	// Reference is the id of its record in the log.
	Reference string
	What
	// grant is the id of the lent right, if one was used.
	grant string
}

// What is all that a repeat of an access has in common with it.
type What struct {
	Allowed bool
	Person
	Action, Record, RecordID string
	Purpose, Reason          string
	Form, Conditions         string
	Emergency, Lent          bool
	// Lender is "" if the record of the lending was not read.
	Lender string
}

// Person is whoever asked for access.
type Person struct{ Who, Roles, Organisation string }

// Make reads the log. Damage to that is no error: the report says that it may be incomplete.
func Make(ctx context.Context, log audit.Reader, request Request) (*Report, error) {
	// The site's name is only a label, and the search reports a missing checkpoint.
	checkpoint, _, _ := audit.Newest(ctx, log)
	r := &Report{About: request.About, Site: checkpoint.Site, Made: request.Now}
	staff := replay.NewDirectory(log)
	filter := audit.Filter{Kinds: []audit.Kind{audit.KindDecision}, About: request.About, Since: request.Since, Until: request.Until}
	err := r.read(ctx, log, filter, func(record *audit.Record) {
		if record.Request != nil && record.Decision != nil {
			r.Accesses = append(r.Accesses, r.describe(record, staff.RolesOf(ctx, record)))
		}
	})
	if err == nil {
		err = r.findLenders(ctx, log)
	}
	if err == nil {
		// Last, so that the report does not claim to cover what was archived meanwhile.
		err = r.findPeriod(ctx, log, request)
	}
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(r.Accesses, func(a, b Access) int { return a.Time.Compare(b.Time) })
	if r.Damage != nil {
		r.Gaps = append(r.Gaps, "Part of the log is damaged or missing, so there may have been accesses that are not listed here.")
	}
	if staff.Err() != nil {
		r.Gaps = append(r.Gaps, "An old list of staff could not be read, so some people are shown without their role.")
	}
	return r, nil
}

func (r *Report) read(ctx context.Context, log audit.Reader, filter audit.Filter, visit func(*audit.Record)) error {
	for entry, err := range filter.Select(ctx, log) {
		switch {
		case errors.Is(err, audit.ErrUnreadable), errors.Is(err, audit.ErrNotWhole):
			r.Damage = cmp.Or(r.Damage, err)
		case err != nil:
			return err
		default:
			visit(entry.Record)
		}
	}
	return nil
}

// findPeriod narrows the period that was asked for to the one that the log can speak for.
func (r *Report) findPeriod(ctx context.Context, log audit.Reader, request Request) error {
	zone := r.Made.Location()
	r.From, r.To = request.Since.In(zone), r.Made
	if !request.Until.IsZero() && request.Until.Before(r.Made) {
		r.To = request.Until.In(zone)
	}
	cut, err := audit.CutOf(ctx, log)
	if err != nil {
		return err
	}
	began := cut.Began
	if began.IsZero() {
		began = firstTime(ctx, log)
	}
	if began.After(r.From) {
		r.From = began.In(zone)
		if !request.Since.IsZero() || !request.Until.IsZero() && !began.Before(r.To) {
			r.Gaps = append(r.Gaps, fmt.Sprintf("The log began on %s, and says nothing of the time before.", moment(r.From)))
		}
	}
	unread, err := audit.Unread(ctx, log, request.Since)
	for _, period := range unread {
		if period.From.Before(r.To) {
			r.leaveOut(period)
		}
	}
	return err
}

// leaveOut takes a period that was not read out of the one that the report covers, and says so.
func (r *Report) leaveOut(period audit.Period) {
	const remedy = " You can ask for a report that includes it."
	from, until := period.From.In(r.Made.Location()), period.Until.In(r.Made.Location())
	between := fmt.Sprintf("The log from %s to %s ", moment(from), moment(until))
	switch {
	case period.Live:
		r.Gaps = append(r.Gaps, "Only an archive was searched, and not the newer part of the log."+remedy)
		r.To = from
	case period.Expired:
		r.Gaps = append(r.Gaps, between+"was deleted when the time for keeping it ran out.")
		r.From = until
	default:
		r.Gaps = append(r.Gaps, between+"is kept in an archive, which was not searched."+remedy)
		r.From = until
	}
}

// firstTime is zero for a log with no record that can be read. The search reports why.
func firstTime(ctx context.Context, log audit.Reader) time.Time {
	for line, err := range log.Lines(ctx) {
		if err != nil {
			break
		}
		if record, err := audit.Parse(line.Bytes); err == nil {
			return record.Time
		}
	}
	return time.Time{}
}

func (r *Report) findLenders(ctx context.Context, log audit.Reader) error {
	lenders := map[string]string{}
	for _, access := range r.Accesses {
		if access.Lent {
			lenders[access.grant] = ""
		}
	}
	if len(lenders) == 0 {
		return nil
	}
	note := func(record *audit.Record) {
		if record.Grant == nil {
			return
		}
		if _, used := lenders[record.Grant.ID]; used {
			lenders[record.Grant.ID] = record.Grant.From
		}
	}
	// A grant can have been made before the records that are at hand. Its giver stays unnamed if that cannot be read.
	cut, _ := audit.CutOf(ctx, log)
	carried, _ := audit.CarriedTo(ctx, log, cut.Start(log.HasArchive()))
	for _, line := range carried {
		if record, err := audit.Parse(line.Bytes); err == nil {
			note(record)
		}
	}
	err := r.read(ctx, log, audit.Filter{Kinds: []audit.Kind{audit.KindGrantMade}}, note)
	for i, access := range r.Accesses {
		r.Accesses[i].Lender = lenders[access.grant]
	}
	return err
}
