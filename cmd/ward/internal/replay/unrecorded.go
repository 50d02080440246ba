package replay

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// A record holds only the attributes and fields that its own revision declared and logged. Of any
// other, nobody knows whether it was sent. So the request is decided twice, with every test of
// such a gap going against it and then for it. If the two agree, it did not matter.

// judge decides recorded requests under one policy.
type judge struct {
	policy *pdp.Policy

	mu sync.Mutex
	// bounds are by the resource type and the gaps.
	bounds map[string]func() bounds
}

type bounds struct {
	least, most *pdp.Policy
	// needs names the gaps that may be faulty, or that a rule or a level reads.
	needs []string
	// mayBeFaulty is set if some gap may have made any request invalid.
	mayBeFaulty bool
	// levelUnknown has the operations whose levels read a gap.
	levelUnknown map[string]bool
}

// verdict is the strictest and the most lenient decision that a request can have had.
type verdict struct {
	least, most access.Decision
	// needs is empty if they have the same effect.
	needs   []string
	hasGaps bool
}

func newJudge(policy *pdp.Policy) *judge {
	return &judge{policy: policy, bounds: map[string]func() bounds{}}
}

func (j *judge) decide(past Past) verdict {
	recorded, cause := *past.Decision, past.refusedFor()
	if j.policy.Revision() == past.Revision && past.WhyUnexplained() != "" {
		return verdict{least: recorded, most: recorded}
	}
	if name := undeclaredIn(j.policy.Compiled(), past); name != "" {
		refused := access.Decision{Reason: access.ReasonInvalidRequest, Error: name + model.UndeclaredError}
		return verdict{least: refused, most: refused}
	}
	// A faulty value can only make a decision stricter, so a denial stands whatever the value was.
	v := j.decideAsRecorded(past)
	isLifted := strings.Contains(recorded.Error, model.UndeclaredError) && !j.policy.Compiled().Settings.RefuseUndeclared
	if cause != "" && !isLifted && v.most.Allowed {
		v.least, v.needs = recorded, append(slices.Clip(v.needs), "the value of "+cause+" was never recorded")
	}
	return v
}

func (j *judge) decideAsRecorded(past Past) (v verdict) {
	v.least = j.policy.DecideAt(*past.Request, past.Time, past.Lent)
	v.most = v.least
	gaps := gapsIn(past, j.policy.Compiled())
	if len(gaps) == 0 {
		return v
	}
	b := j.boundsFor(past.Request, gaps)
	least, most := b.least.DecideAt(*past.Request, past.Time, past.Lent), b.most.DecideAt(*past.Request, past.Time, past.Lent)
	// A level that reads a gap may be what makes the request invalid.
	isInvalid := v.least.Reason == access.ReasonInvalidRequest
	mayBeInvalid := b.mayBeFaulty || isInvalid && b.levelUnknown[past.Request.Operation]
	if mayBeInvalid && most.Allowed || change.Between(least, most) != change.None {
		if mayBeInvalid {
			least = access.Decision{Reason: access.ReasonInvalidRequest}
		}
		return verdict{least, most, b.needs, true}
	}
	if isInvalid {
		// Its fault may be only that the record lacks something.
		v.least, v.most = most, most
	}
	v.hasGaps = true
	return v
}

func (j *judge) boundsFor(request *access.Request, gaps []gap) bounds {
	const mostKept = 64
	resourceType := text.NFC(request.Resource.Type)
	key := resourceType
	for _, g := range gaps {
		key += fmt.Sprintf(" %q %v", g.path, g.mayBeFaulty)
	}
	j.mu.Lock()
	made := j.bounds[key]
	if made == nil {
		if len(j.bounds) == mostKept {
			clear(j.bounds)
		}
		made = sync.OnceValue(func() bounds { return newBounds(j.policy.Compiled(), resourceType, gaps) })
		j.bounds[key] = made
	}
	j.mu.Unlock()
	return made()
}

// unknowns are what was not recorded. Its methods fold every test of them to a constant.
type unknowns struct {
	gaps []gap
	// levels has the operations whose levels read a gap.
	levels map[string]bool
	// read holds the names of the gaps that something reads.
	read map[string]bool
}

