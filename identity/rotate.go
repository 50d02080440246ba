package identity

import (
	"crypto/x509"
	"fmt"
	"slices"
	"time"
)

// Schedule says how an authority rotates. "ward serve" keeps to one; agents have no
// use for it.
type Schedule struct {
	// Lifetime is that of each new authority. Its successor is published when two
	// thirds have gone, so it must be at least three times Notice plus Overlap.
	Lifetime time.Duration
	// Notice is how long a new authority is in the bundle before it signs.
	Notice time.Duration
	// Overlap is the least for which the old one then stays. It must cover the PDP's
	// certificates and those of [Authority.Sign].
	Overlap time.Duration

	// Rotate publishes the next authority now, unless one is waiting already.
	Rotate bool
	// Hasten makes one that is waiting sign at once.
	Hasten bool
	// Retire drops those that no longer sign, whatever they have signed.
	Retire bool
}

// Generation is one authority in the site's bundle.
type Generation struct {
	ID          string
	Certificate *x509.Certificate
	SignsFrom   time.Time
	Signing     bool
	// IssuedUntil is the latest expiry among its results of [Authority.Issue], or zero.
	IssuedUntil time.Time
	// Leaves is when it leaves the bundle. It is zero until there is a successor.
	Leaves time.Time
}

// Generations returns the authorities in the bundle, oldest first.
func (a *Authority) Generations() (all []Generation) {
	line := a.ring.Load().line
	signer := signerIndex(line, a.now())
	for i, g := range line {
		all = append(all, Generation{g.id(), g.certificate, g.SignsFrom, i == signer, g.IssuedUntil, leavesAt(line, i)})
	}
	return all
}

func leavesAt(line []generation, i int) time.Time {
	if i == len(line)-1 {
		return time.Time{}
	}
	g, succeeded := line[i], line[i+1].SignsFrom
	return later(succeeded, earlier(later(succeeded.Add(g.Overlap), g.IssuedUntil), g.certificate.NotAfter))
}

// Lineage is the id of the first authority, which no rotation changes.
func (a *Authority) Lineage() string { return a.id() }

// Advance works out the steps of rotation that are due. Shared is its last result
// on any replica, or nil. It returns what is to replace that, or nil if nothing is,
// and a sentence for each step. Nothing changes until [Authority.Adopt].
//
// The result is sealed: only a copy of the data folder's first authority can read
// or alter it.
func (a *Authority) Advance(shared []byte, schedule Schedule) (next []byte, steps []string, err error) {
	// This folder's keyring is newer than the shared one if the store is new, or was restored from a backup.
	ring, isShared := a.ring.Load(), false
	if shared != nil {
		stored, err := a.unseal(shared)
		if err != nil {
			return nil, nil, fmt.Errorf("cannot use the stored rotation of the authority: %w", err)
		}
		if stored.sequence >= ring.sequence {
			ring, isShared = stored, true
		}
	}
	r := &rotation{Schedule: schedule, authority: a, now: a.now().UTC(), line: slices.Clone(ring.line)}
	if err := r.publish(); err != nil {
		return nil, nil, err
	}
	if err := r.noteSigned(); err != nil {
		return nil, nil, err
	}
	r.handOver()
	r.retire()
	if isShared && slices.Equal(r.line, ring.line) {
		return nil, nil, nil
	}
	next, err = a.seal(ring.sequence+1, r.line)
	return next, r.steps, err
}

// rotation is a draft of the next keyring.
type rotation struct {
	Schedule
	authority *Authority
	now       time.Time
	line      []generation
	steps     []string
}

func (r *rotation) report(g generation, format string, args ...any) {
	r.steps = append(r.steps, "authority "+g.id()+" "+fmt.Sprintf(format, args...))
}

func (r *rotation) publish() error {
	newest := r.line[len(r.line)-1]
	expiry := newest.certificate.NotAfter
	life := min(r.Lifetime, expiry.Sub(newest.born()))
	due := earlier(newest.born().Add(life/3*2), expiry.Add(-r.Notice-r.Overlap))
	if newest.Waiting && newest.SignsFrom.After(r.now) || !r.Rotate && r.now.Before(due) {
		return nil
	}
	next, err := newIssuer(r.authority.domain, r.now, r.Lifetime)
	if err != nil {
		return err
	}
	from := r.now.Add(r.Notice)
	// If no server ran when this was due, what time is left is shared between notice and overlap.
	if left := max(expiry.Sub(r.now), 0); left < r.Notice+r.Overlap/2 {
		from = earlier(from, r.now.Add(left/2))
	}
	r.line = append(r.line, generation{issuer: next, SignsFrom: from, Waiting: true})
	r.report(r.line[len(r.line)-1], "is published, to sign from %s", stamp(from))
	return nil
}

func (r *rotation) noteSigned() error {
	signer := signerIndex(r.line, r.now)
	for i := range r.line {
		g := &r.line[i]
		until, err := r.authority.issuedUntil(g.issuer)
		if err != nil {
			return err
		}
		g.IssuedUntil = later(g.IssuedUntil, until)
		if i >= signer {
			g.Overlap = max(g.Overlap, r.Overlap)
		}
	}
	return nil
}

func (r *rotation) handOver() {
	for i := range r.line {
		g := &r.line[i]
		if r.Hasten {
			g.SignsFrom = earlier(g.SignsFrom, r.now)
		}
		if g.Waiting && !g.SignsFrom.After(r.now) {
			g.Waiting = false
			r.report(*g, "signs since %s", stamp(g.SignsFrom))
		}
	}
}

func (r *rotation) retire() {
	signer := signerIndex(r.line, r.now)
	var kept []generation
	for i, g := range r.line[:signer] {
		switch {
		case !r.now.Before(leavesAt(r.line, i)):
			r.report(g, "has left the bundle, since all that it signed has expired")
		case r.Retire:
			r.report(g, "is retired early, with all that it signed")
		default:
			kept = append(kept, g)
		}
	}
	r.line = append(kept, r.line[signer:]...)
}
