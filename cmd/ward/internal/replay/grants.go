package replay

import (
	"math"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// life is a grant, from the record that made it.
type life struct {
	access.Grant
	from uint64
	// until is the record of the next start, for a grant from a file.
	until uint64
	// revoked is a time, since a revocation may be logged well after it took hold.
	revoked time.Time
}

// lives holds the grants that may yet end, by id.
type lives struct {
	stored, fromFile map[string]*life
	// marked is set once a start has been seen.
	marked bool
}

// note returns the grant that a record makes, if it makes one.
func (l *lives) note(record *audit.Record) *life {
	switch {
	case record.Kind == audit.KindPolicyLoaded && record.API == audit.AtStart:
		for _, ended := range l.fromFile {
			ended.until = record.Seq
		}
		clear(l.fromFile)
		l.marked = true
	case record.Grant == nil:
	case record.Kind == audit.KindGrantRevoked && l.stored[record.Grant.ID] != nil:
		l.stored[record.Grant.ID].revoked = record.Time
		delete(l.stored, record.Grant.ID)
	case record.Kind == audit.KindGrantMade:
		made, open := &life{Grant: *record.Grant, from: record.Seq, until: math.MaxUint64}, l.stored
		if record.Detail == audit.FromGrantsFile {
			open = l.fromFile
		}
		if earlier := open[made.ID]; earlier != nil {
			earlier.until = record.Seq
		}
		open[made.ID] = made
		return made
	}
	return nil
}

// grantsAt returns the grants that were live when a decision was made, by the log's order.
// Where a grant was made or revoked at the same moment, the recorded decision settles it.
func (h *history) grantsAt(record *audit.Record, policy *pdp.Policy) (live []access.Grant, lent *pdp.Grants, err error) {
	resource := access.ResourceRef{Type: text.NFC(record.Request.Resource.Type), ID: text.NFC(record.Request.Resource.ID)}
	for _, g := range slices.Backward(h.grants[resource]) {
		ended := record.Seq > g.until || !g.revoked.IsZero() && !record.Time.Before(g.revoked) || !record.Time.Before(g.ValidUntil)
		if g.from < record.Seq && (!ended || g.ID == record.Decision.Grant) && !slices.ContainsFunc(live, func(later access.Grant) bool { return later.ID == g.ID }) {
			live = append(live, g.Grant)
		}
	}
	for len(live) > 0 {
		if lent, err = pdp.NewGrants(live); err != nil {
			return nil, nil, err
		}
		used := policy.DecideAt(*record.Request, record.Time, lent).Grant
		if used == "" || used == record.Decision.Grant || record.Decision.Reason == access.ReasonInvalidRequest {
			return live, lent, nil
		}
		// It would have decided, and did not: the server did not have it then.
		live = slices.DeleteFunc(live, func(g access.Grant) bool { return g.ID == used })
	}
	return nil, nil, nil
}
