package site

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/unlogged"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/spans"
	"github.com/wardpolicy/ward/spec/access"
)

// Origin says who asks, and how.
type Origin struct {
	// Caller is a SPIFFE id, or "" under plaintext.
	Caller    string
	API       string
	RequestID string
	// ReadByAPI names the subject's and the context's attributes, such as "subject.roles", to which the API itself gives a meaning.
	ReadByAPI []string
	// FunctionRole is set when the accesses are asked about as those of a role.
	FunctionRole string
	// Bytes is the size of a body that the requests' strings keep alive.
	Bytes int
	// Via is the agent that brought the request to the caller, and Vouch is set with it.
	Via   string
	Vouch Vouch
	// Span is nil unless the call is traced.
	Span *spans.Call
}

// Round is the decisions of one call, all made under one revision at one instant.
type Round struct {
	site    *Site
	ctx     context.Context
	origin  Origin
	policy  *pdp.Policy
	now     time.Time
	grants  map[access.ResourceRef]*pdp.Grants
	records []*audit.Record
	// expected are the requests whose grants are read along with the first that are needed.
	expected []access.Request
	read     map[access.ResourceRef]store.Found
	// shadowed are its decisions, if the site has a shadow.
	shadowed []shadowed
}

// entry is a record with what it points to, in one allocation.
type entry struct {
	record   audit.Record
	request  access.Request
	decision access.Decision
}

// Answer runs a round. It is the only way to a decision, and returns nil only once
// every record of the round is on disk. On an error, nothing of the round may be
// sent to the caller.
func (s *Site) Answer(ctx context.Context, origin Origin, decide func(*Round) error) error {
	origin.RequestID, origin.FunctionRole = text.Shorten(origin.RequestID, 200), text.Shorten(origin.FunctionRole, 200)
	round := &Round{site: s, ctx: ctx, origin: origin, policy: s.Policy(), now: s.config.Now().UTC()}
	step := origin.Span.Deciding(round.policy.Revision())
	err := decide(round)
	step.End(err != nil)
	if err != nil {
		return err
	}
	step = origin.Span.Logging(len(round.records))
	err = s.record(ctx, round.records...)
	step.End(err != nil)
	if err != nil {
		return err
	}
	for _, record := range round.records {
		if record.Decision != nil {
			s.counts.decisions[record.Decision.Reason].Add(1)
		}
		if record.Request != nil {
			s.counts.noteSubject(record.Request.Subject)
		}
		if record.Ignored != nil {
			s.counts.ignored.add(record, s.Policy().Revision())
		}
	}
	if len(round.shadowed) > 0 {
		s.shadow.Load().offer(round)
	}
	return nil
}

// Compiled returns the round's policy.
func (r *Round) Compiled() *model.Policy { return r.policy.Compiled() }

// Expect names requests that are about to be decided, so that one read of the store
// can serve them all.
func (r *Round) Expect(requests []access.Request) { r.expected = requests }

// Decide makes a decision and records it.
func (r *Round) Decide(request access.Request) (access.Decision, error) {
	verdict, err := r.judge(request)
	if err != nil {
		return access.Decision{}, err
	}
	record, decision := r.addDecision(verdict.request, verdict.decision), verdict.decision
	if r.site.shadow.Load() != nil {
		r.shadowed = append(r.shadowed, shadowed{request: request, id: record.ID, decision: decision})
	}
	if verdict.barred != nil && decision.Allowed {
		// The record keeps the policy's own answer, which is what a replay compares.
		record.Withheld = "via: " + verdict.barred.Error()
		decision = access.Decision{Reason: access.ReasonInvalidRequest, Error: record.Withheld}
	}
	decision.ID, decision.Revision = record.ID, record.Revision
	return decision, nil
}

// Withhold notes that the last decision, though allowed, is answered with "no".
func (r *Round) Withhold(why string) {
	r.records[len(r.records)-1].Withheld = why
	if len(r.shadowed) > 0 {
		r.shadowed[len(r.shadowed)-1].withheld = why
	}
}

// Refuse records a request that cannot be put to the policy.
func (r *Round) Refuse(request access.Request, why error) {
	r.addDecision(request, access.Decision{Reason: access.ReasonInvalidRequest, Error: why.Error()})
}

