// Package pdp is Ward's engine: one site's policy, compiled and indexed, which
// decides with no I/O and no lock.
//
//	policy, err := pdp.Load("policy", "birmingham")
//	if err != nil {
//		return err
//	}
//	decision := policy.Decide(request)
package pdp

import (
	"cmp"
	"slices"
	"sync"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/model"
	"github.com/wardpolicy/ward/spec/access"
)

// Policy decides requests for one site. It never changes, and is safe for
// concurrent use.
type Policy struct {
	compiled *model.Policy
	// rules are in the order in which they are tried; a rule's place is its rank.
	rules     []rule
	resources map[string]*resource
	// anyResource indexes the rules that name no resource type.
	anyResource indexes
	// roleNames holds each role's name as a CEL value, by the role's index.
	roleNames   []ref.Val
	site        ref.Val
	evaluations sync.Pool
}

type resource struct {
	*model.Resource
	name       ref.Val
	operations map[string]operation
	indexes
}

type operation struct {
	*model.Operation
	name ref.Val
}

type indexes struct{ deciding, obligations *node }

// New indexes a compiled policy.
func New(compiled *compiler.Policy) *Policy {
	p := &Policy{
		compiled: compiled, site: types.String(compiled.Site),
		resources: map[string]*resource{}, roleNames: make([]ref.Val, len(compiled.Roles)),
	}
	p.evaluations.New = func() any { return newEvaluation(p) }
	for name, role := range compiled.Roles {
		p.roleNames[role.Index] = types.String(name)
	}
	byResource := map[string][]int32{}
	for rank, r := range slices.SortedStableFunc(slices.Values(compiled.Rules), byStep) {
		p.rules = append(p.rules, newRule(r))
		byResource[r.Resource] = append(byResource[r.Resource], int32(rank))
	}
	builder := newIndexBuilder(p.rules)
	p.anyResource = builder.indexes(byResource[""])
	for name, declared := range compiled.Resources {
		r := &resource{Resource: declared, name: types.String(name), operations: map[string]operation{}, indexes: builder.indexes(byResource[name])}
		for name, declared := range declared.Operations {
			r.operations[name] = operation{declared, types.String(name)}
		}
		p.resources[name] = r
	}
	return p
}

// ruleSteps are the steps that rules decide, in order.
var ruleSteps = []access.Reason{
	access.ReasonMandatoryDeny, access.ReasonLocalDeny, access.ReasonLocalPermit, access.ReasonGlobalDeny, access.ReasonGlobalPermit,
}

func byStep(a, b *model.Rule) int { return cmp.Compare(step(a), step(b)) }

// step puts obligations after every rule that decides.
func step(r *model.Rule) int {
	if r.Kind == model.Obligation {
		return len(ruleSteps)
	}
	return slices.Index(ruleSteps, r.Reason())
}

// Site returns the id of the site that the policy decides for.
func (p *Policy) Site() string { return p.compiled.Site }

// Compiled returns what [New] was given.
func (p *Policy) Compiled() *compiler.Policy { return p.compiled }

// Revision identifies the policy: it changes when a file that the site sees does.
func (p *Policy) Revision() string { return p.compiled.Revision }
