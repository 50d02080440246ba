package replay

import (
	"fmt"
	"slices"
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

// A record holds only the attributes that its own revision declared. Of any other,
// nobody knows whether it was sent. So the request is decided twice, with every test of
// such an attribute going against it and then for it. If the two agree, it did not matter.

// judge decides recorded requests under one policy.
type judge struct {
	policy *pdp.Policy

	mu sync.Mutex
	// bounds are by the attributes that are unknown.
	bounds map[string]func() bounds
}

type bounds struct {
	least, most *pdp.Policy
	// needs names the unknown attributes that are required, or that a rule or a level reads.
	needs    []string
	required bool
}

// verdict is the strictest and the most lenient decision that a request can have had.
type verdict struct {
	least, most access.Decision
	// needs is empty if they have the same effect.
	needs []string
}

func newJudge(policy *pdp.Policy) *judge {
	return &judge{policy: policy, bounds: map[string]func() bounds{}}
}

func (j *judge) decide(past Past) verdict {
	if !past.RestsOnIgnored() {
		return j.decideAsRecorded(past)
	}
	refused := *past.Decision
	if j.policy.Revision() == past.Revision {
		return verdict{least: refused, most: refused}
	}
	// A near miss can only make a decision stricter, so a denial stands whatever the value was.
	v := j.decideAsRecorded(past)
	if v.most.Allowed {
		v.least, v.needs = refused, append(slices.Clip(v.needs), "the value of a misspelt attribute was never recorded")
	}
	return v
}

func (j *judge) decideAsRecorded(past Past) (v verdict) {
	v.least = j.policy.DecideAt(*past.Request, past.Time, past.Lent)
	v.most = v.least
	unknown := unrecorded(j.policy.Compiled(), past.Policy.Compiled(), past.Request)
	if len(unknown) == 0 {
		return v
	}
	b := j.boundsFor(past.Request, unknown)
	least, most := b.least.DecideAt(*past.Request, past.Time, past.Lent), b.most.DecideAt(*past.Request, past.Time, past.Lent)
	// A level that reads one may be what makes the request invalid.
	invalidByIt := v.least.Reason == access.ReasonInvalidRequest && most.Reason != access.ReasonInvalidRequest
	if b.required && most.Reason != access.ReasonInvalidRequest || invalidByIt || change.Between(least, most) != change.None {
		return verdict{least, most, b.needs}
	}
	return v
}

// unrecorded returns the attributes that the policy would read from the request, and
// that the recording one would have dropped.
func unrecorded(policy, recording *model.Policy, request *access.Request) (unknown []*model.Attribute) {
	if policy == recording {
		return nil
	}
	var user *model.User
	if organisation := request.Subject.Organisation; organisation == "" || organisation == policy.Site {
		user = policy.Users[request.Subject.ID]
	}
	add := func(declared, recorded model.Attributes) {
		for _, attribute := range declared.List {
			if recorded.ByName[attribute.Field] == nil && (user == nil || user.Attributes[attribute.Slot] == nil) {
				unknown = append(unknown, attribute)
			}
		}
	}
	add(policy.Subject, recording.Subject)
	add(policy.Context, recording.Context)
	if resource, recorded := policy.Resources[request.Resource.Type], recording.Resources[request.Resource.Type]; resource != nil && recorded != nil {
		add(resource.Attributes, recorded.Attributes)
	} else if resource != nil {
		add(resource.Attributes, model.Attributes{})
	}
	return unknown
}

func (j *judge) boundsFor(request *access.Request, unknown []*model.Attribute) bounds {
	const mostKept = 64
	resourceType := text.NFC(request.Resource.Type)
	key := resourceType
	for _, attribute := range unknown {
		key += fmt.Sprint(" ", attribute.Slot)
	}
	j.mu.Lock()
	made := j.bounds[key]
	if made == nil {
		if len(j.bounds) == mostKept {
			clear(j.bounds)
		}
		made = sync.OnceValue(func() bounds { return newBounds(j.policy.Compiled(), resourceType, unknown) })
		j.bounds[key] = made
	}
	j.mu.Unlock()
	return made()
}

// unknowns are the slots that were not recorded. Its methods fold every test of them to a constant.
type unknowns struct {
	slots map[int]bool
	// read holds the names of those that something reads.
	read map[string]bool
}

func newBounds(policy *model.Policy, resourceType string, unknown []*model.Attribute) (b bounds) {
	u := unknowns{map[int]bool{}, map[string]bool{}}
	for _, attribute := range unknown {
		u.slots[attribute.Slot] = true
	}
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
	for _, attribute := range unknown {
		b.required = b.required || !attribute.Optional
		if !attribute.Optional || u.read[attribute.Name()] {
			b.needs = append(b.needs, attribute.Name()+" was never recorded")
		}
	}
	b.least, b.most = pdp.New(&least), pdp.New(&most)
	return b
}

func (u unknowns) without(declared model.Attributes) model.Attributes {
	declared.List = slices.DeleteFunc(slices.Clone(declared.List), func(a *model.Attribute) bool { return u.slots[a.Slot] })
	return declared
}

// resource copies a declaration without the unknown attributes, and without any level that
// reads one. If a level is dropped, the level's slot becomes unknown too.
func (u unknowns) resource(declared *model.Resource) *model.Resource {
	out := *declared
	out.Attributes, out.Operations = u.without(declared.Attributes), map[string]*model.Operation{}
	levelUnknown := false
	for name, operation := range declared.Operations {
		out.Operations[name] = operation
		if operation.Level != nil && u.readBy(operation.Level.Source()) {
			out.Operations[name], levelUnknown = &model.Operation{Name: name}, true
		}
	}
	u.slots[model.SlotLevel] = levelUnknown
	return &out
}

func (u unknowns) readBy(n *expr.Node) (found bool) {
	for _, variable := range n.Variables() {
		if u.slots[variable.Slot] {
			u.read[variable.Name()], found = true, true
		}
	}
	return found
}

// rule folds a rule's tests of the unknowns. With might, the copy applies wherever the rule
// could have; without, only where it must have.
func (u unknowns) rule(rule *model.Rule, might bool) *model.Rule {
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
