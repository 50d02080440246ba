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

func (j *judge) decide(past Past) (v verdict) {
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

// doubt rewrites a policy, for one resource type, around the slots that are unknown.
type doubt struct {
	slots map[int]bool
	// read holds the names of those that something reads.
	read map[string]bool
}

func newBounds(policy *model.Policy, resourceType string, unknown []*model.Attribute) (b bounds) {
	d := doubt{map[int]bool{}, map[string]bool{}}
	for _, attribute := range unknown {
		d.slots[attribute.Slot] = true
	}
	base := *policy
	base.Subject, base.Context, base.Resources = d.without(policy.Subject), d.without(policy.Context), map[string]*model.Resource{}
	if declared := policy.Resources[resourceType]; declared != nil {
		base.Resources[resourceType] = d.resource(declared)
	}
	least, most := base, base
	least.Rules, most.Rules = nil, nil
	for _, rule := range policy.Rules {
		if rule.Resource == "" || rule.Resource == resourceType {
			permits := rule.Kind == model.Permit
			least.Rules, most.Rules = append(least.Rules, d.rule(rule, !permits)), append(most.Rules, d.rule(rule, permits))
		}
	}
	for _, attribute := range unknown {
		if b.required = b.required || !attribute.Optional; !attribute.Optional || d.read[attribute.Name()] {
			b.needs = append(b.needs, attribute.Name()+" was never recorded")
		}
	}
	b.least, b.most = pdp.New(&least), pdp.New(&most)
	return b
}

func (d doubt) without(declared model.Attributes) model.Attributes {
	declared.List = slices.DeleteFunc(slices.Clone(declared.List), func(a *model.Attribute) bool { return d.slots[a.Slot] })
	return declared
}

// resource leaves out each level that is in doubt, and then all tests of the level are.
func (d doubt) resource(declared *model.Resource) *model.Resource {
	out := *declared
	out.Attributes, out.Operations = d.without(declared.Attributes), map[string]*model.Operation{}
	doubted := false
	for name, operation := range declared.Operations {
		if out.Operations[name] = operation; operation.Level != nil && d.reaches(operation.Level.Source()) {
			out.Operations[name], doubted = &model.Operation{Name: name}, true
		}
	}
	d.slots[model.SlotLevel] = doubted
	return &out
}

func (d doubt) reaches(n *expr.Node) (found bool) {
	for _, variable := range n.Variables() {
		if d.slots[variable.Slot] {
			d.read[variable.Name()], found = true, true
		}
	}
	return found
}

// rule returns one that applies wherever it might, or only where it must.
func (d doubt) rule(rule *model.Rule, might bool) *model.Rule {
	if !slices.ContainsFunc(rule.Terms, func(term model.Term) bool { return d.reaches(term.Node) }) {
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
		terms = append(terms, d.settle(term.Holds(), might))
	}
	if out.Rest, _ = eval.Compile(expr.And(rule.Span, terms...)); out.Rest == nil {
		// Its parts have compiled before. Should they not now, the bound is only wider.
		out.Rest, _ = eval.Compile(expr.Const(types.Bool(might), expr.Bool, rule.Span))
	}
	return &out
}

// settle has each test that is in doubt come out so that the whole leans one way.
func (d doubt) settle(n *expr.Node, towards bool) *expr.Node {
	switch {
	case !d.reaches(n):
		return n
	case n.IsCall(operators.LogicalNot):
		return expr.Not(d.settle(n.Args[0], !towards), n.Span)
	case n.Op == expr.OpAnd || n.Op == expr.OpOr:
		terms := make([]*expr.Node, len(n.Args))
		for i, term := range n.Args {
			terms[i] = d.settle(term, towards)
		}
		if n.Op == expr.OpAnd {
			return expr.And(n.Span, terms...)
		}
		return expr.Or(n.Span, terms...)
	}
	return expr.Const(types.Bool(towards), expr.Bool, n.Span)
}
