package audit

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"
)

// Cut says how much of a log's start has left the live store. The record of each archiving and
// of each expiry holds the whole Cut as it then is, so the newest says all. It holds from when
// a checkpoint of that record, which repeats it, is stored; nothing is removed before that.
// Its times are in UTC, so that two can be compared with ==.
type Cut struct {
	// Began is the earliest time in any record that was archived.
	Began time.Time `json:"began"`
	// Archived ends the records that were moved, and Expired those of them that were then deleted.
	Archived Edge `json:"archived"`
	Expired  Edge `json:"expired,omitzero"`
}

// Edge is a place between two records. The zero value is the start of the log.
type Edge struct {
	// Seq and Hash are those of the record before it.
	Seq  uint64 `json:"seq"`
	Hash Digest `json:"hash"`
	// Latest is the latest time in any record before it.
	Latest time.Time `json:"latest"`
	// Manifest is the digest of the manifest of the archive that ends here. Each
	// manifest holds the digest of the one before.
	Manifest Digest `json:"manifest"`
	// Carried is the digest of the [Carry] at this place.
	Carried Digest `json:"carried"`
}

// Head returns the end of the chain at the edge.
func (e Edge) Head() Head { return Head{e.Seq, e.Hash} }

// Digest is a SHA-256, which JSON has in hex.
type Digest [sha256.Size]byte

func (d Digest) String() string { return hex.EncodeToString(d[:]) }

// MarshalText writes hex.
func (d Digest) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads hex.
func (d *Digest) UnmarshalText(written []byte) error {
	if len(written) != hex.EncodedLen(len(d)) {
		return errors.New("a digest has 64 hex digits")
	}
	_, err := hex.Decode(d[:], written)
	return err
}

// Start returns the edge after which the log can be read.
func (c Cut) Start(withArchive bool) Edge {
	if withArchive {
		return c.Expired
	}
	return c.Archived
}

// ErrMoved is for a reading that an archiving or an expiry has overtaken. It is no sign of damage.
var ErrMoved = errors.New("part of the audit log was archived or expired while it was being read; try again")

// CutOf returns the newest cut that a sound checkpoint of the log states, or the zero Cut.
func CutOf(ctx context.Context, log Reader) (Cut, error) {
	chain, err := StartChain(ctx, onlyCuts{log})
	if err != nil {
		return Cut{}, err
	}
	return chain.cut, nil
}

// StartArchiveChain starts a chain for the archived records alone, which must end at the cut.
func StartArchiveChain(ctx context.Context, log Reader) (*Chain, error) {
	chain, err := StartChain(ctx, onlyCuts{log})
	if err != nil {
		return nil, err
	}
	chain.ahead = nil
	if end := chain.cut.Archived; end.Seq > chain.head.Seq {
		chain.ahead = []placedCheckpoint{{Checkpoint{Head: end.Head()}, "the log's record of its archiving"}}
	}
	return chain, nil
}

// ArchiveChecker is a [Reader] that may have archives at hand.
type ArchiveChecker interface {
	// CheckArchive finds the files that are not as a cut has recorded them. The keys are those that are trusted.
	CheckArchive(ctx context.Context, cut Cut, keys []string) ([]Fault, error)
}

// onlyCuts spares CutOf the checking of every other signature.
type onlyCuts struct{ Reader }

func (o onlyCuts) Checkpoints(ctx context.Context) (cuts []Signed, _ error) {
	all, err := o.Reader.Checkpoints(ctx)
	for _, signed := range all {
		if statesCut(signed.Note) {
			cuts = append(cuts, signed)
		}
	}
	return cuts, err
}

func cutNotes(stored []Signed) (notes string) {
	for _, signed := range stored {
		if statesCut(signed.Note) {
			notes += string(signed.Note)
		}
	}
	return notes
}

func holdsCut(line []byte, cut Cut) bool {
	record, err := Parse(line)
	return err == nil && record.Cut != nil && *record.Cut == cut
}

// newestCut relies on neither edge ever moving back.
func newestCut(checkpoints []placedCheckpoint) (cut Cut) {
	for _, c := range checkpoints {
		if c.Cut != nil && c.Cut.Archived.Seq >= cut.Archived.Seq && c.Cut.Expired.Seq >= cut.Expired.Seq {
			cut = *c.Cut
		}
	}
	return cut
}

// Period is a stretch of a log that a reading does not cover.
type Period struct {
	First uint64 `json:"first"`
	Last  uint64 `json:"last"`
	// No record in it is later than Until. From is about where it starts.
	From  time.Time `json:"from"`
	Until time.Time `json:"until"`
	// Expired is set if its records were deleted, and not only archived.
	Expired bool `json:"expired"`
	// Live is set for all that follows the archives, when they are read alone. It has no Last or Until.
	Live bool `json:"live,omitempty"`
}

// unread returns what a reading of the log leaves out, oldest first.
func (c Cut) unread(log Reader) (periods []Period) {
	from := c.Began
	if c.Expired.Seq > 0 {
		periods = append(periods, Period{First: 1, Last: c.Expired.Seq, From: from, Until: c.Expired.Latest, Expired: true})
		from = c.Expired.Latest
	}
	if !log.HasArchive() && c.Archived.Seq > c.Expired.Seq {
		periods = append(periods, Period{First: c.Expired.Seq + 1, Last: c.Archived.Seq, From: from, Until: c.Archived.Latest})
	}
	if !log.HasLiveLog() {
		periods = append(periods, Period{First: c.Archived.Seq + 1, From: c.Archived.Latest, Live: true})
	}
	return periods
}

// Unread returns the periods that a reading of the log leaves out, and that may hold a record
// from since on. Ask after the reading, so that it also has what was archived meanwhile.
func Unread(ctx context.Context, log Reader, since time.Time) (periods []Period, _ error) {
	cut, err := CutOf(ctx, log)
	for _, period := range cut.unread(log) {
		if period.Live || !period.Until.Before(since) {
			periods = append(periods, period)
		}
	}
	return periods, err
}

// Describe names the records and their times.
func (p Period) Describe() string {
	return fmt.Sprintf("records %d to %d, from %s to %s", p.First, p.Last, p.From.UTC().Format(time.RFC3339), p.Until.UTC().Format(time.RFC3339))
}

func (p Period) String() string {
	switch {
	case p.Live:
		return fmt.Sprintf("the records from %d on, after %s, are in the live log or in later archives, and were not read", p.First, p.From.UTC().Format(time.RFC3339))
	case p.Expired:
		return p.Describe() + ", have expired and were deleted"
	}
	return p.Describe() + ", are archived and were not read; --archive DIR reads them"
}
