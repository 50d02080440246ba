package site

import (
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/unlogged"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

const (
	// These bound what waits for the shadow. Past them it misses requests, and no answer waits.
	shadowRounds = 4096
	shadowBytes  = 32 << 20
)

// Shadow judges the requests that a site has answered under a candidate policy too. It
// changes no answer and no record.
type Shadow struct {
	site    *Site
	queue   chan queuedRound
	waiting atomic.Int64
	missed  atomic.Uint64
	logging *rate.Limiter
	// OwnDirectories makes the candidate use its own staff files, and not those in force. Set it before Run.
	OwnDirectories bool
	// staffed is used by Run alone.
	staffed staffedCandidate

	mu     sync.Mutex
	policy *pdp.Policy
	status ShadowStatus
}

// ShadowStatus counts from when the candidate was loaded.
type ShadowStatus struct {
	Revision string
	// Refusal is why the candidate's newest files are not the ones compared, or "".
	Refusal string
	// Compared has the decisions by how they differ, [change.None] included.
	Compared map[change.Kind]uint64
	// Missed counts those for which there was no room, or that could not be compared.
	Missed uint64
}

// shadowed is a request as it was sent, with the attributes that only a candidate declares.
type shadowed struct {
	request  access.Request
	id       string
	decision access.Decision
	withheld string
}

// queuedRound waits for the shadow, and counts for so many bytes until it is compared.
type queuedRound struct {
	round *Round
	bytes int64
}

// Shadow gives the site one, which compares nothing until it is run.
func (s *Site) Shadow(candidate *compiler.Policy) *Shadow {
	shadow := &Shadow{site: s, queue: make(chan queuedRound, shadowRounds), logging: rate.NewLimiter(rate.Every(100*time.Millisecond), 100)}
	_ = shadow.Install(context.Background(), candidate) // It cannot fail.
	s.shadow.Store(shadow)
	return shadow
}

// Install changes the candidate.
func (sh *Shadow) Install(_ context.Context, candidate *compiler.Policy) error {
	sh.install(candidate, true)
	return nil
}

func (sh *Shadow) install(candidate *compiler.Policy, isNewest bool) {
	policy := pdp.New(candidate)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if isNewest {
		sh.status.Refusal = ""
	}
	if sh.status.Revision != candidate.Revision {
		sh.policy, sh.status = policy, ShadowStatus{Revision: candidate.Revision, Refusal: sh.status.Refusal, Compared: map[change.Kind]uint64{}}
		sh.missed.Store(0)
		sh.site.config.Log.Info("loaded the shadow policy", "revision", candidate.Revision)
	}
}

// InstallDirectories changes the candidate's own staff files, while its rules are refused.
func (sh *Shadow) InstallDirectories(_ context.Context, candidate *compiler.Policy) error {
	sh.install(candidate, false)
	return nil
}

// RefusePolicy notes why the candidate's files do not load. The last good ones stay.
func (sh *Shadow) RefusePolicy(_ context.Context, cause error) error {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	sh.status.Refusal = Summarise(cause)
	sh.site.config.Log.Warn("refused the shadow policy; the last good one is still compared", "why", sh.status.Refusal)
	return nil
}

func (sh *Shadow) currentStatus() *ShadowStatus {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	status := sh.status
	status.Compared, status.Missed = maps.Clone(status.Compared), sh.missed.Load()
	return &status
}

// offer never waits.
func (sh *Shadow) offer(answered *Round) {
	// The call's context and records are not kept alive.
	kept := &Round{site: sh.site, origin: answered.origin, policy: answered.policy, now: answered.now, grants: answered.grants, shadowed: answered.shadowed}
	bytes := kept.weight()
	if sh.waiting.Add(bytes) <= shadowBytes {
		select {
		case sh.queue <- queuedRound{kept, bytes}:
			return
		default:
		}
	}
	sh.waiting.Add(-bytes)
	sh.missed.Add(uint64(len(kept.shadowed)))
}

// weight is about the bytes that a round's requests hold.
func (r *Round) weight() (bytes int64) {
	bytes = int64(r.origin.Bytes)
	for i := range r.shadowed {
		q := &r.shadowed[i].request
		bytes += 512 + int64(len(q.Subject.ID)+len(q.Subject.Organisation)+len(q.Resource.Type)+len(q.Resource.ID)+len(q.Operation)+len(q.PolicySet))
		bytes += weigh(q.Subject.Roles) + weigh(map[string]any(q.Subject.Attributes)) + weigh(map[string]any(q.Resource.Attributes)) + weigh(map[string]any(q.Context))
	}
	return bytes
}

func weigh(value any) (bytes int64) {
	switch v := value.(type) {
	case string:
		bytes = int64(len(v))
	case []string:
		for _, item := range v {
			bytes += 16 + int64(len(item))
		}
	case []any:
		for _, item := range v {
			bytes += weigh(item)
		}
	case map[string]any:
		bytes = 320
		for name, item := range v {
			bytes += int64(len(name)) + weigh(item)
		}
	}
	return bytes + 32
}

// Run compares until ctx ends.
func (sh *Shadow) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case queued := <-sh.queue:
			sh.compare(ctx, queued.round)
			sh.waiting.Add(-queued.bytes)
		}
	}
}

func (sh *Shadow) compare(ctx context.Context, round *Round) {
	live := round.policy
	sh.mu.Lock()
	round.ctx, round.policy = ctx, sh.policy
	compared := sh.status.Compared
	sh.mu.Unlock()
	revision := round.policy.Revision()
	round.policy = sh.withLiveStaff(round.policy, live)
	if round.policy == nil {
		sh.missed.Add(uint64(len(round.shadowed)))
		return
	}
	if role := round.origin.FunctionRole; role != "" && change.RoleDiffers(role, live.Compiled(), round.Compiled()) {
		sh.missed.Add(uint64(len(round.shadowed)))
		if sh.logging.Allow() {
			sh.site.config.Log.Info("the shadow policy cannot be compared, since a function role needs other accesses in it", "decision", round.shadowed[0].id, "role", role)
		}
		return
	}
	round.grants = maps.Clone(round.grants)
	for _, asked := range round.shadowed {
		round.expected = append(round.expected, asked.request)
		// Where the answer looked for grants, the shadow goes by what that found, even if it was none.
		if resource := refOf(asked.request.Resource); asked.decision.Reason == access.ReasonNoRule && round.grants[resource] == nil {
			round.noteGrants(resource, nil)
		}
	}
	for _, asked := range round.shadowed {
		verdict, err := round.judge(asked.request)
		if err != nil {
			sh.missed.Add(1)
			continue
		}
		c := change.Change{Kind: change.ForCaller(asked.decision, verdict.decision, audit.UnsupportedActions(asked.withheld)), Before: asked.decision, After: verdict.decision}
		sh.mu.Lock()
		compared[c.Kind]++
		sh.mu.Unlock()
		if c.Kind != change.None && sh.logging.Allow() {
			hidden := unlogged.Of(live.Compiled(), round.Compiled())
			c.Before, c.After = hidden.Decision(live.Compiled(), &asked.request, c.Before), hidden.Decision(round.Compiled(), &asked.request, c.After)
			c.NoteVarying(live.Compiled(), round.Compiled())
			sh.site.config.Log.Info("the shadow policy differs", "decision", asked.id, "change", c.Kind, "how", c.Cause(), "shadow", revision)
		}
	}
}
