package audit

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/model"
)

// Reader reads a log, also while a server writes to it.
type Reader interface {
	// Lines yields the whole lines after the [Cut], oldest first. Each is valid until the next.
	// It does not notice that some are missing: [Read] does.
	Lines(ctx context.Context) iter.Seq2[Line, error]
	// Checkpoints returns the stored checkpoints. One that should be there and is
	// not has no Note.
	Checkpoints(ctx context.Context) ([]Signed, error)
	// Keys returns the public keys that are stored with the log.
	Keys(ctx context.Context) ([]string, error)
	// Source returns a revision's files, or an error that matches fs.ErrNotExist.
	Source(ctx context.Context, revision string) (model.Source, error)
	// HasArchive says whether the reading starts with the archived records. See [Cut.Start].
	HasArchive() bool
	// HasLiveLog is false for archives that are read alone.
	HasLiveLog() bool
	// Carried returns a stored [Carry], unchecked, or nil if there is none.
	Carried(ctx context.Context, digest Digest) ([]byte, error)
}

// Line is a line of the log, without its line end.
type Line struct {
	Bytes []byte
	// Origin is a file or a table, and Number a line or a row of it.
	Origin string
	Number uint64
}

// Place says where the line is.
func (l Line) Place() string { return l.Origin + ":" + number(l.Number) }

// Signed is a checkpoint as it is stored.
type Signed struct {
	Place string
	Note  []byte
	// Newest is set for the one that is kept as the newest.
	Newest bool
}

// Report is what verifying a log found.
type Report struct {
	Records uint64 `json:"records"`
	// Signed is the number of records that the newest checkpoint covers.
	Signed      uint64  `json:"signed"`
	Checkpoints int     `json:"checkpoints"`
	Faults      []Fault `json:"faults,omitempty"`
	// Unread is what the reading leaves out, by the log's own signed account.
	Unread []Period `json:"unread,omitempty"`
	// Unchecked names the exported checkpoints that are of records in Unread.
	Unchecked []string `json:"unchecked,omitempty"`
}

// Fault is a sign of damage or tampering.
type Fault struct {
	Place   string `json:"place"`
	Problem string `json:"problem"`
}

// Error lets a Reader yield a fault in place of lines, and go on.
func (f Fault) Error() string { return f.Place + ": " + f.Problem }

const maxFaults = 20

func (r *Report) fault(place string, problem any) {
	if len(r.Faults) < maxFaults {
		r.Faults = append(r.Faults, Fault{place, fmt.Sprint(problem)})
	}
}

type placedCheckpoint struct {
	Checkpoint
	place string
}

// Verify checks the chain against its stored checkpoints and any exported ones,
// all of which one of the keys must have signed, and then the index. The error is for a log that cannot
// be read at all.
func Verify(ctx context.Context, log Reader, keys []string, exported []Signed) (*Report, error) {
	for {
		report, err := verifyOnce(ctx, log, keys, exported)
		if !errors.Is(err, ErrMoved) {
			return report, err
		}
	}
}

func verifyOnce(ctx context.Context, log Reader, keys []string, exported []Signed) (*Report, error) {
	// Read these first: a running server writes a record before the checkpoint that covers it.
	stored, err := log.Checkpoints(ctx)
	if err != nil {
		return nil, err
	}
	chain := newChain(signedBy(keys), log.HasArchive(), stored)
	chain.Expect(exported...)
	report, revisions := &chain.report, map[string]bool{}
	report.Unread = chain.cut.unread(log)
	for _, kept := range chain.ahead {
		if kept.Seq > 0 && kept.Seq < chain.head.Seq {
			report.Unchecked = append(report.Unchecked, kept.place)
		}
	}
	if chain.head.Seq > 0 {
		chain.Reach(chain.head, chain.last) // An exported checkpoint may be of the cut itself.
	}
	if err := report.checkCarried(ctx, log, chain.cut, revisions); err != nil {
		return nil, err
	}
	if archives, ok := log.(ArchiveChecker); ok {
		faults, err := archives.CheckArchive(ctx, chain.cut, keys)
		if err != nil {
			return nil, err
		}
		for _, fault := range faults {
			report.fault(fault.Place, fault.Problem)
		}
	}
	for line, err := range chain.walk(ctx, log) {
		if err != nil {
			return nil, err
		}
		if bytes.Contains(line.Bytes[:min(len(line.Bytes), 200)], []byte(`"kind":"`+KindPolicyLoaded+`"`)) {
			report.checkSource(ctx, log, line, revisions)
		}
	}
	// The report holds any other fault.
	if err := chain.OrMoved(ctx, log, chain.End()); errors.Is(err, ErrMoved) {
		return nil, err
	}
	if len(report.Faults) > 0 {
		return report, nil // No index can match a broken log.
	}
	faults, err := CheckIndex(ctx, log)
	for _, fault := range faults {
		report.fault(fault.Place, fault.Problem)
	}
	return report, err
}

