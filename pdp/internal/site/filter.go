package site

import (
	"cmp"
	"context"
	"reflect"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/unlogged"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/filter"
)

// Filter returns the condition on the rows that Decide would allow, and records that it was asked for.
// It leaves out those that would carry an obligation with one of the actions in without.
func (r *Round) Filter(request access.Request, without ...string) (filter.Filter, error) {
	var claimed access.Attributes
	var barred error
	if r.origin.Vouch != nil {
		request.Subject, claimed, barred = r.origin.Vouch(request.Subject)
	}
	made, err := r.filter(request, claimed, without)
	if err != nil {
		return filter.Filter{}, err
	}
	record := r.addFilter(request, made)
	if barred != nil {
		record.Withheld = "via: " + barred.Error()
		made = filter.Filter{Error: record.Withheld}
	}
	made.ID, made.Revision = record.ID, record.Revision
	return made, nil
}

// filter follows judge: a row must be allowed both with and without what the subject's own site claims.
func (r *Round) filter(request access.Request, claimed access.Attributes, without []string) (filter.Filter, error) {
	grants, err := r.grantsFor(request)
	if err != nil {
		return filter.Filter{}, err
	}
	plain, err := r.policy.FilterWithout(r.ctx, request, r.now, grants, without...)
	if err != nil || plain.Error != "" || len(claimed) == 0 {
		return plain, err
	}
	fuller, err := r.policy.FilterWithout(r.ctx, withClaims(request, claimed), r.now, grants, without...)
	if err != nil || fuller.Error != "" {
		return fuller, err
	}
	both := filter.Filter{Condition: plain.Condition, Exact: plain.Exact && fuller.Exact && !claimsMayChangeObligations(r.Compiled(), request, claimed)}
	if !reflect.DeepEqual(plain.Condition, fuller.Condition) {
		both.Condition = filter.Condition{Op: filter.All, Parts: []filter.Condition{plain.Condition, fuller.Condition}}
	}
	return both, nil
}

// claimsMayChangeObligations reports whether judge might refuse some row that is allowed either
// way, because the claims lift one obligation and add another. The request must be valid.
func claimsMayChangeObligations(policy *model.Policy, request access.Request, claimed access.Attributes) bool {
	isClaimed := func(name string) bool { _, ok := claimed[name]; return ok }
	resourceType := text.NFC(request.Resource.Type)
	level := policy.Resources[resourceType].Operations[text.NFC(request.Operation)].Level
	levelVaries := slices.ContainsFunc(variablesOf(level), func(v *expr.Variable) bool { return v.Root == "subject" && isClaimed(v.Field) })
	varies := func(v *expr.Variable) bool {
		return v.Root == "subject" && isClaimed(v.Field) || levelVaries && v.Slot == model.SlotLevel
	}

	varying := 0
	for _, rule := range policy.Rules {
		if rule.Kind != model.Obligation || !rule.Covers(resourceType) {
			continue
		}
		if slices.ContainsFunc(variablesOf(rule.Parameters), varies) {
			return true
		}
		if slices.ContainsFunc(variablesOf(rule.Rest), varies) || slices.ContainsFunc(rule.Keys, func(k model.Key) bool { return varies(k.Variable) }) {
			varying++
		}
	}
	return varying > 1
}

// variablesOf returns none for a nil program.
func variablesOf(program *eval.Program) []*expr.Variable {
	if program == nil {
		return nil
	}
	return program.Source().Variables()
}

// grantsFor returns at least the live grants that could lend the subject a resource of the request's type.
func (r *Round) grantsFor(request access.Request) (*pdp.Grants, error) {
	resourceType, subject := text.NFC(request.Resource.Type), text.NFC(request.Subject.ID)
	// Someone who gives no organisation has the site's, if they are in its directory.
	organisation := cmp.Or(text.NFC(request.Subject.Organisation), r.policy.Site())
	stored, err := fromStore(r.ctx, r.site, func(ctx context.Context) ([]store.Grant, error) {
		return r.site.store.Grants.MayBeFor(ctx, resourceType, subject, organisation, r.now)
	})
	if err != nil {
		return nil, err
	}
	var list []access.Grant
	for _, grant := range stored {
		list = append(list, grant.Grant)
	}
	for _, grant := range r.site.config.FileGrants {
		if text.NFC(grant.Resource.Type) == resourceType && (grant.To.Subject == "" || text.NFC(grant.To.Subject) == subject) {
			list = append(list, grant)
		}
	}
	if len(list) == 0 {
		return nil, nil
	}
	return pdp.NewGrants(list)
}

// addFilter keeps every row out of the record, even one whose id an invalid request gives.
func (r *Round) addFilter(request access.Request, made filter.Filter) *audit.Record {
	request.Resource.ID = ""
	record := &r.add(audit.KindFilter, request).record
	record.About = ""
	fault := unlogged.Paths(r.Compiled().Settings.Unlogged).Decision(r.Compiled(), &request, access.Decision{Error: made.Error}).Error
	record.Filter = &audit.FilterMade{Exact: made.Exact, Error: fault}
	return record
}
