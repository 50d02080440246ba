package replay

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/unlogged"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// history is a log as far as it went when it was read. It is safe for concurrent use.
type history struct {
	// lines is the number of records that there are to replay, of every kind.
	lines int
	// notWhole is nil, or matches audit.ErrNotWhole.
	notWhole error
	// unmarkedStart is set if it has grants from a file, and no sign of when they ended.
	unmarkedStart bool

	log audit.Reader
	// start is where the reading began.
	start audit.Edge
	// grants and grantsByID are in the log's order.
	grants     map[access.ResourceRef][]*life
	grantsByID map[string][]*life

	revisions recent[*judge]
}

// grantKinds are the kinds of record that say which grants there were.
var grantKinds = []audit.Kind{audit.KindGrantMade, audit.KindGrantRevoked, audit.KindPolicyLoaded}

// grantsOn wants the records about the grants on one resource.
func grantsOn(resource access.ResourceRef) audit.Query {
	query := audit.Filter{Kinds: grantKinds}.Query()
	// Records of the other kinds name no resource, and can bear on any grant.
	others := audit.Filter{Kinds: grantKinds[2:]}.Query().Terms[0]
	for _, onResource := range (audit.Filter{Resource: resource.ID}).Query().Terms {
		query.Terms = append(query.Terms, slices.Concat(onResource, others))
	}
	return query
}

// readHistory reads and checks the whole log.
func readHistory(ctx context.Context, log audit.Reader, compiled ...*pdp.Policy) (*history, error) {
	return searchHistory(ctx, log, audit.Query{}, compiled...)
}

// searchHistory goes once through the lines that a query wants, for their grants. Its memory grows with those alone.
// The compiled policies that are not nil spare it the compiling of their revisions.
func searchHistory(ctx context.Context, log audit.Reader, query audit.Query, compiled ...*pdp.Policy) (*history, error) {
	h, lives := &history{log: log, grants: map[access.ResourceRef][]*life{}, grantsByID: map[string][]*life{}}, lives{stored: map[string]*life{}, fromFile: map[string]*life{}}
	for _, policy := range compiled {
		if policy != nil {
			known := newJudge(policy)
			h.revisions.entries = append(h.revisions.entries, recentEntry[*judge]{policy.Revision(), func() (*judge, error) { return known, nil }})
		}
	}
	if err := h.noteCarried(ctx, &lives); err != nil {
		return nil, err
	}
	var unreadable error
	for line, err := range audit.Candidates(ctx, log, query) {
		if errors.Is(err, audit.ErrNotWhole) {
			h.notWhole = err
			break
		} else if err != nil {
			return nil, err
		}
		// Within a string the quotes would be escaped. An attribute can match, and costs only a parse.
		h.lines++
		if !bytes.Contains(line.Bytes, []byte(`"kind":"grant_`)) && !bytes.Contains(line.Bytes, []byte(`"kind":"policy_loaded"`)) {
			continue
		}
		record, err := parseRecord(line)
		if err != nil {
			unreadable = cmp.Or(unreadable, err)
			continue
		}
		if !query.MayWant(line.Bytes) {
			continue // Its grant's other records may not be among the candidates.
		}
		h.note(&lives, record)
	}
	if unreadable != nil {
		return nil, errors.Join(unreadable, h.notWhole)
	}
	return h, h.checkStart(ctx)
}

func (h *history) note(lives *lives, record *audit.Record) {
	if made := lives.note(record); made != nil {
		h.grants[made.Resource] = append(h.grants[made.Resource], made)
		h.grantsByID[made.ID] = append(h.grantsByID[made.ID], made)
	}
	h.unmarkedStart = h.unmarkedStart || len(lives.fromFile) > 0 && !lives.marked
}

// noteCarried takes in the grants that were live where the reading starts.
func (h *history) noteCarried(ctx context.Context, lives *lives) error {
	cut, err := audit.CutOf(ctx, h.log)
	if err != nil {
		return err
	}
	h.start = cut.Start(h.log.HasArchive())
	carried, err := audit.CarriedTo(ctx, h.log, h.start)
	if errors.Is(err, audit.ErrNotWhole) {
		h.notWhole = err
	} else if err != nil {
		return err
	}
	for _, line := range carried {
		record, err := parseRecord(line)
		if err != nil {
			return err
		}
		h.note(lives, record)
	}
	return nil
}

// checkStart returns audit.ErrMoved if records, and so perhaps grants, have left the log since the reading began.
func (h *history) checkStart(ctx context.Context) error {
	cut, err := audit.CutOf(ctx, h.log)
	if err == nil && cut.Start(h.log.HasArchive()) != h.start {
		return audit.ErrMoved
	}
	return err
}

// parseRecord reads a line, and refuses a decision that is not whole.
func parseRecord(line audit.Line) (*audit.Record, error) {
	record, err := audit.Parse(line.Bytes)
	if err == nil && record.Kind == audit.KindDecision && (record.Request == nil || record.Decision == nil) {
		err = fmt.Errorf("it lacks its request or its decision")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %v; \"ward audit verify\" checks the log", line.Place(), audit.ErrUnreadable, err)
	}
	return record, nil
}

// judge compiles a revision from the source that the log keeps.
func (h *history) judge(ctx context.Context, id string) (*judge, error) {
	return h.revisions.get(id, func() (*judge, error) { return h.compile(ctx, id) })
}