// checkCarried checks what a replay would need from before each edge of a cut.
func (r *Report) checkCarried(ctx context.Context, log Reader, cut Cut, revisions map[string]bool) error {
	for _, edge := range []Edge{cut.Expired, cut.Archived} {
		lines, err := CarriedTo(ctx, log, edge)
		if errors.Is(err, ErrNotWhole) {
			r.fault("the cut", err)
		} else if err != nil {
			return err
		}
		for _, line := range lines {
			r.checkSource(ctx, log, line, revisions)
		}
	}
	return nil
}

func signedBy(keys []string) func(note []byte) (Checkpoint, error) {
	return func(note []byte) (Checkpoint, error) { return OpenCheckpoint(note, keys) }
}

func (r *Report) open(all []Signed, read func(note []byte) (Checkpoint, error)) (checkpoints []placedCheckpoint) {
	for _, signed := range all {
		checkpoint, err := read(signed.Note)
		if signed.Note == nil {
			err = errors.New("the newest checkpoint is missing, so a cut tail would not show")
		} else if err == nil && signed.Newest && checkpoint.Seal {
			err = errors.New("an old segment's checkpoint has been put in the place of the newest, as if to hide a cut tail")
		}
		if err != nil {
			r.fault(signed.Place, err)
			continue
		}
		r.Checkpoints, r.Signed = r.Checkpoints+1, max(r.Signed, checkpoint.Seq)
		checkpoints = append(checkpoints, placedCheckpoint{checkpoint, signed.Place})
	}
	return checkpoints
}

func (r *Report) checkSource(ctx context.Context, log Reader, line Line, seen map[string]bool) {
	record, err := Parse(line.Bytes)
	if err != nil || record.Kind != KindPolicyLoaded || seen[record.Revision] {
		return
	}
	seen[record.Revision] = true
	if _, err := log.Source(ctx, record.Revision); errors.Is(err, fs.ErrNotExist) {
		r.fault(line.Place(), "the source of revision "+record.Revision+" is missing")
	} else if err != nil {
		r.fault(line.Place(), err)
	}
}

// Newest returns the sound checkpoint that covers the most records.
func Newest(ctx context.Context, log Reader) (newest Checkpoint, note []byte, err error) {
	stored, err := log.Checkpoints(ctx)
	keys, keysErr := log.Keys(ctx)
	if err = errors.Join(err, keysErr); err != nil {
		return newest, nil, err
	}
	// Trying the likeliest first spares checking a signature for every segment.
	claims := make([]placedNote, len(stored))
	for i, signed := range stored {
		claimed, _ := UnverifiedCheckpoint(signed.Note)
		claims[i] = placedNote{claimed.Seq, signed.Note}
	}
	slices.SortStableFunc(claims, func(a, b placedNote) int { return cmp.Compare(a.seq, b.seq) })
	for _, claim := range slices.Backward(claims) {
		if checkpoint, err := OpenCheckpoint(claim.note, keys); err == nil {
			return checkpoint, claim.note, nil
		}
	}
	return newest, nil, errors.New(`the log has no sound checkpoint; "ward audit verify" says why`)
}

type placedNote struct {
	seq  uint64
	note []byte
}
