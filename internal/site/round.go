package site

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/audit"
	"github.com/wardpolicy/ward/internal/model"
	"github.com/wardpolicy/ward/internal/store"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// Origin says who asks, and how.
type Origin struct {
	// Caller is a SPIFFE id, or "" under plaintext.
	Caller    string
	API       string
	RequestID string
	// FunctionRole is set when the accesses are asked about as those of a role.
	FunctionRole string
	// Via is the agent that brought the request to the caller, and Vouch is set with it.
	Via   string
	Vouch Vouch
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
}

// Answer runs a round. It is the only way to a decision, and returns nil only once
// every record of the round is on disk. On an error, nothing of the round may be
// sent to the caller.
func (s *Site) Answer(ctx context.Context, origin Origin, decide func(*Round) error) error {
	origin.RequestID, origin.FunctionRole = text.Shorten(origin.RequestID, 200), text.Shorten(origin.FunctionRole, 200)
	round := &Round{site: s, ctx: ctx, origin: origin, policy: s.Policy(), now: s.config.Now().UTC()}
	if err := decide(round); err != nil {
		return err
	}
	if err := s.record(ctx, round.records...); err != nil {
		return err
	}
	for _, record := range round.records {
		if record.Decision != nil {
			s.counts.decisions[record.Decision.Reason].Add(1)
		}
	}
	return nil
}

// Compiled returns the round's policy.
func (r *Round) Compiled() *model.Policy { return r.policy.Compiled() }

// Decide makes a decision and records it.
func (r *Round) Decide(request access.Request) (access.Decision, error) {
	verdict, err := r.judge(request)
	if err != nil {
		return access.Decision{}, err
	}
	record, decision := r.add(audit.KindDecision, verdict.request), verdict.decision
	record.Decision = &verdict.decision
	if verdict.barred != nil && decision.Allowed {
		// The record keeps the policy's own answer, which is what a replay compares.
		record.Withheld = "via: " + verdict.barred.Error()
		decision = access.Decision{Reason: access.ReasonInvalidRequest, Error: record.Withheld}
	}
	decision.ID, decision.Revision = record.ID, record.Revision
	return decision, nil
}

// Withhold notes that the last decision, though allowed, is answered with "no".
func (r *Round) Withhold(why string) { r.records[len(r.records)-1].Withheld = why }

// Refuse records a request that cannot be put to the policy.
func (r *Round) Refuse(request access.Request, why error) {
	r.add(audit.KindDecision, request).Decision = &access.Decision{Reason: access.ReasonInvalidRequest, Error: why.Error()}
}

// Probe makes a decision that opens nothing, such as one of a search, and does not
// record it.
func (r *Round) Probe(request access.Request) (access.Decision, error) {
	if err := r.ctx.Err(); err != nil {
		return access.Decision{}, err
	}
	// Grants come last, so most decisions need not read them.
	decision := r.policy.DecideAt(request, r.now, nil)
	if decision.Reason != access.ReasonNoRule {
		return decision, nil
	}
	grants, err := r.grantsOn(access.ResourceRef{Type: text.NFC(request.Resource.Type), ID: text.NFC(request.Resource.ID)})
	if err != nil {
		return access.Decision{}, err
	} else if grants != nil {
		decision = r.policy.DecideAt(request, r.now, grants)
	}
	return decision, nil
}

// RecordSearch records what a search asked and what it found.
func (r *Round) RecordSearch(of string, request access.Request, found []string) {
	r.add(audit.KindSearch, request).Search = &audit.Search{Of: of, Found: append([]string{}, found...)}
}

func (r *Round) add(kind audit.Kind, request access.Request) *audit.Record {
	request = declaredOnly(r.Compiled(), request)
	record := &audit.Record{
		ID: audit.NewID(), Time: r.now, Kind: kind, Caller: r.origin.Caller, Via: r.origin.Via, Revision: r.policy.Revision(),
		API: r.origin.API, RequestID: r.origin.RequestID, FunctionRole: r.origin.FunctionRole, Request: &request,
	}
	r.records = append(r.records, record)
	return record
}

func (r *Round) grantsOn(resource access.ResourceRef) (grants *pdp.Grants, err error) {
	if known, read := r.grants[resource]; read {
		return known, nil
	}
	var stored []store.Grant
	err = r.site.withStore(r.ctx, func(ctx context.Context) (err error) {
		stored, err = r.site.store.Grants.On(ctx, resource, r.now)
		return err
	})
	list := slices.Clone(r.site.fileGrants[resource])
	for _, grant := range stored {
		list = append(list, grant.Grant)
	}
	if err == nil && len(list) > 0 {
		grants, err = pdp.NewGrants(list)
	}
	if err != nil {
		return nil, err
	}
	if r.grants == nil {
		r.grants = map[access.ResourceRef]*pdp.Grants{}
	}
	r.grants[resource] = grants
	return grants, nil
}

// declaredOnly drops the attributes that the engine ignored, which may hold
// anything. The rest stays as it was sent, before the directory and the defaults
// were applied, so that it can be decided again under another policy too.
func declaredOnly(policy *model.Policy, request access.Request) access.Request {
	keep := func(given access.Attributes, declared model.Attributes, builtin bool) access.Attributes {
		undeclared := func(name string, _ any) bool {
			return declared.ByName[text.NFC(name)] == nil && !(builtin && name == "justification")
		}
		for name := range given {
			if undeclared(name, nil) {
				given = maps.Clone(given)
				maps.DeleteFunc(given, undeclared)
				break
			}
		}
		return given
	}
	subject, resource := &request.Subject, &request.Resource
	for _, s := range []*string{&subject.ID, &subject.Organisation, &resource.Type, &resource.ID, &request.Operation} {
		*s = text.NFC(*s)
	}
	var ofResource model.Attributes
	if declared := policy.Resources[resource.Type]; declared != nil {
		ofResource = declared.Attributes
	}
	subject.Attributes, resource.Attributes = keep(subject.Attributes, policy.Subject, false), keep(resource.Attributes, ofResource, false)
	request.Context = keep(request.Context, policy.Context, true)
	return request
}