// Probe makes a decision that opens nothing, such as one of a search, and does not
// record it.
func (r *Round) Probe(request access.Request) (access.Decision, error) {
	request = r.asked(request)
	// Grants come last, so most decisions need not read them. One that is made again for a near miss may.
	decision, err := r.policy.CheckAt(r.ctx, request, r.now, nil)
	if err != nil || decision.Reason != access.ReasonNoRule && !strings.HasPrefix(decision.Error, model.NearMissError) {
		return decision, err
	}
	grants, err := r.grantsOn(refOf(request.Resource))
	if err != nil {
		return access.Decision{}, err
	}
	if grants == nil {
		return decision, nil
	}
	return r.policy.CheckAt(r.ctx, request, r.now, grants)
}

// RecordSearch records what a search asked and what it found.
func (r *Round) RecordSearch(of string, request access.Request, found []string) {
	r.add(audit.KindSearch, request).record.Search = &audit.Search{Of: of, Found: append([]string{}, found...)}
}

func (r *Round) add(kind audit.Kind, request access.Request) *entry {
	declared, ignored := forRecord(r.Compiled(), r.asked(request))
	e := &entry{request: declared}
	e.record = audit.Record{
		ID: audit.NewID(), Time: r.now, Kind: kind, Caller: r.origin.Caller, Via: r.origin.Via, Revision: r.policy.Revision(),
		API: r.origin.API, RequestID: r.origin.RequestID, FunctionRole: r.origin.FunctionRole, Request: &e.request, Ignored: ignored,
		TraceID: r.origin.Span.TraceID(), About: r.about(request.Resource),
	}
	r.records = append(r.records, &e.record)
	return e
}

// about is "" if it would put an unlogged value into the record.
func (r *Round) about(resource access.Resource) string {
	about, policy := r.policy.About(resource), r.Compiled()
	if about != "" && unlogged.Paths(policy.Settings.Unlogged).ReadBy(policy.Resources[text.NFC(resource.Type)].About.Source()) != nil {
		return ""
	}
	return about
}

// asked returns a request without the attributes that are the API's own, unless the policy declares them too.
func (r *Round) asked(request access.Request) access.Request {
	for _, own := range r.origin.ReadByAPI {
		root, name, _ := strings.Cut(own, ".")
		given, declared := &request.Context, r.Compiled().Context
		if root == "subject" {
			given, declared = &request.Subject.Attributes, r.Compiled().Subject
		}
		if _, present := (*given)[name]; present && declared.ByName[name] == nil {
			*given = maps.Clone(*given)
			delete(*given, name)
		}
	}
	return request
}

func (r *Round) addDecision(request access.Request, decision access.Decision) *audit.Record {
	e := r.add(audit.KindDecision, request)
	e.decision = unlogged.Paths(r.Compiled().Settings.Unlogged).Decision(r.Compiled(), &request, decision)
	e.record.Decision = &e.decision
	return &e.record
}

func refOf(resource access.Resource) access.ResourceRef {
	return access.ResourceRef{Type: text.NFC(resource.Type), ID: text.NFC(resource.ID)}
}

func (r *Round) grantsOn(resource access.ResourceRef) (grants *pdp.Grants, err error) {
	if known, read := r.grants[resource]; read {
		return known, nil
	}
	stored, err := r.storedOn(resource)
	list := slices.Clone(r.site.fileGrants[resource])
	for _, grant := range stored {
		list = append(list, grant.Grant)
	}
	if err != nil || len(list) == 0 {
		return nil, err
	}
	if grants, err = pdp.NewGrants(list); err != nil {
		return nil, err
	}
	r.noteGrants(resource, grants)
	return grants, nil
}

func (r *Round) noteGrants(resource access.ResourceRef, grants *pdp.Grants) {
	if r.grants == nil {
		r.grants = map[access.ResourceRef]*pdp.Grants{}
	}
	r.grants[resource] = grants
}

func (r *Round) storedOn(resource access.ResourceRef) ([]store.Grant, error) {
	grants := r.site.store.Grants
	if !grants.MayBeOn(resource, r.now) {
		return nil, nil
	}
	if _, read := r.read[resource]; !read {
		resources := []access.ResourceRef{resource}
		for _, request := range r.expected {
			if other := refOf(request.Resource); other != resource && grants.MayBeOn(other, r.now) {
				resources = append(resources, other)
			}
		}
		found, err := fromStore(r.ctx, r.site, func(ctx context.Context) ([]store.Found, error) { return grants.OnEach(ctx, resources, r.now) })
		if err != nil {
			return nil, err
		}
		r.expected = nil
		if r.read == nil {
			r.read = map[access.ResourceRef]store.Found{}
		}
		for i, read := range resources {
			r.read[read] = found[i]
		}
	}
	stored, err := r.read[resource].Grants()
	return stored, r.site.storeFailure(r.ctx, err)
}
