package replay

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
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

// span returns when the grant is in force.
func (g *life) span() span {
	s := span{after: g.from, upTo: g.until, from: g.ValidFrom, until: g.ValidUntil}
	if !g.revoked.IsZero() && g.revoked.Before(s.until) {
		s.until = g.revoked
	}
	return s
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
		made, open := &life{Grant: model.NormalGrant(*record.Grant), from: record.Seq, until: math.MaxUint64}, l.stored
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

func resourceOf(request *access.Request) access.ResourceRef {
	return access.ResourceRef{Type: text.NFC(request.Resource.Type), ID: text.NFC(request.Resource.ID)}
}

// grantFinder returns grants that had been made, and had not ended, when a site made a
// decision. They include every one that could have decided it, other than those left out.
type grantFinder func(record *audit.Record, site string, leftOut map[string]bool) []*life

// allOnResource is the grantFinder for an explanation, which also says why a grant did not apply.
func (h *history) allOnResource(record *audit.Record, _ string, leftOut map[string]bool) (found []*life) {
	for _, g := range h.grants[resourceOf(record.Request)] {
		sinceMade := g.span()
		sinceMade.from = time.Time{}
		if sinceMade.holds(record) && !leftOut[g.ID] {
			found = append(found, g)
		}
	}
	return found
}

// decider returns the grant that a record names as having decided it, or nil.
func (h *history) decider(record *audit.Record) *life {
	lives := h.grantsByID[record.Decision.Grant]
	madeBefore, _ := slices.BinarySearchFunc(lives, record.Seq, func(g *life, seq uint64) int { return cmp.Compare(g.from, seq) })
	for _, g := range slices.Backward(lives[:madeBefore]) {
		if g.Resource == resourceOf(record.Request) {
			return g
		}
	}
	return nil
}

// grantsAt returns the grants that were live when a decision was made, by the log's order.
// Where a grant was made or revoked at the same moment, the recorded decision settles it.
func (h *history) grantsAt(record *audit.Record, policy *pdp.Policy, find grantFinder) ([]access.Grant, *pdp.Grants, error) {
	leftOut := map[string]bool{}
	for {
		found := find(record, policy.Site(), leftOut)
		if g := h.decider(record); g != nil {
			found = append(found, g)
		}
		if len(found) == 0 {
			return nil, nil, nil
		}
		live := newestOfEach(found)
		lent, err := pdp.NewGrants(live)
		if err != nil {
			return nil, nil, err
		}
		used := policy.DecideAt(*record.Request, record.Time, lent).Grant
		if used == "" || used == record.Decision.Grant || record.Decision.Reason == access.ReasonInvalidRequest {
			return live, lent, nil
		}
		// It would have decided, and did not: the server did not have it then.
		leftOut[used] = true
	}
}

// newestOfEach returns, for each id, the grant that was made last. The newest comes first.
func newestOfEach(lives []*life) (grants []access.Grant) {
	slices.SortFunc(lives, func(a, b *life) int { return cmp.Compare(b.from, a.from) })
	seen := map[string]bool{}
	for _, g := range lives {
		if !seen[g.ID] {
			grants = append(grants, g.Grant)
		}
		seen[g.ID] = true
	}
	return grants
}