func newBounds(policy *model.Policy, resourceType string, gaps []gap) (b bounds) {
	u := unknowns{gaps, map[string]bool{}, map[string]bool{}}
	base := *policy
	base.Subject, base.Context, base.Resources = u.without(policy.Subject), u.without(policy.Context), map[string]*model.Resource{}
	if declared := policy.Resources[resourceType]; declared != nil {
		base.Resources[resourceType] = u.resource(declared)
	}
	least, most := base, base
	least.Rules, most.Rules = nil, nil
	for _, rule := range policy.Rules {
		if rule.Covers(resourceType) {
			permits := rule.Kind == model.Permit
			least.Rules, most.Rules = append(least.Rules, u.rule(rule, !permits)), append(most.Rules, u.rule(rule, permits))
		}
	}
	for _, g := range gaps {
		b.mayBeFaulty = b.mayBeFaulty || g.mayBeFaulty
		if g.mayBeFaulty || u.read[g.name()] {
			b.needs = append(b.needs, g.name()+" was never recorded")
		}
	}
	b.least, b.most, b.levelUnknown = pdp.New(&least), pdp.New(&most), u.levels
	return b
}

// without copies declarations, so that they ask for nothing that is in a gap.
func (u unknowns) without(declared model.Attributes) model.Attributes {
	var list []*model.Attribute
	for _, a := range declared.List {
		loose, isGap := *a, false
		for _, g := range u.gaps {
			isGap = isGap || slices.Equal(g.path, []string{a.Root, a.Field})
			if len(g.path) > 2 && g.path[0] == a.Root && g.path[1] == a.Field {
				field := loose.Type.FieldAt(g.path[2:])
				loose.Type = loose.Type.Loosened(func(f *expr.Field) bool { return f == field })
			}
		}
		if !isGap {
			list = append(list, &loose)
		}
	}
	declared.List = list
	return declared
}

// resource copies a declaration without the unknown attributes, and without any level that
// reads one. If a level is dropped, the level's slot becomes unknown too.
func (u unknowns) resource(declared *model.Resource) *model.Resource {
	out := *declared
	out.Attributes, out.Operations = u.without(declared.Attributes), map[string]*model.Operation{}
	out.About = nil
	for name, operation := range declared.Operations {
		out.Operations[name] = operation
		if operation.Level != nil && u.readBy(operation.Level.Source()) {
			out.Operations[name], u.levels[name] = &model.Operation{Name: name}, true
		}
	}
	return &out
}

func (u unknowns) readBy(n *expr.Node) (found bool) {
	for _, g := range u.gaps {
		if n.Reads(g.path) {
			u.read[g.name()], found = true, true
		}
	}
	return found || len(u.levels) > 0 && slices.ContainsFunc(n.Variables(), func(v *expr.Variable) bool { return v.Slot == model.SlotLevel })
}

// rule folds a rule's tests of the unknowns. With might, the copy applies wherever the rule
// could have; without, only where it must have.
func (u unknowns) rule(rule *model.Rule, might bool) *model.Rule {
	if rule.Parameters != nil && u.readBy(rule.Parameters.Source()) {
		// Wherever the obligation applies, the two bounds then differ.
		vague := *rule
		vague.Parameters = nil
		vague.Obligation.Parameters, _ = access.NewParameters(map[string]any{"unknown": might})
		rule = &vague
	}
	if !slices.ContainsFunc(rule.Terms, func(term model.Term) bool { return u.readBy(term.Node) }) {
		return rule
	}
	out := *rule
	out.Keys = nil
	for _, selector := range rule.Selectors {
		if selector.Variable.Slot != model.SlotResourceType {
			out.Keys = append(out.Keys, selector.Key)
		}
	}
	var terms []*expr.Node
	for _, term := range rule.Terms {
		terms = append(terms, u.fold(term.Holds(), might))
	}
	out.Rest, _ = eval.Compile(expr.And(rule.Span, terms...))
	if out.Rest == nil {
		// Its parts have compiled before. Should they not now, the bound is only wider.
		out.Rest, _ = eval.Compile(expr.Const(types.Bool(might), expr.Bool, rule.Span))
	}
	return &out
}

// fold replaces each test of an unknown with the constant that moves n towards the given value.
func (u unknowns) fold(n *expr.Node, towards bool) *expr.Node {
	switch {
	case !u.readBy(n):
		return n
	case n.IsCall(operators.LogicalNot):
		return expr.Not(u.fold(n.Args[0], !towards), n.Span)
	case n.Op == expr.OpAnd || n.Op == expr.OpOr:
		terms := make([]*expr.Node, len(n.Args))
		for i, term := range n.Args {
			terms[i] = u.fold(term, towards)
		}
		if n.Op == expr.OpAnd {
			return expr.And(n.Span, terms...)
		}
		return expr.Or(n.Span, terms...)
	}
	return expr.Const(types.Bool(towards), expr.Bool, n.Span)
}
