package pdp

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/filter"
)

// Filter answers "which of these may she read?", now and without grants. The request has the
// resource's type, no id, and only those attributes that are the same for every row. It fails
// only if ctx has ended.
func (p *Policy) Filter(ctx context.Context, request access.Request) (filter.Filter, error) {
	return p.FilterAt(ctx, request, time.Time{}, nil)
}

// FilterAt is [Policy.Filter] at a given time, or now if the time is zero. Grants may be nil.
func (p *Policy) FilterAt(ctx context.Context, request access.Request, at time.Time, grants *Grants) (filter.Filter, error) {
	return p.FilterWithout(ctx, request, at, grants)
}

// FilterWithout is [Policy.FilterAt], less the rows whose decision would carry an obligation
// with one of the actions.
func (p *Policy) FilterWithout(ctx context.Context, request access.Request, at time.Time, grants *Grants, actions ...string) (filter.Filter, error) {
	builder := formula.BorrowBuilder()
	defer builder.GiveBack()
	rows := p.lister().list(ctx, builder, &request, at, grants, actions)
	if err := ctx.Err(); err != nil {
		return filter.Filter{}, err
	}
	if rows.fault != "" {
		return filter.Filter{Error: rows.fault}, nil
	}
	condition, exact := conditionOf(rows.Allowed)
	return filter.Filter{Condition: condition, Exact: exact && (!rows.hasNearMisses || rows.Allowed == formula.False)}, nil
}

// FilterHCL returns what is left of the rules once all but the row is known, as a condition in the
// policy language. It is for people to read, and leaves out that a row must be a valid resource.
// It fails if the request is invalid, or ctx has ended.
func (p *Policy) FilterHCL(ctx context.Context, request access.Request, at time.Time, grants *Grants) (string, error) {
	builder := formula.NewBuilder()
	rows := p.lister().list(ctx, builder, &request, at, grants, nil)
	if err := ctx.Err(); err != nil {
		return "", err
	}
	if rows.fault != "" {
		return "", errors.New(rows.fault)
	}
	const longest = 100_000
	return builder.Permits(rows.Rules, rows.Lent).Node().HCL(longest), nil
}

// lister makes a policy's filters. It is made on first use.
type lister struct {
	partial *formula.Policy
	// bySubject has the same rules, with only the tests that need no row. So its index leads a
	// request to just the rules that its subject can reach.
	bySubject *Policy
}

func newLister(compiled *model.Policy) *lister {
	needsNoRow := func(v *expr.Variable) bool { return v.Root != "resource" && v.Slot != model.SlotLevel }
	return &lister{formula.NewPolicy(compiled), newPolicy(compiled, needsNoRow)}
}

// listing is the decision on every row.
type listing struct {
	formula.Decision
	fault string
	// hasNearMisses is set if the engine would decide again with other spellings, and so may deny more.
	hasNearMisses bool
}

func (l *lister) list(ctx context.Context, builder *formula.Builder, request *access.Request, at time.Time, grants *Grants, without []string) listing {
	e := l.bySubject.borrow(ctx)
	defer l.bySubject.giveBack(e)
	e.listing = true
	if fault := e.bind(request, at); fault != "" {
		return listing{fault: fault}
	}
	open := builder.Bind(ctx, l.partial, *request, e.now(), formula.Resource)
	lent := open.Lent(e.grantsOnType(grants), func(giver string) []*model.Rule {
		asGiver := l.bySubject.borrow(ctx)
		defer l.bySubject.giveBack(asGiver)
		asGiver.listing = true
		if asGiver.bindGiver(e, &access.Grant{From: giver}) != "" {
			return nil
		}
		return asGiver.reachedRules()
	})
	decision := open.Decide(append(e.reachedRules(), e.reachedObligations(without)...), lent)
	if len(decision.Obligations) > 0 {
		decision.Allowed = builder.And(decision.Allowed, builder.NoneOf(decision.Obligations))
	}
	e.hasUndeclared, e.speller = true, speller{readings: 1}
	e.respell(new(*request))
	return listing{Decision: decision, hasNearMisses: len(e.speller.misses) > 0}
}

// bindRows is bindResource's last step for a filter. It only checks the attributes that are given.
func (e *evaluation) bindRows(given access.Attributes) (fault string) {
	for i := range e.resource.attributes {
		a := &e.resource.attributes[i]
		if mismatch := e.setFromAnyForm(a, given); mismatch != nil {
			return mismatch.Describe(a.Name())
		}
	}
	return ""
}

// reachedRules returns the permits and denies whose tests the request passes.
func (e *evaluation) reachedRules() []*model.Rule {
	ranks := e.allApplying(e.operation.deciding)
	rules := make([]*model.Rule, len(ranks))
	for i, rank := range ranks {
		rules[i] = e.policy.rules[rank].Rule
	}
	return rules
}

// reachedObligations is reachedRules for the obligations that have one of the actions.
func (e *evaluation) reachedObligations(actions []string) (rules []*model.Rule) {
	if len(actions) == 0 {
		return nil
	}
	for _, rank := range e.allApplying(e.operation.obligations) {
		rule := e.policy.rules[rank].Rule
		if slices.ContainsFunc(actions, func(action string) bool { return text.NFC(action) == rule.Obligation.Action }) {
			rules = append(rules, rule)
		}
	}
	return rules
}

// grantsOnType returns those that cover the request for some id.
func (e *evaluation) grantsOnType(grants *Grants) (covering []*access.Grant) {
	if grants == nil {
		return nil
	}
	for _, grant := range grants.byType[e.resource.Type] {
		if e.grantMismatch(grant) == covered {
			covering = append(covering, grant)
		}
	}
	return covering
}
