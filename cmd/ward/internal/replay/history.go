package replay

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// keptRevisions is enough, since records come in order and replicas lag but little.
const keptRevisions = 4

// History is a log as far as it went when it was read. It is safe for concurrent use.
type History struct {
	// Lines is the number of its records, of every kind.
	Lines int
	// Fault is the first sign that records were changed or lost, or nil.
	Fault error
	// UnmarkedStart is set if it has grants from a file, and no sign of when they ended.
	UnmarkedStart bool

	log    audit.Reader
	grants map[access.ResourceRef][]*life

	mu        sync.Mutex
	revisions []revision
}

type revision struct {
	id   string
	load func() (*pdp.Policy, error)
}

// ReadHistory goes through the log once, for its grants. Its memory grows with those alone.
func ReadHistory(ctx context.Context, log audit.Reader) (*History, error) {
	h, lives := &History{log: log, grants: map[access.ResourceRef][]*life{}}, lives{}
	// Read first, since a running server signs only what it has written.
	signed, _, _ := audit.Newest(ctx, log)
	var head audit.Head
	for line, err := range log.Lines(ctx) {
		if err != nil {
			return nil, err
		} else if h.Fault == nil {
			if head, err = head.Follow(line.Bytes); err != nil {
				h.Fault = fmt.Errorf("%s: %w", line.Place(), err)
			}
		}
		// Within a string the quotes would be escaped. An attribute can match, and costs only a parse.
		if h.Lines++; !bytes.Contains(line.Bytes, []byte(`"kind":"grant_`)) && !bytes.Contains(line.Bytes, []byte(`"kind":"policy_loaded"`)) {
			continue
		}
		record, err := ParseRecord(line)
		if err != nil {
			return nil, err
		}
		if made := lives.note(record); made != nil {
			h.grants[made.Resource] = append(h.grants[made.Resource], made)
		}
		h.UnmarkedStart = h.UnmarkedStart || len(lives.fromFile) > 0 && !lives.marked
	}
	if h.Fault == nil && head.Seq < signed.Seq {
		h.Fault = fmt.Errorf("it ends at record %d, and %d were signed", head.Seq, signed.Seq)
	}
	return h, nil
}

// ParseRecord reads a line, and refuses a decision that is not whole.
func ParseRecord(line audit.Line) (*audit.Record, error) {
	record, err := audit.Parse(line.Bytes)
	if err == nil && record.Kind == audit.KindDecision && (record.Request == nil || record.Decision == nil) {
		err = fmt.Errorf("it lacks its request or its decision")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %v; \"ward audit verify\" checks the log", line.Place(), audit.ErrUnreadable, err)
	}
	return record, nil
}

// Know spares the compiling of a revision that the caller has.
func (h *History) Know(policy *pdp.Policy) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.revisions = append(h.revisions, revision{policy.Revision(), func() (*pdp.Policy, error) { return policy, nil }})
}

// Policy compiles a revision from the source that the log keeps.
func (h *History) Policy(ctx context.Context, id string) (*pdp.Policy, error) {
	h.mu.Lock()
	i := slices.IndexFunc(h.revisions, func(r revision) bool { return r.id == id })
	if i < 0 {
		h.revisions = append(h.revisions, revision{id, sync.OnceValues(func() (*pdp.Policy, error) { return h.compile(ctx, id) })})
		h.revisions = slices.Delete(h.revisions, 0, max(0, len(h.revisions)-keptRevisions))
		i = len(h.revisions) - 1
	}
	load := h.revisions[i].load
	h.mu.Unlock()
	return load()
}

func (h *History) compile(ctx context.Context, id string) (*pdp.Policy, error) {
	source, err := h.log.Source(ctx, id)
	if err != nil {
		return nil, fmt.Errorf("cannot read revision %s of the log: %w", text.Quote(id), err)
	}
	policy, err := pdp.LoadFS(model.FilesOf(source), source.Site)
	if err != nil {
		return nil, fmt.Errorf("revision %s of the log does not compile:\n%w", text.Quote(id), err)
	}
	return policy, nil
}

// Past is a recorded decision, with what it was made under.
type Past struct {
	*audit.Record
	Policy *pdp.Policy
	// Grants are those on its resource that had been made and not revoked. Lent is the
	// same, for the engine.
	Grants []access.Grant
	Lent   *pdp.Grants
}

// Recall finds what a decision was made under.
func (h *History) Recall(ctx context.Context, record *audit.Record) (past Past, err error) {
	past.Record = record
	if past.Policy, err = h.Policy(ctx, record.Revision); err != nil {
		return past, err
	}
	past.Grants, past.Lent, err = h.grantsAt(record, past.Policy)
	return past, err
}

// ReachedPolicy is false for a request that the server refused before any rule was read.
// Its record may not even hold what was wrong with it.
func (p Past) ReachedPolicy() bool {
	return p.Decision.Reason != access.ReasonInvalidRequest || p.Policy.DecideAt(*p.Request, p.Time, nil).Error == p.Decision.Error
}

// Explain decides it again, with the steps.
func (p Past) Explain() *pdp.Explanation { return p.Policy.Explain(*p.Request, p.Time, p.Lent) }
