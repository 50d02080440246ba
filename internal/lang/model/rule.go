package model

import (
	"cmp"
	"slices"
	"strings"

	"github.com/google/cel-go/common/operators"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/spec/access"
)

// Kind is the type of a rule's block.
type Kind string

// The kinds of rule.
const (
	Permit     Kind = "permit"
	Deny       Kind = "deny"
	Obligation Kind = "obligation"
)

// Rule is a permit, a deny or an obligation.
type Rule struct {
	ID          string
	Set         string
	Description string
	Span        diag.Span
	Kind        Kind
	Local       bool
	Mandatory   bool
	Delegable   bool

	// Message is what a deny's decisions carry.
	Message string

	// Resource is the first type that the rule names, or "" for any. [Rule.Types] has all that it covers.
	Resource  string
	Selectors []Selector
	// Terms are the rest of the match: validity, when and unless.
	Terms []Term

	// Keys and Rest are the same match, beside the resource type, in the form that runs: the
	// tests that an index can answer, and a program for the others, if there are any.
	Keys []Key
	Rest *eval.Program

	// Obligation is what a decision carries, for a rule of that kind.
	Obligation access.Obligation
	// Parameters, if they read the request, takes the place of the obligation's own.
	Parameters *eval.Program
}

// Types returns the names of the resource types that the rule covers, as constants: those
// that it names, and all that inherit them. It returns nil for a rule about any type.
func (r *Rule) Types() []*expr.Node {
	if r.Resource == "" {
		return nil
	}
	return r.Selectors[0].Values.Args
}

// Covers reports whether the rule is about a resource type.
func (r *Rule) Covers(resourceType string) bool {
	return r.Resource == "" || r.Resource == resourceType || slices.ContainsFunc(r.Types(), func(n *expr.Node) bool {
		name, _ := n.Text()
		return name == resourceType
	})
}

// Key says that a variable has one of some constant values. For the subject's
// roles, it says that the list holds one of them.
type Key struct {
	Variable *expr.Variable
	// Values is a list of constants. It has a Value if there are several.
	Values *expr.Node
}

// Selector is a key that the rule states as one of its attributes.
type Selector struct {
	Key
	// Span covers "name = value".
	Span diag.Span
}

// Term is one of the conditions that must all hold.
type Term struct {
	Node *expr.Node
	// Unless is set if the term holds when Node is false.
	Unless bool
	Span   diag.Span
}

// Holds returns the expression that is true when the term holds.
func (t Term) Holds() *expr.Node {
	if t.Unless {
		return expr.Not(t.Node, t.Span)
	}
	return t.Node
}

// Holds returns the selector as an expression.
func (s Selector) Holds() *expr.Node {
	value, choices := expr.Read(s.Variable, s.Span), s.Values.Args
	call := func(name string, args ...*expr.Node) *expr.Node { return expr.Call(name, expr.Bool, s.Span, args...) }
	switch roles := s.Variable.Slot == SlotRoles; {
	case roles && len(choices) == 1:
		return call(operators.In, choices[0], value)
	case roles:
		return call("containsany", value, s.Values)
	case len(choices) == 1:
		return call(operators.Equals, value, choices[0])
	}
	return call(operators.In, value, s.Values)
}

// CEL returns the rule's whole match.
func (r *Rule) CEL() string {
	var all []*expr.Node
	for _, selector := range r.Selectors {
		all = append(all, selector.Holds())
	}
	for _, term := range r.Terms {
		all = append(all, term.Holds())
	}
	return expr.And(r.Span, all...).CEL()
}

// Reason returns the step in which a permit or a deny is tried.
func (r *Rule) Reason() access.Reason {
	switch {
	case r.Mandatory:
		return access.ReasonMandatoryDeny
	case r.Local && r.Kind == Deny:
		return access.ReasonLocalDeny
	case r.Local:
		return access.ReasonLocalPermit
	case r.Kind == Deny:
		return access.ReasonGlobalDeny
	}
	return access.ReasonGlobalPermit
}

// Steps are those that rules decide, in order.
var Steps = []access.Reason{
	access.ReasonMandatoryDeny, access.ReasonLocalDeny, access.ReasonLocalPermit, access.ReasonGlobalDeny, access.ReasonGlobalPermit,
}

// StepOf returns a rule's index in Steps, or len(Steps) for an obligation.
func StepOf(r *Rule) int {
	if r.Kind == Obligation {
		return len(Steps)
	}
	return slices.Index(Steps, r.Reason())
}

// ByStepAndID orders rules as they are tried, with the obligations last.
func ByStepAndID(a, b *Rule) int { return cmp.Or(StepOf(a)-StepOf(b), strings.Compare(a.ID, b.ID)) }

// FindRule returns the policy's rule with this id, or nil.
func FindRule(policy *Policy, id string) *Rule {
	i, found := slices.BinarySearchFunc(policy.Rules, id, func(r *Rule, id string) int { return strings.Compare(r.ID, id) })
	if !found {
		return nil
	}
	return policy.Rules[i]
}