func (h *history) compile(ctx context.Context, id string) (*judge, error) {
	source, err := h.log.Source(ctx, id)
	if err != nil {
		return nil, fmt.Errorf("cannot read revision %s of the log: %w", text.Quote(id), err)
	}
	policy, err := pdp.LoadFS(model.FilesOf(source), source.Site)
	if err != nil {
		return nil, fmt.Errorf("revision %s of the log does not compile:\n%w", text.Quote(id), err)
	}
	return newJudge(policy), nil
}

// Past is a recorded decision, with what it was made under.
type Past struct {
	*audit.Record
	Policy *pdp.Policy
	// Grants are those on its resource that had been made and not revoked; in a replay,
	// only those that could decide it. Lent is the same, for the engine.
	Grants []access.Grant
	Lent   *pdp.Grants
	// NotWhole is set if the log may lack some of those, and matches audit.ErrNotWhole.
	NotWhole error

	// judge is that of Policy.
	judge *judge
}

// Recall reads a log for the policy and the grants under which a decision was made. If one
// of the compiled policies is that revision, it is not compiled again.
func Recall(ctx context.Context, log audit.Reader, record *audit.Record, compiled ...*pdp.Policy) (Past, error) {
	h, err := searchHistory(ctx, log, grantsOn(resourceOf(record.Request)), compiled...)
	if err != nil {
		return Past{}, err
	}
	if record.Seq > 0 && record.Seq <= h.start.Seq {
		return Past{}, audit.ErrMoved
	}
	past, err := h.recall(ctx, record, h.allOnResource)
	if err != nil {
		return past, errors.Join(err, h.notWhole)
	}
	return past, nil
}

func (h *history) recall(ctx context.Context, record *audit.Record, find grantFinder) (past Past, err error) {
	past.Record, past.NotWhole = record, h.notWhole
	if past.judge, err = h.judge(ctx, record.Revision); err != nil {
		return past, err
	}
	past.Policy = past.judge.policy
	past.Grants, past.Lent, err = h.grantsAt(record, past.Policy, find)
	return past, err
}

// ReachedPolicy is false for a request that the server refused before any rule was read.
// Its record may not even hold what was wrong with it.
func (p Past) ReachedPolicy() bool {
	if p.Decision.Reason != access.ReasonInvalidRequest || p.isNearMiss() || p.refusedFor() != "" {
		return true
	}
	// A required attribute that is unlogged is absent now, and that fault must not hide the real one.
	return p.decideAgain().Error == p.Decision.Error || len(p.Policy.Compiled().Settings.Unlogged) > 0 && p.judge.decideAsRecorded(p).most.Error == p.Decision.Error
}

func (p Past) isNearMiss() bool { return strings.HasPrefix(p.Decision.Error, model.NearMissError) }

func (p Past) decideAgain() access.Decision { return p.Policy.DecideAt(*p.Request, p.Time, p.Lent) }

// refusedFor names what made the request invalid, if the record lacks its value. Otherwise it is "".
func (p Past) refusedFor() string {
	switch {
	case unlogged.HidesFault(*p.Decision):
		return "an unlogged attribute"
	case p.Ignored != nil && strings.Contains(p.Decision.Error, model.UndeclaredError):
		return "an undeclared attribute"
	case p.Ignored != nil && p.isNearMiss() && p.decideAgain().Error != p.Decision.Error:
		return "a misspelt attribute"
	}
	return ""
}

// WhyUnexplained says why deciding it again would tell nothing, or is "".
func (p Past) WhyUnexplained() string {
	if cause := p.refusedFor(); cause != "" {
		return "the refusal rests on " + cause + ", whose value is not recorded"
	}
	if paths := unlogged.Of(p.Policy.Compiled()); len(paths) > 0 && !Same(*p.Decision, p.decideAgain()) && p.mayRestOnUnlogged() {
		return "the decision rests on unlogged attributes, whose values are not recorded"
	}
	if !p.ReachedPolicy() {
		return "the server refused the request before it read any rule"
	}
	return ""
}

// mayRestOnUnlogged is false if the recorded decision cannot be right whatever the unlogged values were.
func (p Past) mayRestOnUnlogged() bool {
	v := p.judge.decideAsRecorded(p)
	if p.Decision.Reason == access.ReasonInvalidRequest {
		return v.hasGaps && p.ReachedPolicy()
	}
	return v.hasGaps && (len(v.needs) > 0 || change.Between(*p.Decision, v.least) == change.None)
}

// Explain decides it again, with the steps.
func (p Past) Explain() *pdp.Explanation { return p.Policy.Explain(*p.Request, p.Time, p.Lent) }

// Same reports whether two decisions agree in all that a test can expect, and in the field at fault.
func Same(a, b access.Decision) bool {
	field := func(fault string) string { return fault[:strings.IndexAny(fault+" ", " [")] }
	return a.Allowed == b.Allowed && a.Reason == b.Reason && a.Rule == b.Rule && a.Grant == b.Grant && a.Level == b.Level &&
		slices.Equal(a.Obligations, b.Obligations) && field(a.Error) == field(b.Error)
}

// SiteOf returns the site whose log this is: by its newest checkpoint, or else by the first
// revision that a record names. It returns "" if neither says, or the log is nil.
func SiteOf(ctx context.Context, log audit.Reader) (string, error) {
	if log == nil {
		return "", nil
	}
	if checkpoint, _, err := audit.Newest(ctx, log); err == nil {
		return checkpoint.Site, nil
	}
	for line, err := range log.Lines(ctx) {
		if err != nil {
			return "", err
		}
		if record, err := audit.Parse(line.Bytes); err == nil && record.Revision != "" {
			source, _ := log.Source(ctx, record.Revision)
			return source.Site, nil
		}
	}
	return "", nil
}
